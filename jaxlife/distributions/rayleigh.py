"""The Rayleigh family."""

from jax.typing import ArrayLike
from numpyro.distributions import constraints

from jaxlife.distributions.weibull import WeibullForm


class Rayleigh(WeibullForm):
    r"""The Weibull with shape 2, :math:`S(t) = \exp(-(t/\theta)^2)`.

    SciPy's ``rayleigh`` calls θ/√2 its scale.

    Args:
        scale: The characteristic life θ.
        validate_args: Whether NumPyro checks the parameters and the values.

    Examples:
        >>> import jaxlife as jl
        >>> print(f"{jl.Rayleigh(2.0).cumulative_hazard(6.0):.1f}")
        9.0
    """

    arg_constraints = {"scale": constraints.positive}
    _implied = {"concentration": 2.0, "power": 1.0, "threshold": 0.0}
    concentration = 2.0

    def __init__(self, scale: ArrayLike, *, validate_args: bool | None = None) -> None:
        super().__init__(scale=scale, validate_args=validate_args)
