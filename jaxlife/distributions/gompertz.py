"""The Gompertz family."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from numpyro.distributions import constraints

from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.numerics.logspace import log1mexp, log_exprel, softplus
from jaxlife.runtime.arrays import Array, Real
from jaxlife.runtime.precision import is_traced


class Gompertz(LifetimeDistribution):
    r"""The hazard is :math:`\lambda e^{g t}`: :math:`S(t) = \exp(-\lambda (e^{g t} - 1) / g)`.

    Where the growth is negative, a share ``exp(rate / growth)`` never fails. NumPyro's
    ``Gompertz(c, b)`` is ``Gompertz(c * b, b)`` here.

    Args:
        rate: The hazard λ at age 0.
        growth: The slope g of the log hazard, which may be negative.
        validate_args: Whether NumPyro checks the parameters and the values.

    Examples:
        >>> import jaxlife as jl
        >>> print(f"{jl.Gompertz(0.1, 1.0).survival(2.0):.3f}")
        0.528
    """

    arg_constraints = {"rate": constraints.positive, "growth": constraints.real}
    _lead_name = "rate"
    _can_last_for_ever = True
    rate: Array
    growth: Array

    def __init__(
        self, rate: ArrayLike, growth: ArrayLike, *, validate_args: bool | None = None
    ) -> None:
        super().__init__(rate=rate, growth=growth, validate_args=validate_args)

    def _log_hazard(self, log_age: Array) -> Array:
        return jnp.log(self.rate) + self.growth * jnp.exp(log_age)

    def _log_cumulative_hazard(self, log_age: Array) -> Array:
        return jnp.log(self.rate) + log_age + log_exprel(self.growth * jnp.exp(log_age))

    def _log_quantile(self, log_hazard_sum: Array) -> Array:
        # The age at a constant hazard, times log1p(x) / x for x = growth * that age.
        steady = log_hazard_sum - jnp.log(self.rate)
        size = jax.lax.stop_gradient(jnp.log(jnp.abs(self.growth)) + steady)
        large, never = size > 0, (size >= 0) & (self.growth < 0)
        small = jnp.where(large | never, 0.0, self.growth)
        near = steady - log_exprel(jnp.log1p(small * jnp.exp(jnp.where(large, 0.0, steady))))
        log_growth = jnp.log(jnp.where(large & ~never, self.growth, 1.0))
        far = jnp.log(softplus(jnp.where(large & ~never, log_growth + steady, 0.0))) - log_growth
        return jnp.where(never, np.inf, jnp.where(large, far, near))

    def _outline_at(self, log_hazard_sums: Array) -> list[Array]:
        # A hazard that dies away takes as long over it as an exponential life of that rate.
        pace = jnp.where(self.growth < 0, -self.growth, np.inf)
        fading, own = jnp.exp(log_hazard_sums) / pace, self._time_at(log_hazard_sums)
        return [jnp.where(own < np.inf, own, fading), jnp.where(pace < np.inf, fading, own)]

    @property
    def _log_lasting(self) -> Array:
        fading = self.growth < 0
        return jnp.where(fading, self.rate / jnp.where(fading, self.growth, -1.0), -np.inf)

    def log_survival(self, value: ArrayLike) -> Array:
        """The log of the probability of outliving ``value``.

        Args:
            value: The times.

        Returns:
            log S at each time. With a negative growth it falls only to ``rate / growth``.

        Examples:
            >>> import jaxlife as jl
            >>> print(f"{jl.Gompertz(1.0, -1.0).log_survival(50.0):.3f}")
            -1.000
        """
        return self._evaluate(self._log_survival, value, 0.0, self._log_lasting)

    def log_cdf(self, value: ArrayLike) -> Array:
        """The log of the probability of failure by ``value``.

        Args:
            value: The times.

        Returns:
            log F at each time. With a negative growth it stays below 0.

        Examples:
            >>> import jaxlife as jl
            >>> print(f"{jl.Gompertz(1.0, -1.0).log_cdf(50.0):.3f}")
            -0.459
        """
        return self._evaluate(self._log_cdf, value, -np.inf, log1mexp(self._log_lasting))

    @property
    def _is_uneven(self) -> bool:
        # A hazard that dies away leaves a plateau.
        return True

    def _mean_age(self) -> Array:
        return jnp.where(self.growth < 0, np.inf, super()._mean_age())

    @property
    def variance(self) -> Array:
        return jnp.where(self.growth < 0, np.inf, super().variance)

    @property
    def _lasts_for_ever(self) -> bool:
        return not is_traced(self.growth) and bool(np.any(np.less(self.growth, 0)))

    @property
    def _log_scale(self) -> Real:
        return -jnp.log(self.rate + jnp.abs(self.growth))

    def _onset(self) -> tuple[Array | float, Array | float]:
        return 1.0, jnp.log(self.rate)
