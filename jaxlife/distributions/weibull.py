"""The Weibull family, and the form that it shares with its special cases."""

import jax.numpy as jnp
from jax.scipy.special import gammaln
from jax.typing import ArrayLike
from numpyro.distributions import constraints

from jaxlife.distributions.hazard_shape import WeibullType
from jaxlife.runtime.arrays import Array


class WeibullForm(WeibullType):
    """The log functions of a cumulative hazard ``(age / scale)**concentration``."""

    _scale_name = "scale"
    _has_cheap_quantile = True
    power = 1.0

    def _log_cumulative_hazard(self, log_age: Array) -> Array:
        return self.concentration * (log_age - self._log_scale)

    def _log_hazard(self, log_age: Array) -> Array:
        rise = (self.concentration - 1) * (log_age - self._log_scale)
        return jnp.log(self.concentration) - self._log_scale + rise

    def _log_quantile(self, log_hazard_sum: Array) -> Array:
        return self._log_scale + log_hazard_sum / self.concentration

    def _mean_age(self) -> Array:
        return jnp.exp(self._log_scale + gammaln(1 + 1 / self.concentration))

    def _onset(self) -> tuple[Array | float, Array | float]:
        return self.concentration, -self._log_scale


class Weibull(WeibullForm):
    r"""The Weibull distribution, :math:`S(t) = \exp(-(t/\theta)^\beta)`.

    Args:
        scale: The characteristic life θ.
        concentration: The shape β.
        validate_args: Whether NumPyro checks the parameters and the values.

    Examples:
        >>> import jaxlife as jl
        >>> print(f"{jl.Weibull(1000.0, 2.0).survival(500.0):.3f}")
        0.779
    """

    arg_constraints = {"scale": constraints.positive, "concentration": constraints.positive}
    _spread_name = "concentration"
    _implied = {"power": 1.0, "threshold": 0.0}

    def __init__(
        self, scale: ArrayLike, concentration: ArrayLike, *, validate_args: bool | None = None
    ) -> None:
        super().__init__(scale=scale, concentration=concentration, validate_args=validate_args)
