"""The smallest extreme value family."""

import math

import jax.numpy as jnp
import numpy as np
from numpyro.distributions import constraints

from jaxlife.distributions.whole_line import LocationScale
from jaxlife.runtime.arrays import Array


class SmallestExtremeValue(LocationScale):
    r"""The Gumbel for minima, :math:`S(t) = \exp(-\exp((t - \mu)/\sigma))`, on the whole line.

    It is the law of the log of a Weibull life.

    Args:
        loc: The mode μ, by which 63.2% have failed.
        scale: The spread σ.
        validate_args: Whether NumPyro checks the parameters and the values.

    Examples:
        >>> import jaxlife as jl
        >>> print(f"{jl.SmallestExtremeValue(100.0, 15.0).cdf(100.0):.3f}")
        0.632
    """

    arg_constraints = {"loc": constraints.real, "scale": constraints.positive}
    _has_cheap_quantile = True

    def _log_hazard(self, time: Array) -> Array:
        return self._standardize(time) - jnp.log(self.scale)

    def _log_cumulative_hazard(self, time: Array) -> Array:
        return self._standardize(time)

    def _log_quantile(self, log_hazard_sum: Array) -> Array:
        return self._location_plus(log_hazard_sum)

    def _mean_age(self) -> Array:
        return self._location_plus(-np.euler_gamma)

    @property
    def variance(self) -> Array:
        return self._variance_of(math.pi**2 / 6)
