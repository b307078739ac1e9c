"""The Birnbaum-Saunders family."""

import jax.numpy as jnp
from jax.typing import ArrayLike
from numpyro.distributions import constraints

from jaxlife.distributions.by_tails import ByTails
from jaxlife.numerics.logspace import LOG_SQRT_2PI, softplus
from jaxlife.numerics.normal_tails import NormalTails, log_normal_tails, normal_quantile
from jaxlife.numerics.staging import Orders, with_derivatives
from jaxlife.numerics.vector_log import expm1
from jaxlife.runtime.arrays import Array


@with_derivatives
def _root_gap(log_ratio: Array) -> Orders[Array]:
    """The root of a ratio, less that of its inverse."""
    up, down = expm1(log_ratio / 2), expm1(-log_ratio / 2)
    return up - down, 1 + (up + down) / 2, (up - down) / 4


class BirnbaumSaunders(ByTails):
    r"""The fatigue life, :math:`F(t) = \Phi((\sqrt{t/\theta} - \sqrt{\theta/t})/\alpha)`.

    Args:
        scale: The median θ.
        spread: The shape α.
        validate_args: Whether NumPyro checks the parameters and the values.

    Examples:
        >>> import jaxlife as jl
        >>> print(f"{jl.BirnbaumSaunders(100.0, 0.4).mean:.0f}")
        108
    """

    arg_constraints = {"scale": constraints.positive, "spread": constraints.positive}
    _scale_name = "scale"
    scale: Array
    spread: Array

    def __init__(
        self, scale: ArrayLike, spread: ArrayLike, *, validate_args: bool | None = None
    ) -> None:
        super().__init__(scale=scale, spread=spread, validate_args=validate_args)

    def _standardize(self, log_age: Array) -> Array:
        return _root_gap(log_age - self._log_scale) / self.spread

    def _log_pace(self, log_age: Array) -> Array:
        """The log of the rate at which the normal score rises."""
        distance = log_age - self._log_scale
        return softplus(distance) - distance / 2 - jnp.log(2 * self.spread) - log_age

    def _log_prob(self, log_age: Array) -> Array:
        return self._log_pace(log_age) - self._standardize(log_age) ** 2 / 2 - LOG_SQRT_2PI

    def _tails(self, log_age: Array) -> NormalTails:
        return log_normal_tails(self._standardize(log_age))

    def _log_hazard(self, log_age: Array) -> Array:
        return self._tails(log_age).log_hazard + self._log_pace(log_age)

    def _log_quantile(self, log_hazard_sum: Array) -> Array:
        return self._log_scale + 2 * jnp.arcsinh(self.spread * normal_quantile(log_hazard_sum) / 2)

    def _mean_age(self) -> Array:
        return jnp.asarray(self.scale * (1 + self.spread**2 / 2))
