"""The log-logistic family."""

import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from numpyro.distributions import constraints

from jaxlife.distributions.by_tails import ByTails
from jaxlife.numerics.logspace import log_cdf_from, softplus
from jaxlife.runtime.arrays import Array


class LogLogistic(ByTails):
    r"""The log-logistic distribution, :math:`S(t) = 1 / (1 + (t/\theta)^\beta)`.

    Args:
        scale: The median θ.
        concentration: The shape β.
        validate_args: Whether NumPyro checks the parameters and the values.

    Examples:
        >>> import jaxlife as jl
        >>> print(f"{jl.LogLogistic(1.0, 2.0).survival(3.0):.2f}")
        0.10
    """

    arg_constraints = {"scale": constraints.positive, "concentration": constraints.positive}
    _kind = "log-logistic"
    _scale_name = "scale"
    _has_cheap_quantile = True
    _spread_name = "concentration"
    _implied = {"rate": 0.0}
    scale: Array
    concentration: Array

    def __init__(
        self, scale: ArrayLike, concentration: ArrayLike, *, validate_args: bool | None = None
    ) -> None:
        super().__init__(scale=scale, concentration=concentration, validate_args=validate_args)

    def _standardize(self, log_age: Array) -> Array:
        return self.concentration * (log_age - self._log_scale)

    def _log_age_at(self, z: Array) -> Array:
        return self._log_scale + z / self.concentration

    def _log_prob(self, log_age: Array) -> Array:
        z = self._standardize(log_age)
        # The density is even in z, and from this side nothing cancels.
        near = jnp.where(z > 0, -z, z)
        return jnp.log(self.concentration) - log_age + near - 2 * softplus(near)

    def _tails(self, log_age: Array) -> tuple[Array, Array]:
        z = self._standardize(log_age)
        return -softplus(-z), -softplus(z)

    def _log_hazard(self, log_age: Array) -> Array:
        return jnp.log(self.concentration) - log_age + self._log_cdf(log_age)

    def _log_quantile(self, log_hazard_sum: Array) -> Array:
        return self._log_age_at(log_cdf_from(log_hazard_sum) + jnp.exp(log_hazard_sum))

    def _mean_age(self) -> Array:
        exists = self.concentration > 1
        angle = np.pi / jnp.where(exists, self.concentration, 2.0)
        return jnp.where(exists, self.scale * angle / jnp.sin(angle), np.inf)

    def _onset(self) -> tuple[Array | float, Array | float]:
        return self.concentration, -self._log_scale
