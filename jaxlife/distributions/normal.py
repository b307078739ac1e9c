"""The normal family."""

import jax.numpy as jnp
from numpyro.distributions import constraints

from jaxlife.distributions.by_tails import ByTails
from jaxlife.distributions.whole_line import LocationScale
from jaxlife.numerics.logspace import LOG_SQRT_2PI
from jaxlife.numerics.normal_tails import NormalTails, log_normal_tails, normal_quantile
from jaxlife.runtime.arrays import Array


class Normal(LocationScale, ByTails):
    r"""The normal on the whole line, :math:`F(t) = \Phi((t - \mu)/\sigma)`, with exact log tails.

    Args:
        loc: The mean μ.
        scale: The standard deviation σ.
        validate_args: Whether NumPyro checks the parameters and the values.

    Examples:
        >>> import jaxlife as jl
        >>> print(f"{jl.Normal(100.0, 10.0).survival(120.0):.4f}")
        0.0228
    """

    arg_constraints = {"loc": constraints.real, "scale": constraints.positive}

    def _log_prob(self, time: Array) -> Array:
        return -0.5 * self._standardize(time) ** 2 - LOG_SQRT_2PI - jnp.log(self.scale)

    def _tails(self, time: Array) -> NormalTails:
        return log_normal_tails(self._standardize(time))

    def _log_hazard(self, time: Array) -> Array:
        return self._tails(time).log_hazard - jnp.log(self.scale)

    def _log_quantile(self, log_hazard_sum: Array) -> Array:
        return self._location_plus(normal_quantile(log_hazard_sum))

    def _mean_age(self) -> Array:
        return self._location_plus(0.0)

    @property
    def variance(self) -> Array:
        return self._variance_of(1.0)
