"""Checks of a user's counts and times, each with an error that names the argument."""

import jax.numpy as jnp
import numpy as np

from jaxlife.runtime.arrays import Array, RealLike, Scalar
from jaxlife.runtime.precision import as_floats, as_real, is_traced


def whole_number(value: object, name: str, least: int) -> int:
    """A setting that counts something, checked."""
    if is_traced(value):
        raise TypeError(f"{name} sets array sizes, so it cannot be traced")
    number = np.asarray(value)
    if number.ndim or number.dtype.kind not in "iuf" or not least <= number < np.inf or number % 1:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(number)


def positive_time(value: object, name: str) -> Scalar:
    """A setting that is one time, checked unless it is traced."""
    time = as_real(value)
    if np.ndim(time) or not (is_traced(time) or 0 < time < np.inf):
        raise ValueError(f"{name} must be one positive, finite time, not {value!r}")
    return time if is_traced(time) else float(time)


def ascending_times(times: RealLike, kind: str) -> Array:
    """A setting that is one or more times, checked unless it is traced."""
    found = jnp.asarray(times) if is_traced(times) else as_floats(times).copy()
    if found.ndim != 1 or len(found) == 0:
        raise ValueError(f"times must list at least one {kind}")
    if isinstance(found, np.ndarray):
        if not ((np.diff(found, prepend=0.0) > 0) & (found < np.inf)).all():
            raise ValueError(f"{kind} times must be positive, finite and ascending: {found}")
        found.flags.writeable = False
    return found
