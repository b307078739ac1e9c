"""The Fréchet family."""

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from jax.typing import ArrayLike
from numpyro.distributions import constraints

from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.numerics.logspace import log_cdf_and_excess, log_cdf_from, swap_tails
from jaxlife.runtime.arrays import Array


class Frechet(LifetimeDistribution):
    r"""The inverse Weibull, :math:`F(t) = \exp(-(t/\theta)^{-\beta})`.

    Args:
        scale: The time scale θ.
        concentration: The shape β.
        validate_args: Whether NumPyro checks the parameters and the values.

    Examples:
        >>> import jaxlife as jl
        >>> print(f"{jl.Frechet(1.0, 2.0).cdf(2.0):.3f}")
        0.779
    """

    arg_constraints = {"scale": constraints.positive, "concentration": constraints.positive}
    _scale_name = "scale"
    _spread_name = "concentration"
    scale: Array
    concentration: Array

    def __init__(
        self, scale: ArrayLike, concentration: ArrayLike, *, validate_args: bool | None = None
    ) -> None:
        super().__init__(scale=scale, concentration=concentration, validate_args=validate_args)

    def _level(self, log_age: Array) -> Array:
        """``log(-log F)``."""
        return jnp.asarray(self.concentration * (self._log_scale - log_age))

    def _log_prob(self, log_age: Array) -> Array:
        level = self._level(log_age)
        return jnp.log(self.concentration) - log_age + level - jnp.exp(level)

    def _log_cdf(self, log_age: Array) -> Array:
        return -jnp.exp(self._level(log_age))

    def _log_survival(self, log_age: Array) -> Array:
        return log_cdf_from(self._level(log_age))

    def _log_hazard(self, log_age: Array) -> Array:
        level = self._level(log_age)
        return jnp.log(self.concentration) - log_age - jnp.exp(level) - log_cdf_and_excess(level)[1]

    def _log_cumulative_hazard(self, log_age: Array) -> Array:
        return swap_tails(self._level(log_age))

    def _log_quantile(self, log_hazard_sum: Array) -> Array:
        return self._log_scale - swap_tails(log_hazard_sum) / self.concentration

    def _mean_age(self) -> Array:
        exists = self.concentration > 1
        log_mean = gammaln(1 - 1 / jnp.where(exists, self.concentration, 2.0))
        return jnp.where(exists, self.scale * jnp.exp(log_mean), np.inf)
