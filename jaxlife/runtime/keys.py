"""Random keys, from seeds and for replications."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.runtime import threefry
from jaxlife.runtime.arrays import Array
from jaxlife.runtime.compiling import cached_jit
from jaxlife.runtime.precision import float64_scope

_THREEFRY = "threefry2x32"


def as_key(key: int | np.integer | np.ndarray | Array) -> Array:
    """A JAX key, from a key or a whole-number seed."""
    if isinstance(key, int | np.integer):
        with float64_scope():
            return _seeded(np.int64(key))
    if not isinstance(key, jax.Array | np.ndarray):
        raise TypeError(f"expected a JAX random key or an integer seed but got {key!r}")
    return _as_threefry(key if isinstance(key, jax.Array) else jnp.asarray(key))


def _as_threefry(key: jax.Array) -> Array:
    """Under ``vmap``, other generators' draws depend on how keys are batched."""
    if not jax.dtypes.issubdtype(key.dtype, jax.dtypes.prng_key):
        impl = _THREEFRY if np.shape(key) == (2,) else None
        key = jax.random.wrap_key_data(key, impl=impl)
    if jax.random.key_impl(key) == _THREEFRY:
        return key
    return jax.random.wrap_key_data(jax.random.bits(key, (2,), np.uint32), impl=_THREEFRY)


@cached_jit()
def _seeded(seed: Array) -> Array:
    return jax.random.key(seed, impl=_THREEFRY)


def replication_keys(key: Array, indices: Array) -> Array:
    """One key for each replication, which depends on its number and on nothing else."""
    return threefry.fold_in(key, indices)
