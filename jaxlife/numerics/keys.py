"""Random keys, from seeds and for replications."""

from typing import Any

import jax
import numpy as np
from jax import Array

from jaxlife.numerics import threefry
from jaxlife.numerics.compiling import kernel
from jaxlife.numerics.precision import float64_scope


def as_key(key: Any) -> Any:
    """A JAX key, from a key or a whole-number seed."""
    if isinstance(key, int | np.integer):
        with float64_scope():
            return _seeded(np.int64(key))
    if not isinstance(key, jax.Array | np.ndarray):
        raise TypeError(f"expected a JAX random key or an integer seed but got {key!r}")
    return key


@kernel()
def _seeded(seed: Array) -> Array:
    return jax.random.key(seed)


def replication_keys(key: Array, indices: Array) -> Array:
    """One key for each replication, which depends on its number and on nothing else."""
    return threefry.fold_in(key, indices)
