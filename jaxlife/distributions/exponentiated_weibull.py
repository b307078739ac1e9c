"""The exponentiated Weibull family, and the form that it shares with its special cases."""

import jax.numpy as jnp
from jax.typing import ArrayLike
from numpyro.distributions import constraints

from jaxlife.distributions.hazard_shape import WeibullType
from jaxlife.numerics.logspace import (
    log_cdf_and_excess,
    log_cdf_from,
    log_exprel,
    swap_tails,
)
from jaxlife.runtime.arrays import Array


class ExponentiatedWeibullForm(WeibullType):
    """The log functions of a Weibull cdf raised to a power."""

    _scale_name = "scale"

    def _standardize(self, log_age: Array) -> Array:
        return self.concentration * (log_age - self._log_scale)

    def _log_cdf(self, log_age: Array) -> Array:
        return self.power * log_cdf_from(self._standardize(log_age))

    def _log_cumulative_hazard(self, log_age: Array) -> Array:
        # So late the power no longer shows, and the steps between would overflow.
        z = self._standardize(log_age)
        late = z > 45
        return jnp.where(
            late, z, swap_tails(jnp.log(self.power) + swap_tails(jnp.where(late, 0.0, z)))
        )

    def _log_survival(self, log_age: Array) -> Array:
        return log_cdf_from(self._log_minus_log_cdf(log_age))

    def _log_minus_log_cdf(self, log_age: Array) -> Array:
        return jnp.log(self.power) + swap_tails(self._standardize(log_age))

    def _log_prob(self, log_age: Array) -> Array:
        z = self._standardize(log_age)
        log_base, excess = log_cdf_and_excess(z)
        rate = jnp.log(self.power) + jnp.log(self.concentration) - log_age
        return rate + self.power * log_base - excess - jnp.exp(z)

    def _log_hazard(self, log_age: Array) -> Array:
        # Density and survival share the factor exp(-exp(z)); it is cancelled by hand.
        log_base, excess = log_cdf_and_excess(self._standardize(log_age))
        correction = log_exprel(log_base) - log_exprel(-self.power * log_base)
        return jnp.log(self.concentration) - log_age - excess + correction

    def _log_quantile(self, log_hazard_sum: Array) -> Array:
        z = swap_tails(swap_tails(log_hazard_sum) - jnp.log(self.power))
        return self._log_scale + z / self.concentration

    def _onset(self) -> tuple[Array | float, Array | float]:
        return self.power * self.concentration, -self._log_scale


class ExponentiatedWeibull(ExponentiatedWeibullForm):
    r"""The exponentiated Weibull, :math:`F(t) = (1 - \exp(-(t/\sigma)^\beta))^\alpha`.

    Args:
        scale: The time scale σ.
        concentration: The shape β.
        power: The exponent α of the cdf.
        validate_args: Whether NumPyro checks the parameters and the values.

    Examples:
        >>> import jaxlife as jl
        >>> jl.ExponentiatedWeibull(1.0, 2.0, 0.3).hazard_shape().kind
        'bathtub'
    """

    arg_constraints = {
        "scale": constraints.positive,
        "concentration": constraints.positive,
        "power": constraints.positive,
    }
    _spread_name = "concentration"
    _implied = {"threshold": 0.0}

    def __init__(
        self,
        scale: ArrayLike,
        concentration: ArrayLike,
        power: ArrayLike,
        *,
        validate_args: bool | None = None,
    ) -> None:
        super().__init__(
            scale=scale, concentration=concentration, power=power, validate_args=validate_args
        )
