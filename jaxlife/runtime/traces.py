"""Keeping JAX's own caches from serving an old trace of a user's code."""

from contextlib import AbstractContextManager

import jax

from jaxlife.runtime import public_call

_in_trace_keys = jax.make_user_context()


def without_earlier_traces() -> AbstractContextManager[None]:
    """Within this, JAX reuses no trace that it made before this public call.

    It would otherwise keep the constants of a user's ``jit`` or of the body of a loop.
    """
    return _in_trace_keys(public_call.current())
