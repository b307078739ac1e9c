"""The standard normal distribution, far into both tails."""

import math

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import erfc, ndtri

from jaxlife.numerics.logspace import LOG_HALF, LOG_SQRT_2PI, log_cdf_from
from jaxlife.numerics.precision import Numeric
from jaxlife.numerics.staging import elementwise
from jaxlife.numerics.vector_log import log, log1p

# The log hazard is log z plus these times z**-2, z**-4 and so on.
_HAZARD_SERIES = 1.0, -5 / 2, 37 / 3, -353 / 4, 4081 / 5, -55205 / 6


def _is_far(size: Numeric) -> Array:
    """Where series take over, before the square of erfc, in a Hessian, underflows."""
    return size > (20.0 if jnp.result_type(size) == jnp.float64 else 7.0)


@elementwise
def log_normal_tails(z: Numeric) -> tuple[Array, Array, Array]:
    """The standard normal's log cdf, log survival and log hazard."""
    upper = z > 0
    size = jnp.where(upper, z, -z)
    far = _is_far(size)
    distant = jnp.where(far, size, 20.0)
    series = jnp.ones_like(distant)
    for odd in range(19, 0, -2):
        series = 1 - odd * series / distant**2
    log_mills = log(series) - log(distant)
    log_density = -0.5 * z * z - LOG_SQRT_2PI
    near = log(0.5 * erfc(jnp.where(far, 0.0, size) * math.sqrt(0.5)))
    small = jnp.where(far, log_density + log_mills, near)
    large = log1p(-jnp.exp(small))
    log_survival = jnp.where(upper, small, large)
    log_hazard = jnp.where(upper & far, -log_mills, log_density - log_survival)
    return jnp.where(upper, large, small), log_survival, log_hazard


def log_hazard_gain(z: Array, step: Array, plain: Array) -> Array:
    """The log hazard's rise from ``z`` over a step. Far out, the ``plain`` difference cancels."""
    far = _is_far(z)
    start = jnp.where(far, z, 20.0)
    stretch = jnp.log1p(step / start)
    terms = enumerate(_HAZARD_SERIES, 1)
    series = sum(c * (1 / start) ** (2 * n) * jnp.expm1(-2 * n * stretch) for n, c in terms)
    return jnp.where(far, stretch + series, plain)


def normal_quantile(log_hazard_sum: Numeric) -> Array:
    """The ``z`` at a log cumulative hazard."""
    log_cdf = log_cdf_from(log_hazard_sum)
    early = log_cdf < LOG_HALF
    depth = _normal_depth(jnp.where(early, log_cdf, -jnp.exp(log_hazard_sum)))
    return jnp.where(early, -depth, depth)


def _normal_depth(log_tail: Array) -> Array:
    """The ``z`` with this log probability above it, also where the probability underflows."""
    remote = log_tail < -80.0
    target = -2 * jnp.where(remote, log_tail, -80.0) - 2 * LOG_SQRT_2PI
    square = target
    for _ in range(8):
        series = jnp.ones_like(square)
        for odd in range(15, 0, -2):
            series = 1 - odd * series / square
        square = target + jnp.log(series**2 / square)
    return jnp.where(remote, jnp.sqrt(square), -ndtri(jnp.exp(jnp.where(remote, -1.0, log_tail))))
