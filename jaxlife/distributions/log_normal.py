"""The lognormal family."""

import jax.numpy as jnp
from jax.typing import ArrayLike
from numpyro.distributions import constraints

from jaxlife.distributions.by_tails import ByTails
from jaxlife.distributions.roles import LogLocation
from jaxlife.numerics.logspace import LOG_SQRT_2PI
from jaxlife.numerics.normal_tails import NormalTails, log_normal_tails, normal_quantile
from jaxlife.runtime.arrays import Array


class LogNormal(LogLocation, ByTails):
    r"""A lifetime whose log is normal, :math:`F(t) = \Phi((\log t - \mu)/\sigma)`.

    Args:
        loc: The mean μ of log time.
        scale: Its standard deviation σ.
        validate_args: Whether NumPyro checks the parameters and the values.

    Examples:
        >>> import jaxlife as jl
        >>> print(f"{jl.LogNormal(0.0, 1.0).mean:.3f}")
        1.649
    """

    arg_constraints = {"loc": constraints.real, "scale": constraints.positive}
    loc: Array
    scale: Array

    def __init__(
        self, loc: ArrayLike = 0.0, scale: ArrayLike = 1.0, *, validate_args: bool | None = None
    ) -> None:
        super().__init__(loc=loc, scale=scale, validate_args=validate_args)

    def _standardize(self, log_age: Array) -> Array:
        return jnp.asarray(log_age - self.loc) / self.scale

    def _log_age_at(self, z: Array) -> Array:
        return self.loc + self.scale * z

    def _log_prob(self, log_age: Array) -> Array:
        return -0.5 * self._standardize(log_age) ** 2 - LOG_SQRT_2PI - jnp.log(self.scale) - log_age

    def _tails(self, log_age: Array) -> NormalTails:
        return log_normal_tails(self._standardize(log_age))

    def _log_hazard(self, log_age: Array) -> Array:
        return self._tails(log_age).log_hazard - jnp.log(self.scale) - log_age

    def _log_quantile(self, log_hazard_sum: Array) -> Array:
        return self._log_age_at(normal_quantile(log_hazard_sum))

    def _mean_age(self) -> Array:
        return jnp.exp(self.loc + self.scale**2 / 2)

    @property
    def variance(self) -> Array:
        return jnp.expm1(self.scale**2) * self._mean_age() ** 2
