"""Functions that keep their digits, and those of two derivatives, in both tails.

Every ``where`` feeds each branch a safe input: an unused branch that overflows would still
turn the gradient into NaN.
"""

import functools
import math
from collections.abc import Iterable

import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxlife.numerics import vector_log
from jaxlife.numerics.staging import Orders, with_derivatives
from jaxlife.numerics.vector_log import jit, log, log1p
from jaxlife.runtime.arrays import Array

#: Stands for the log of 0 without making gradients NaN.
LOG_ZERO = -1e30
LOG_HALF = math.log(0.5)
LOG_SQRT_2PI = 0.5 * math.log(2 * math.pi)

_SERIES_RADIUS = 0.25
# The log of a tail so small that the log of the other lies within that radius.
_SMALL_TAIL = math.log(0.2)
# Of x**10, x**8 and so on in the series of log_exprel(x) - x / 2.
_EVEN_TERMS = np.array([1 / 479001600, -1 / 9676800, 1 / 181440, -1 / 2880, 1 / 24])
_POWERS = np.arange(10, 0, -2)
# exp(-exp(a)) is zero in every float format beyond this.
_SATURATED = 7.0


def floored(logs: Array, least: float = LOG_ZERO) -> Array:
    """With no slope below the floor, where one could be 0 times infinity."""
    return jnp.where(logs < least, least, logs)


def polynomial(coefficients: Iterable[float], x: Array) -> Array:
    """By Horner's rule, from the highest power down. ``jnp.polyval`` would make a loop."""
    first, second, *rest = map(float, coefficients)
    return functools.reduce(lambda total, term: total * x + term, rest, first * x + second)


@with_derivatives
def expm1(x: Array) -> Orders[Array]:
    """``exp(x) - 1``. JAX's own derivative adds 1 to that, and so loses a small one."""
    slope = jnp.exp(x)
    return vector_log.expm1(x), slope, slope


@with_derivatives
def log1mexp(x: Array) -> Orders[Array]:
    """``log(1 - exp(x))`` for ``x < 0``."""
    near_zero, share = x > LOG_HALF, jnp.exp(x)
    rest = jnp.where(near_zero, -vector_log.expm1(x), 1 - share)
    value = jnp.where(near_zero, log(rest), log1p(-jnp.where(near_zero, 0.0, share)))
    slope = -share / rest
    return value, slope, slope * (1 - slope)


@with_derivatives
def softplus(x: Array) -> Orders[Array]:
    """``log(1 + exp(x))``."""
    positive = x > 0
    odds = jnp.exp(jnp.where(positive, -x, x))
    larger = 1 / (1 + odds)
    value = jnp.where(positive, x, 0.0) + log1p(odds)
    return value, jnp.where(positive, 1.0, odds) * larger, odds * larger * larger


def _log_exprel_series(x: Array) -> Orders[Array]:
    square = x * x
    return (
        x / 2 + square * polynomial(_EVEN_TERMS, square),
        1 / 2 + x * polynomial(_EVEN_TERMS * _POWERS, square),
        polynomial(_EVEN_TERMS * _POWERS * (_POWERS - 1), square),
    )


_small_log_exprel = with_derivatives(_log_exprel_series)


def _either(condition: Array, chosen: Orders[Array], other: Orders[Array]) -> Orders[Array]:
    value, slope, bend = (jnp.where(condition, a, b) for a, b in zip(chosen, other, strict=True))
    return value, slope, bend


@with_derivatives
def log_exprel(x: Array) -> Orders[Array]:
    """``log((exp(x) - 1) / x)`` for any real ``x``, smooth through 0."""
    small, positive = jnp.abs(x) < _SERIES_RADIUS, x > 0
    size = jnp.where(small, 1.0, jnp.abs(x))
    share, inverse = jnp.exp(-size), 1 / size
    odds = share / (1 - share)
    direct = (
        jnp.where(positive, size, 0.0) + log1p(-share) - log(size),
        jnp.where(positive, 1 + odds - inverse, inverse - odds),
        inverse * inverse - odds * (1 + odds),
    )
    return _either(small, _log_exprel_series(jnp.where(small, x, 0.0)), direct)


def _log_cdf_and_excess(log_hazard_sum: Array) -> Orders[tuple[Array, Array]]:
    small = log_hazard_sum < math.log(_SERIES_RADIUS)
    total = jnp.exp(jnp.where(log_hazard_sum > _SATURATED, _SATURATED, log_hazard_sum))
    series, series_slope, _ = _log_exprel_series(-jnp.where(small, total, 0.0))
    survival = jnp.exp(-jnp.where(small, 1.0, total))
    direct, direct_slope = log1p(-survival), total * survival / (1 - survival)
    log_cdf = jnp.where(small, log_hazard_sum + series, direct)
    excess = jnp.where(small, series, direct - log_hazard_sum)
    slope = jnp.where(small, 1 - total * series_slope, direct_slope)
    excess_slope = jnp.where(small, -total * series_slope, direct_slope - 1)
    bend = -slope * (excess_slope + total)
    return (log_cdf, excess), (slope, excess_slope), (bend, bend)


#: ``log F`` and ``log(F / H)`` for ``F = 1 - exp(-H)``, given ``log H``.
log_cdf_and_excess = with_derivatives(_log_cdf_and_excess)


def log_cdf_from(log_hazard_sum: ArrayLike) -> Array:
    """``log(1 - exp(-H))``, given the log of the cumulative hazard ``H``."""
    return log_cdf_and_excess(log_hazard_sum)[0]


@jit
def log_hazard_sum_from(log_cdf: Array, log_survival: Array) -> Array:
    """``log(-log S)``, taken from the tail that is small and so still has its digits."""
    early = log_cdf < _SMALL_TAIL
    # F = H exprel(-H), and H is below the series radius here.
    excess = _small_log_exprel(jnp.where(early, log_survival, 0.0))
    return jnp.where(early, log_cdf - excess, log(-jnp.where(early, -1.0, log_survival)))


@with_derivatives
def swap_tails(log_hazard_sum: Array) -> Orders[Array]:
    """Turn ``log(-log S)`` into ``log(-log F)``. The function is its own inverse."""
    (log_cdf, _), (slope, _), (bend, _) = _log_cdf_and_excess(log_hazard_sum)
    total = jnp.exp(log_hazard_sum)
    late = -total < _SMALL_TAIL
    # S = -log F exprel(log F).
    excess, excess_slope, excess_bend = _log_exprel_series(jnp.where(late, log_cdf, 0.0))
    series = (
        -total - excess,
        -total - excess_slope * slope,
        -total - excess_slope * bend - excess_bend * slope**2,
    )
    depth = -jnp.where(late, -1.0, log_cdf)
    rate = slope / depth
    return _either(late, series, (log(depth), -rate, -bend / depth - rate**2))
