"""The exponential family."""

from jax.typing import ArrayLike
from numpyro.distributions import constraints

from jaxlife.distributions.roles import Rate
from jaxlife.distributions.weibull import WeibullForm
from jaxlife.runtime.arrays import Array


class Exponential(Rate, WeibullForm):
    r"""A constant hazard, :math:`S(t) = \exp(-\lambda t)`.

    Args:
        rate: The hazard λ, which is one over the mean life.
        validate_args: Whether NumPyro checks the parameters and the values.

    Examples:
        >>> import jaxlife as jl
        >>> print(f"{jl.Exponential(0.5).mean:.1f}")
        2.0
    """

    arg_constraints = {"rate": constraints.positive}
    _implied = {"concentration": 1.0, "power": 1.0, "threshold": 0.0}
    concentration = 1.0
    rate: Array

    def __init__(self, rate: ArrayLike = 1.0, *, validate_args: bool | None = None) -> None:
        super().__init__(rate=rate, validate_args=validate_args)
