"""Functions that keep their digits, and those of two derivatives, in both tails.

Every ``where`` feeds each branch a safe input: an unused branch that overflows would still
turn the gradient into NaN.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array

from jaxlife.numerics.precision import Numeric
from jaxlife.numerics.staging import elementwise
from jaxlife.numerics.vector_log import log, log1p

LOG_HALF = math.log(0.5)
LOG_SQRT_2PI = 0.5 * math.log(2 * math.pi)

_SERIES_RADIUS = 0.25
# exp(-exp(a)) is zero in every float format beyond this.
_SATURATED = 7.0


@elementwise
def log1mexp(x: Numeric) -> Array:
    """``log(1 - exp(x))`` for ``x < 0``."""
    near_zero = x > LOG_HALF
    return jnp.where(
        near_zero,
        log(-jnp.expm1(jnp.where(near_zero, x, -1.0))),
        log1p(-jnp.exp(jnp.where(near_zero, -1.0, x))),
    )


@elementwise
def softplus(x: Numeric) -> Array:
    """``log(1 + exp(x))``, in a third of the operations that ``logaddexp``'s derivatives take."""
    positive = x > 0
    return jnp.where(positive, x, 0.0) + log1p(jnp.exp(jnp.where(positive, -x, x)))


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


@elementwise
def log_cdf_and_excess(log_hazard_sum: Numeric) -> tuple[Array, Array]:
    """``log F`` and ``log(F / H)`` for ``F = 1 - exp(-H)``, given ``log H``."""
    small = log_hazard_sum < math.log(_SERIES_RADIUS)
    total = jnp.exp(jnp.where(log_hazard_sum > _SATURATED, _SATURATED, log_hazard_sum))
    series = _log_exprel_series(-jnp.where(small, total, 0.0))
    direct = log1p(-jnp.exp(-jnp.where(small, 1.0, total)))
    return (
        jnp.where(small, log_hazard_sum + series, direct),
        jnp.where(small, series, direct - log_hazard_sum),
    )


def log_cdf_from(log_hazard_sum: Numeric) -> Array:
    """``log(1 - exp(-H))``, given the log of the cumulative hazard ``H``."""
    return log_cdf_and_excess(log_hazard_sum)[0]


@jax.jit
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
