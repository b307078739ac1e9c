"""A float64 logarithm, and ``expm1``, made of arithmetic that vectorises.

Before JAX 0.12 the CPU's own is a library call for each element, and a quarter of a simulation.
"""

import functools
import math
from collections.abc import Callable
from typing import TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxlife.runtime.arrays import Array
from jaxlife.runtime.switch import Switch

_Function = TypeVar("_Function", bound=Callable[..., object])

# Below this many elements, the longer code would take more to compile than it saves.
_LONG = 1024
_FRACTION_BITS = 52
_ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))
#: What is traced within counts as long, since ``vmap`` hides the length of a batch.
in_a_batch = Switch()


def jit(function: _Function) -> _Function:
    """``jax.jit``, with the traces within and without ``in_a_batch`` kept apart."""
    traces = {on: jax.jit(in_a_batch(on)(function)) for on in (False, True)}
    call = functools.wraps(function)(lambda *arguments: traces[in_a_batch.on](*arguments))
    return cast(_Function, call)


def vector_log(x: Array, less_one: Array | None = None) -> Array:
    """The log, to within two units in the last place, of finite numbers that are not negative.

    As elsewhere in XLA, a subnormal number counts as 0. ``less_one`` is ``x - 1``, where
    that is known more exactly than ``x``.
    """
    if x.dtype != jnp.float64:
        return jnp.log(x)
    # Split x into a power of two and a factor between √½ and √2.
    bits = lax.bitcast_convert_type(x, jnp.int64)
    exponent = (bits - _ROOT_HALF) >> _FRACTION_BITS
    excess = lax.bitcast_convert_type(bits - (exponent << _FRACTION_BITS), jnp.float64) - 1
    if less_one is not None:
        excess = jnp.where(exponent == 0, less_one, excess)
    # log(1 + excess) is 2 artanh(ratio), a series in ratio² < 0.03.
    ratio = excess / (2 + excess)
    series = jnp.zeros_like(x)
    for odd in range(21, 1, -2):
        series = (series + 2 / odd) * (ratio * ratio)
    result = exponent * math.log(2) + (excess - ratio * (excess - series))
    # XLA would repeat all of the above inside each consumer, but it never repeats a division.
    return result / jnp.where(bits >> _FRACTION_BITS > 0, 1.0, 0.0)


def log(x: Array) -> Array:
    """``jnp.log``, vectorised for a long array."""
    return _long_log(x, x - 1) if _is_long(x) and x.dtype == jnp.float64 else jnp.log(x)


def log1p(x: Array) -> Array:
    """``jnp.log1p``, vectorised for a long array."""
    return _long_log(1 + x, x) if _is_long(x) else jnp.log1p(x)


def expm1(x: Array) -> Array:
    """``jnp.expm1``, vectorised for a long array."""
    return vector_expm1(x) if _is_long(x) else jnp.expm1(x)


def _is_long(x: Array) -> bool:
    long = x.size >= _LONG or (in_a_batch.on and x.ndim > 0)
    return long and x.dtype in (jnp.float64, jnp.float32) and jax.default_backend() == "cpu"


@jax.custom_jvp
def _long_log(x: Array, less_one: Array) -> Array:
    if x.dtype == jnp.float32:
        # Its log vectorises, but not its log1p. Near 1 that is 2 artanh(ratio).
        ratio = less_one / (2 + less_one)
        series = ratio * (2 + ratio**2 * (2 / 3 + ratio**2 * (2 / 5 + ratio**2 * (2 / 7))))
        return jnp.where(jnp.abs(ratio) < 0.15, series, jnp.log(x))
    special = jnp.where(x == np.inf, np.inf, np.nan)
    return jnp.where((x >= 0) & (x < np.inf), vector_log(x, less_one), special)


@_long_log.defjvp
def _long_log_slope(inputs: tuple[Array, Array], moves: tuple[Array, Array]) -> tuple[Array, Array]:
    return _long_log(*inputs), moves[0] / inputs[0]


@jax.custom_jvp
def vector_expm1(x: Array) -> Array:
    """``exp(x) - 1``, to the last places."""
    small, series = jnp.abs(x) < 0.5, jnp.ones_like(x)
    near = jnp.where(small, x, 0.0)
    for order in range(15 if x.dtype == jnp.float64 else 8, 1, -1):
        series = 1 + near * (1 / order) * series
    return jnp.where(small, near * series, jnp.exp(x) - 1)


vector_expm1.defjvp(lambda x, move: (vector_expm1(*x), jnp.exp(*x) * move[0]))
