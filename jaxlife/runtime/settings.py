"""JAX's settings belong to a thread. Those that a public call obeys, and those it sets aside."""

import contextlib
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from jaxlife.runtime import unstable

# A helper thread takes these over from the thread that it works for.
_INHERITED = unstable.existing_settings(
    "jax_debug_infs",
    "jax_debug_nans",
    "jax_default_device",
    "jax_default_matmul_precision",
    "jax_default_prng_impl",
    "jax_disable_jit",
    "jax_log_compiles",
    "jax_threefry_partitionable",
)
# Its settings are attributes that it makes as it runs.
_config: Any = jax.config


def current() -> dict[str, object]:
    """This thread's settings."""
    return {name: getattr(_config, name) for name in _INHERITED}


@contextlib.contextmanager
def adopted(settings: dict[str, object]) -> Iterator[None]:
    """Work under another thread's settings."""
    with contextlib.ExitStack() as stack:
        for name, value in settings.items():
            if getattr(_config, name) != value:
                stack.enter_context(getattr(jax, name.removeprefix("jax_"))(value))
        yield


def promotes_as_usual() -> bool:
    """Whether arrays of unlike types and ranks combine as they do by default."""
    rule = _config.jax_numpy_dtype_promotion
    return (
        getattr(rule, "value", rule) == "standard" and _config.jax_numpy_rank_promotion == "allow"
    )


@contextlib.contextmanager
def usual_promotion() -> Iterator[None]:
    """Strict promotion is a check on the user's own code, not on a library's."""
    if promotes_as_usual():
        yield
        return
    with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
        yield


def without_mesh() -> contextlib.AbstractContextManager[object]:
    """A public call places its own work on devices, and returns NumPy, so a mesh has no part."""
    if jax.sharding.get_abstract_mesh().empty:
        return contextlib.nullcontext()
    return jax.set_mesh(jax.sharding.Mesh(np.empty((), object), ()))
