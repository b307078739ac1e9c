"""The gamma family."""

import jax.numpy as jnp
from jax.typing import ArrayLike
from numpyro.distributions import constraints

from jaxlife.distributions.generalized_gamma import GammaForm
from jaxlife.distributions.roles import Rate
from jaxlife.runtime.arrays import Array


class Gamma(Rate, GammaForm):
    r"""The gamma distribution: :math:`f(t) = \lambda^k t^{k - 1} e^{-\lambda t} / \Gamma(k)`.

    Args:
        concentration: The shape k.
        rate: λ, which is one over the time scale, as in NumPyro.
        validate_args: Whether NumPyro checks the parameters and the values.

    Examples:
        >>> import jaxlife as jl
        >>> print(f"{jl.Gamma(3.0, 2.0).mean:.1f}")
        1.5
    """

    arg_constraints = {"concentration": constraints.positive, "rate": constraints.positive}
    concentration: Array
    rate: Array

    def __init__(
        self, concentration: ArrayLike, rate: ArrayLike = 1.0, *, validate_args: bool | None = None
    ) -> None:
        super().__init__(concentration=concentration, rate=rate, validate_args=validate_args)

    @property
    def _prentice(self) -> tuple[Array, Array, Array]:
        spread = 1 / jnp.sqrt(self.concentration)
        return jnp.log(self.concentration) + self._log_scale, spread, spread

    @property
    def variance(self) -> Array:
        return jnp.asarray(self.concentration / self.rate**2)

    def _onset(self) -> tuple[Array | float, Array | float]:
        return self.concentration, -self._log_scale
