"""The exponentiated exponential family."""

from jax.typing import ArrayLike
from numpyro.distributions import constraints

from jaxlife.distributions.exponentiated_weibull import ExponentiatedWeibullForm


class ExponentiatedExponential(ExponentiatedWeibullForm):
    r"""The exponentiated Weibull with shape 1, :math:`F(t) = (1 - \exp(-t/\sigma))^\alpha`.

    Args:
        scale: The time scale σ.
        power: The exponent α of the cdf.
        validate_args: Whether NumPyro checks the parameters and the values.

    Examples:
        >>> import jaxlife as jl
        >>> print(f"{jl.ExponentiatedExponential(1.0, 2.0).cdf(2.0):.3f}")
        0.748
    """

    arg_constraints = {"scale": constraints.positive, "power": constraints.positive}
    _implied = {"concentration": 1.0, "threshold": 0.0}
    concentration = 1.0

    def __init__(
        self, scale: ArrayLike, power: ArrayLike, *, validate_args: bool | None = None
    ) -> None:
        super().__init__(scale=scale, power=power, validate_args=validate_args)
