"""The exponential family."""

import jax.numpy as jnp
from numpyro.distributions import constraints

from jaxlife.distributions.weibull import WeibullForm
from jaxlife.numerics.precision import Numeric


class Exponential(WeibullForm):
    r"""A constant hazard, :math:`S(t) = \exp(-\lambda t)`.

    >>> print(f"{Exponential(0.5).mean:.1f}")
    2.0
    """

    arg_constraints = {"rate": constraints.positive}
    _scale_name = "rate"
    _remedy = "test until some units have failed and some have lasted a while"
    concentration = 1.0
    rate: Numeric

    def __init__(self, rate: Numeric = 1.0, *, validate_args: bool | None = None) -> None:
        super().__init__(rate=rate, validate_args=validate_args)

    @property
    def _log_scale(self) -> Numeric:
        return -jnp.log(self.rate)

    @classmethod
    def _scale_value(cls, log_scale: Numeric) -> Numeric:
        return jnp.exp(-log_scale)
