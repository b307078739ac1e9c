"""JAX's default random streams, bit for bit, with the rounds written out.

On a CPU, JAX runs the rounds as a loop over whole arrays, which takes four times as long. The
cipher is from Salmon, Moraes, Dror and Shaw, *Parallel random numbers: as easy as 1, 2, 3*.
"""

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.runtime.arrays import Array
from jaxlife.runtime.effort import computed_once

_ROTATIONS = (13, 15, 26, 6), (17, 29, 16, 24)
_PARITY = np.uint32(0x1BD11BDA)


def fold_in(key: Array, indices: Array) -> Array:
    """``jax.random.fold_in`` for each index."""
    if not _is_threefry(key):
        return jax.vmap(lambda index: jax.random.fold_in(key, index))(indices)
    words = computed_once(jnp.stack(_encipher(key, indices), axis=-1))
    return jax.random.wrap_key_data(words, impl="threefry2x32")


def open_uniform(key: Array, size: int) -> Array:
    """``jax.random.uniform``, with the least normal number in place of 0."""
    tiny = jnp.finfo(jnp.result_type(float)).tiny
    if not _is_threefry(key) or tiny.dtype != np.float64:
        return jax.random.uniform(key, (size,), minval=tiny)
    high, low = (word.astype(jnp.uint64) for word in _encipher(key, jnp.arange(size)))
    from_one_to_two = (high << 20) | (low >> 12) | np.float64(1).view(np.uint64)
    uniform = jax.lax.bitcast_convert_type(from_one_to_two, jnp.float64) - 1
    return computed_once(jnp.maximum(uniform, tiny))


def uniform_and_rest(key: Array, size: int) -> tuple[Array, Array]:
    """What ``open_uniform`` gives in float64, and 1 less that, each rounded to float32."""
    high, low = _encipher(key, jnp.arange(size))

    def fraction(high: Array, low: Array) -> Array:
        return (high.astype(np.float32) + (low | 1).astype(np.float32) * 2.0**-32) * 2.0**-32

    return computed_once((fraction(high, low), fraction(~high, ~low)))


def _is_threefry(key: Array) -> bool:
    return jax.random.key_impl(key) == "threefry2x32"


def _encipher(key: Array, counters: Array) -> tuple[Array, Array]:
    first, second = jax.random.key_data(key)
    words = first, second, first ^ second ^ _PARITY
    high, low = jnp.broadcast_to(first, counters.shape), counters.astype(jnp.uint32) + second
    for stage in range(1, 6):
        for bits in _ROTATIONS[(stage - 1) % 2]:
            high += low
            low = ((low << bits) | (low >> (32 - bits))) ^ high
        high, low = high + words[stage % 3], low + (words[(stage + 1) % 3] + np.uint32(stage))
    return high, low
