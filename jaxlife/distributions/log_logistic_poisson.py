"""The log-logistic Poisson family."""

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from numpyro.distributions import constraints

from jaxlife.distributions.by_tails import ByTails
from jaxlife.numerics.logspace import (
    log1mexp,
    log_cdf_from,
    log_exprel,
    softplus,
)
from jaxlife.runtime.arrays import Array


class LogLogisticPoisson(ByTails):
    r"""The first failure among a Poisson number, at least one, of log-logistic parts.

    With :math:`v = 1 / (1 + (t/\theta)^\alpha)`,
    :math:`S(t) = (e^{\lambda v} - 1) / (e^\lambda - 1)`.

    Args:
        scale: A part's median θ.
        concentration: Its shape α.
        rate: λ, a shape that may be any real number: 0 is the log-logistic, and a negative rate the
            last failure.
        validate_args: Whether NumPyro checks the parameters and the values.

    Examples:
        >>> import jaxlife as jl
        >>> print(f"{jl.LogLogisticPoisson(1.0, 2.0, 1.0).survival(3.0):.4f}")
        0.0612
    """

    arg_constraints = {
        "scale": constraints.positive,
        "concentration": constraints.positive,
        "rate": constraints.real,
    }
    _kind = "log-logistic"
    _scale_name = "scale"
    _spread_name = "concentration"
    concentration: Array
    rate: Array

    def __init__(
        self,
        scale: ArrayLike,
        concentration: ArrayLike,
        rate: ArrayLike,
        *,
        validate_args: bool | None = None,
    ) -> None:
        super().__init__(
            scale=scale, concentration=concentration, rate=rate, validate_args=validate_args
        )

    def _part_tails(self, log_age: Array) -> tuple[Array, Array]:
        """The log cdf and log survival of one part."""
        z = self.concentration * (log_age - self._log_scale)
        return -softplus(-z), -softplus(z)

    def _tails(self, log_age: Array) -> tuple[Array, Array]:
        """The log cdf and log survival, each computed from whichever is the smaller."""
        z = self.concentration * (log_age - self._log_scale)
        # This is the median's z, near enough for either tail to keep its digits on its side.
        early = z < -jnp.arcsinh(0.6 * jax.lax.stop_gradient(self.rate))
        outward = jnp.where(early, -z, z)
        log_part, log_other = -softplus(outward), -softplus(-outward)
        # Either tail is expm1(r * part) / expm1(r), with r the rate for S and minus it for F.
        size = _size(self.rate)
        damping = jnp.where(early == (self.rate > 0), 0.0, -size * jnp.exp(log_other))
        smaller = log_part + damping + log_exprel(-size * jnp.exp(log_part)) - log_exprel(-size)
        larger = log1mexp(smaller)
        return jnp.where(early, smaller, larger), jnp.where(early, larger, smaller)

    def _log_hazard(self, log_age: Array) -> Array:
        failed, alive = self._part_tails(log_age)
        part_hazard = jnp.log(self.concentration) - log_age + failed
        return part_hazard - log_exprel(-self.rate * jnp.exp(alive))

    def _log_prob(self, log_age: Array) -> Array:
        failed, alive = self._part_tails(log_age)
        size = _size(self.rate)
        tilt = -size * jnp.exp(jnp.where(self.rate > 0, failed, alive)) - log_exprel(-size)
        return jnp.log(self.concentration) - log_age + failed + alive + tilt

    def _log_quantile(self, log_hazard_sum: Array) -> Array:
        log_cdf, log_survival = log_cdf_from(log_hazard_sum), -jnp.exp(log_hazard_sum)
        failed = _log_part_tail(log_cdf, log_survival, -self.rate)
        alive = _log_part_tail(log_survival, log_cdf, self.rate)
        return self._log_scale + (failed - alive) / self.concentration

    def _onset(self) -> tuple[Array | float, Array | float]:
        return self.concentration, -self._log_scale - log_exprel(-self.rate)


def _size(rate: Array) -> Array:
    # Unlike abs, this has at 0 the derivative of the branch that ``rate > 0`` selects.
    return jnp.where(rate > 0, rate, -rate)


def _log_part_tail(log_tail: Array, log_other: Array, rate: Array) -> Array:
    """The log of ``part``, where a tail is ``expm1(rate * part) / expm1(rate)``."""
    product = jnp.logaddexp(log_other, log_tail + rate)
    large = jnp.abs(product) > 0.5
    direct = jnp.log(jnp.where(large, product, 1.0) / jnp.where(large, rate, 1.0))
    return jnp.where(large, direct, log_tail + log_exprel(rate) - log_exprel(product))
