"""A lifetime that is recorded only between two limits."""

import functools
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from numpyro.distributions import Distribution, constraints
from numpyro.distributions.util import validate_sample

from jaxlife.distributions.foreign import as_lifetime
from jaxlife.distributions.stable_pytree import StablePytree
from jaxlife.runtime.arrays import Array, Real
from jaxlife.runtime.precision import array_module, as_real, is_traced


class _Start(float):
    """The default lower limit: 0 for a life, and none for a distribution on the whole line."""


_START = _Start()


def _validated(log_prob: Callable[..., Array]) -> Callable[..., Array]:
    """NumPyro's check of a sample, which in its older releases hides the signature."""
    return functools.wraps(log_prob)(validate_sample(log_prob))


class Censored(StablePytree):
    """Draws are clipped to ``[lower, upper]``, and each limit carries the mass beyond it.

    A value equal to ``upper`` is a survivor, one equal to ``lower`` failed by then, and one
    outside the limits is impossible. The limits may vary by row.

    Args:
        base: The distribution of life, jaxlife's or NumPyro's.
        lower: The limit of left censoring, by default none.
        upper: The limit of right censoring.
        validate_args: Whether NumPyro checks the parameters and the values.

    Raises:
        ValueError: If ``lower`` is above ``upper``, or either is NaN.

    Examples:
        >>> import jaxlife as jl
        >>> recorded = jl.Censored(jl.Weibull(1000.0, 2.0), upper=500.0)
        >>> print(f"{recorded.log_prob(500.0):.2f}")  # a survivor
        -0.25
    """

    arg_constraints = {"lower": constraints.dependent, "upper": constraints.dependent}
    pytree_data_fields = ("base", "lower", "upper")

    def __init__(
        self,
        base: Distribution,
        lower: Real = _START,
        upper: Real = np.inf,
        *,
        validate_args: bool | None = None,
    ) -> None:
        base = as_lifetime(base)
        if lower is _START:
            lower = -np.inf if base._whole_line else 0.0
        self.base, self.lower, self.upper = base, as_real(lower), as_real(upper)
        if not is_traced(lower, upper) and not np.all(np.less_equal(self.lower, self.upper)):
            raise ValueError("Censored needs lower <= upper, and neither may be NaN")
        shape = jnp.broadcast_shapes(base.batch_shape, np.shape(lower), np.shape(upper))
        super().__init__(batch_shape=shape, validate_args=validate_args)

    @constraints.dependent_property(is_discrete=False, event_dim=0)
    def support(self) -> constraints.Constraint:
        return constraints.interval(self.lower, self.upper)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        """Draws of the base, clipped to the limits.

        Args:
            key: A JAX random key.
            sample_shape: The leading axes of the draws.

        Returns:
            Times shaped ``sample_shape``, and then as the parameters and the limits are.

        Examples:
            >>> import jax
            >>> import jaxlife as jl
            >>> recorded = jl.Censored(jl.Weibull(1000.0, 2.0), upper=500.0)
            >>> print(recorded.sample(jax.random.key(0), (5,)).max() <= 500)
            True
        """
        draws = self.base.expand(self.batch_shape).sample(key, sample_shape)
        return jnp.clip(draws, self.lower, self.upper)

    def _sides(self, value: Real) -> tuple[Array, Array, Array]:
        """Which values are at the lower limit, at the upper limit, and possible at all."""
        xp = array_module(value, self.lower, self.upper)
        numbers = [as_real(number) for number in (value, self.lower, self.upper)]
        # Compare at the coarsest precision present: a survivor stored in float32 must still
        # equal a limit given in float64.
        coarse = any(getattr(number, "dtype", None) == np.float32 for number in numbers)
        value, lower, upper = (xp.asarray(n, np.float32 if coarse else None) for n in numbers)
        return value == lower, value == upper, (value >= lower) & (value <= upper)

    def _validate_sample(self, value: Real) -> Real:
        possible = self._sides(value)[2]
        if not is_traced(possible) and not np.all(possible):
            return super()._validate_sample(value)
        return possible

    @_validated
    def log_prob(self, value: Array) -> Array:
        """The log density between the limits, and on a limit the log of the mass beyond it.

        Args:
            value: The times.

        Returns:
            Each time's log-likelihood, which is ``-inf`` outside the limits.

        Examples:
            >>> import jaxlife as jl
            >>> recorded = jl.Censored(jl.Weibull(1000.0, 2.0), upper=500.0)
            >>> print(f"{recorded.log_prob(250.0):.2f}, {recorded.log_prob(500.0):.2f}")
            -7.66, -0.25
        """
        early, survived, possible = self._sides(value)
        where = array_module(early, value).where
        failed = self.base.log_prob(where(early | survived, -np.inf, value))
        log_prob = jnp.where(early, self.base.log_cdf(where(early, value, -np.inf)), failed)
        log_survival = self.base.log_survival(where(survived, value, -np.inf))
        return jnp.where(possible, jnp.where(survived, log_survival, log_prob), -np.inf)
