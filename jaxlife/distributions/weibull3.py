"""The Weibull family with a threshold."""

from jax.typing import ArrayLike
from numpyro.distributions import constraints

from jaxlife.distributions.weibull import WeibullForm
from jaxlife.runtime.arrays import Array


class Weibull3(WeibullForm):
    r"""A Weibull that starts at a threshold, :math:`S(t) = \exp(-((t - \mu)/\theta)^\beta)`.

    Args:
        scale: The characteristic life θ, counted from the threshold.
        concentration: The shape β.
        threshold: The time μ before which none fails. It may be negative.
        validate_args: Whether NumPyro checks the parameters and the values.

    Examples:
        >>> import jaxlife as jl
        >>> print(f"{jl.Weibull3(2.0, 1.0, 10.0).mean:.1f}")
        12.0
    """

    arg_constraints = {
        "scale": constraints.positive,
        "concentration": constraints.positive,
        "threshold": constraints.real,
    }
    _spread_name = "concentration"
    _origin_name = "threshold"
    _implied = {"power": 1.0}
    threshold: Array

    def __init__(
        self,
        scale: ArrayLike,
        concentration: ArrayLike,
        threshold: ArrayLike,
        *,
        validate_args: bool | None = None,
    ) -> None:
        super().__init__(
            scale=scale,
            concentration=concentration,
            threshold=threshold,
            validate_args=validate_args,
        )

    @constraints.dependent_property(is_discrete=False, event_dim=0)
    def support(self) -> constraints.Constraint:
        return constraints.greater_than_eq(self.threshold)
