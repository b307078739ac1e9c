"""Functions that keep their digits, and those of two derivatives, in both tails.

Every ``where`` feeds each branch a safe input: an unused branch that overflows would still
turn the gradient into NaN.
"""

import functools
import math
from collections.abc import Iterable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxlife.numerics.staging import elementwise
from jaxlife.numerics.vector_log import expm1, jit, log, log1p
from jaxlife.runtime.precision import Numeric

LOG_HALF = math.log(0.5)
LOG_SQRT_2PI = 0.5 * math.log(2 * math.pi)

_SERIES_RADIUS = 0.25
# exp(-exp(a)) is zero in every float format beyond this.
_SATURATED = 7.0


def polynomial(coefficients: Iterable[float], x: Array) -> Array:
    """By Horner's rule, from the highest power down. ``jnp.polyval`` would make a loop."""
    first, second, *rest = map(float, coefficients)
    return functools.reduce(lambda total, term: total * x + term, rest, first * x + second)


@elementwise
def log1mexp(x: Numeric) -> Array:
    """``log(1 - exp(x))`` for ``x < 0``."""
    near_zero = x > LOG_HALF
    return jnp.where(
        near_zero,
        log(-expm1(jnp.where(near_zero, x, -1.0))),
        log1p(-jnp.exp(jnp.where(near_zero, -1.0, x))),
    )


@jax.custom_jvp
def _softplus(x: Numeric) -> Array:
    return jnp.maximum(x, 0.0) + log1p(jnp.exp(-jnp.abs(x)))


@jax.custom_jvp
def _logistic(x: Numeric) -> tuple[Array, Array]:
    """At ``x`` and at ``-x``."""
    odds = jnp.exp(-jnp.abs(x))
    larger = 1 / (1 + odds)
    return jnp.where(x > 0, 1.0, odds) * larger, jnp.where(x > 0, odds, 1.0) * larger


@_softplus.defjvp
def _softplus_slope(x: tuple[Array], move: tuple[Array]) -> tuple[Array, Array]:
    return _softplus(*x), _logistic(*x)[0] * move[0]


@_logistic.defjvp
def _logistic_slope(x: tuple[Array], move: tuple[Array]) -> Any:
    share, rest = _logistic(*x)
    return (share, rest), (share * rest * move[0], -share * rest * move[0])


@elementwise
def softplus(x: Numeric) -> Array:
    """``log(1 + exp(x))``, whose derivatives all come from one exponential."""
    return _softplus(x)


def _log_exprel_series(x: Numeric) -> Array:
    square = x * x
    tail = 1 / 181440 + square * (-1 / 9676800 + square / 479001600)
    return x / 2 + square * (1 / 24 + square * (-1 / 2880 + square * tail))


@elementwise
def log_exprel(x: Numeric) -> Array:
    """``log((exp(x) - 1) / x)`` for any real ``x``, smooth through 0."""
    small = jnp.abs(x) < _SERIES_RADIUS
    far = jnp.where(small, 1.0, x)
    size = jnp.abs(far)
    direct = jnp.where(far > 0, far, 0.0) + log1p(-jnp.exp(-size)) - log(size)
    return jnp.where(small, _log_exprel_series(jnp.where(small, x, 0.0)), direct)


def _saturating_exp(log_hazard_sum: Numeric) -> Array:
    return jnp.exp(jnp.where(log_hazard_sum > _SATURATED, _SATURATED, log_hazard_sum))


@jax.custom_jvp
def _log_cdf_and_excess(log_hazard_sum: Numeric) -> tuple[Array, Array]:
    small, total = log_hazard_sum < math.log(_SERIES_RADIUS), _saturating_exp(log_hazard_sum)
    series = _log_exprel_series(-jnp.minimum(total, 1.0))
    direct = log1p(-jnp.exp(-jnp.maximum(total, 0.1)))
    return (
        jnp.where(small, log_hazard_sum + series, direct),
        jnp.where(small, series, direct - log_hazard_sum),
    )


@jax.custom_jvp
def _log_cdf_rates(log_hazard_sum: Numeric) -> tuple[Array, Array]:
    """The slopes of those two: ``H / (exp(H) - 1)``, and that less 1."""
    small, total = log_hazard_sum < math.log(_SERIES_RADIUS), _saturating_exp(log_hazard_sum)
    square, survival = jnp.minimum(total, 1.0) ** 2, jnp.exp(-jnp.maximum(total, 0.1))
    tail = 1 / 30240 + square * (-1 / 1209600 + square / 47900160)
    series = square * (1 / 12 + square * (-1 / 720 + square * tail)) - total / 2
    direct = total * survival / (1 - survival)
    return jnp.where(small, 1 + series, direct), jnp.where(small, series, direct - 1)


@_log_cdf_and_excess.defjvp
def _log_cdf_slopes(x: tuple[Array], move: tuple[Array]) -> Any:
    return _log_cdf_and_excess(*x), tuple(rate * move[0] for rate in _log_cdf_rates(*x))


@_log_cdf_rates.defjvp
def _log_cdf_bends(x: tuple[Array], move: tuple[Array]) -> Any:
    rate, less_one = _log_cdf_rates(*x)
    return (rate, less_one), (-rate * (less_one + _saturating_exp(*x)) * move[0],) * 2


@elementwise
def log_cdf_and_excess(log_hazard_sum: Numeric) -> tuple[Array, Array]:
    """``log F`` and ``log(F / H)`` for ``F = 1 - exp(-H)``, given ``log H``."""
    return _log_cdf_and_excess(log_hazard_sum)


def log_cdf_from(log_hazard_sum: Numeric) -> Array:
    """``log(1 - exp(-H))``, given the log of the cumulative hazard ``H``."""
    return log_cdf_and_excess(log_hazard_sum)[0]


@jit
def log_hazard_sum_from(log_cdf: Numeric, log_survival: Numeric) -> Array:
    """``log(-log S)``, taken from the tail that is small and so still has its digits."""
    early = log_cdf < math.log(0.2)
    # F = H exprel(-H), and H is below the series radius here.
    excess = _log_exprel_series(jnp.where(early, log_survival, 0.0))
    return jnp.where(early, log_cdf - excess, log(-jnp.where(early, -1.0, log_survival)))


@elementwise
def swap_tails(log_hazard_sum: Numeric) -> Array:
    """Turn ``log(-log S)`` into ``log(-log F)``. The function is its own inverse."""
    return log_hazard_sum_from(-jnp.exp(log_hazard_sum), log_cdf_from(log_hazard_sum))
