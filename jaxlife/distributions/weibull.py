"""The Weibull family, and the form that it shares with its special cases."""

from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln
from numpyro.distributions import constraints

from jaxlife.distributions.fitting import Total
from jaxlife.distributions.hazard_shape import WeibullType
from jaxlife.numerics.precision import Numeric


class WeibullForm(WeibullType):
    """The log functions of a cumulative hazard ``(age / scale)**concentration``."""

    _scale_name = "scale"
    power = 1.0

    def _log_cumulative_hazard(self, log_age: Numeric) -> Array:
        return self.concentration * (log_age - self._log_scale)

    def _log_hazard(self, log_age: Numeric) -> Array:
        rise = (self.concentration - 1) * (log_age - self._log_scale)
        return jnp.log(self.concentration) - self._log_scale + rise

    def _log_quantile(self, log_hazard_sum: Numeric) -> Array:
        return self._log_scale + log_hazard_sum / self.concentration

    def _mean_age(self) -> Array:
        return jnp.exp(self._log_scale + gammaln(1 + 1 / self.concentration))

    def _onset(self) -> tuple[Numeric, Numeric]:
        return self.concentration, -self._log_scale


class Weibull(WeibullForm):
    r"""The Weibull distribution, :math:`S(t) = \exp(-(t/\theta)^\beta)`.

    ``scale`` is the characteristic life θ and ``concentration`` the shape β.

    >>> print(f"{Weibull(1.0, 2.0).log_survival(100.0):.0f}")
    -10000
    """

    arg_constraints = {"scale": constraints.positive, "concentration": constraints.positive}
    _spread_name = "concentration"
    _implied = {"power": 1.0, "threshold": 0.0}
    _remedy = 'fix the shape with fixed={"concentration": ...}, use the Exponential family'

    def __init__(
        self, scale: Numeric, concentration: Numeric, *, validate_args: bool | None = None
    ) -> None:
        super().__init__(scale=scale, concentration=concentration, validate_args=validate_args)

    @staticmethod
    def _scale_profile(total: Total) -> tuple[Any, Array, Array]:
        """The right-censored log-likelihood with the scale maximised out in closed form.

        Time is in units of the last one recorded. Returns a function of the shape, a starting
        shape and the number of failures. The function gives the log-likelihood, and the log
        cumulative hazard at the last time, whose information is that number.
        """
        failed, failed_logs, units = total(
            lambda log_time, failures, units: (failures, failures * log_time, units)
        )

        def profile(shape: Array) -> tuple[Array, Array]:
            anchor = jnp.log(
                failed / total(lambda log_time, _, units: units * jnp.exp(shape * log_time))
            )
            return failed * (jnp.log(shape) + anchor - 1) + (shape - 1) * failed_logs, anchor

        # The estimate is never below -1 / mean, and nears it as censoring grows.
        mean = failed_logs / failed
        start = -(1 + 0.6 * (failed / units) ** 2) / mean
        # The first step is far from the root, where half the digits are plenty and twice as fast.
        rough = _closer_shape(start.astype(jnp.float32), total, mean.astype(jnp.float32))
        return profile, _closer_shape(rough.astype(start.dtype), total, mean), failed


def _closer_shape(shape: Array, total: Total, mean: Array) -> Array:
    """One step of Halley's method on the shape's likelihood equation, kept within a factor 2."""

    def moments(log_time: Array, _: Array, units: Array) -> list[Array]:
        x = log_time.astype(shape.dtype)
        weight = units.astype(shape.dtype) * jnp.exp(shape * x)
        return [weight * x**k for k in range(4)]

    weight, *sums = total(moments)
    first, second, third = (each / weight for each in sums)
    variance, skew = second - first**2, third - 3 * first * second + 2 * first**3
    excess, slope = shape * (first - mean) - 1, first - mean + shape * variance
    bend = excess * (2 * variance + shape * skew) / (2 * slope**2)
    return jnp.clip(shape - excess / slope / (1 - jnp.clip(bend, -0.5, 0.5)), shape / 2, shape * 2)
