"""The lognormal family."""

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtri
from numpyro.distributions import constraints

from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.numerics.logspace import (
    LOG_HALF,
    LOG_SQRT_2PI,
    log_cdf_from,
    log_hazard_sum_from,
    log_normal_tails,
)
from jaxlife.numerics.precision import Numeric


class LogNormal(LifetimeDistribution):
    r"""A lifetime whose log is normal with mean ``loc`` and standard deviation ``scale``.

    >>> print(f"{LogNormal(0.0, 1.0).icdf(0.5):.1f}")
    1.0
    """

    arg_constraints = {"loc": constraints.real, "scale": constraints.positive}
    support = constraints.positive
    _scale_name = "loc"
    _spread_name = "scale"
    loc: Numeric
    scale: Numeric

    def __init__(
        self, loc: Numeric = 0.0, scale: Numeric = 1.0, *, validate_args: bool | None = None
    ) -> None:
        super().__init__(loc=loc, scale=scale, validate_args=validate_args)

    def _standardize(self, log_age: Numeric) -> Array:
        return jnp.asarray(log_age - self.loc) / self.scale

    def _log_age_at(self, z: Numeric) -> Array:
        return self.loc + self.scale * z

    def _log_prob(self, log_age: Numeric) -> Array:
        return -0.5 * self._standardize(log_age) ** 2 - LOG_SQRT_2PI - jnp.log(self.scale) - log_age

    def _log_cdf(self, log_age: Numeric) -> Array:
        return log_normal_tails(self._standardize(log_age))[0]

    def _log_survival(self, log_age: Numeric) -> Array:
        return log_normal_tails(self._standardize(log_age))[1]

    def _log_hazard(self, log_age: Numeric) -> Array:
        return log_normal_tails(self._standardize(log_age))[2] - jnp.log(self.scale) - log_age

    def _log_cumulative_hazard(self, log_age: Numeric) -> Array:
        return log_hazard_sum_from(*log_normal_tails(self._standardize(log_age))[:2])

    def _log_quantile(self, log_hazard_sum: Numeric) -> Array:
        log_cdf = log_cdf_from(log_hazard_sum)
        early = log_cdf < LOG_HALF
        depth = _normal_depth(jnp.where(early, log_cdf, -jnp.exp(log_hazard_sum)))
        return self._log_age_at(jnp.where(early, -depth, depth))

    def _mean_age(self) -> Array:
        return jnp.exp(self.loc + self.scale**2 / 2)

    @property
    def variance(self) -> Array:
        return jnp.expm1(self.scale**2) * self._mean_age() ** 2

    @classmethod
    def _log_scale_of(cls, value: Numeric) -> Numeric:
        return value

    @classmethod
    def _scale_value(cls, log_scale: Numeric) -> Numeric:
        return log_scale

    @classmethod
    def _spread_value(cls, spread: Numeric) -> Numeric:
        return spread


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
