"""A population of which only a fraction can fail."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxlife.distributions.base import Family, LifetimeDistribution
from jaxlife.distributions.combinators.combination import Combination
from jaxlife.distributions.combinators.log_sums import log_chance_from
from jaxlife.distributions.composite import composite_family
from jaxlife.numerics.logspace import (
    expm1,
    floored,
    log_cdf_from,
    log_hazard_sum_from,
    swap_tails,
)
from jaxlife.runtime.arrays import Array, Real
from jaxlife.runtime.precision import as_real, is_traced, log_of_time


class LimitedFailure(Combination):
    """A cure model, in which only a fraction p of the units can fail: :math:`F(t) = p F_0(t)`.

    Args:
        base: The distribution of life among those that can fail.
        fraction: Their share of all units.

    Raises:
        ValueError: If the fraction is not in (0, 1].

    Examples:
        >>> import jaxlife as jl
        >>> life = jl.LimitedFailure(jl.Weibull(1.0, 2.0), 0.25)
        >>> print(f"{life.survival(100.0):.2f}")
        0.75
    """

    pytree_data_fields = ("fraction",)

    def __init__(self, base: LifetimeDistribution, fraction: Real) -> None:
        self.fraction = as_real(fraction)
        if not is_traced(fraction) and not np.all((self.fraction > 0) & (self.fraction <= 1)):
            raise ValueError(f"the fraction that can fail must lie in (0, 1], not {fraction!r}")
        super().__init__([base])

    @classmethod
    def of(cls, family: Family) -> Family:
        """The family with the parameters of ``family``, and ``fraction``.

        Args:
            family: That of the units that can fail.

        Returns:
            A family, to be fitted like any other.

        Raises:
            TypeError: If ``family`` is not a family, or has recorded modes.

        Examples:
            >>> import jaxlife as jl
            >>> list(jl.LimitedFailure.of(jl.Weibull).arg_constraints)
            ['scale', 'concentration', 'fraction']
        """
        return composite_family(LimitedFailure, {"": family}, ("fraction",), False)

    def _adopt(self, components: Sequence[LifetimeDistribution], own: list[Real]) -> None:
        self.components, (self.fraction,) = tuple(components), own

    @property
    def _lasts_for_ever(self) -> bool:
        return True

    def _log_prob(self, log_age: Array) -> Array:
        return jnp.log(self.fraction) + self._each("_log_prob", log_age, -np.inf)[0]

    def _log_cdf(self, log_age: Array) -> Array:
        return jnp.log(self.fraction) + self._each("_log_cdf", log_age)[0]

    def _log_survival(self, log_age: Array) -> Array:
        (log_base,) = self._each("_log_survival", log_age, 0.0)
        # Far out the base's slopes overflow, and 0 times that would be NaN.
        bounded = floored(log_base)
        survival = (1 - self.fraction) + self.fraction * jnp.exp(bounded)
        # Only a fraction of 1 lets it fall so far that its second derivative would overflow.
        remote = survival < jnp.finfo(survival.dtype).tiny ** 0.25
        log_survival = jnp.where(remote, log_base, jnp.log(jnp.where(remote, 1.0, survival)))
        return log_chance_from(log_survival, -self.fraction * expm1(bounded))

    def _log_cumulative_hazard(self, log_age: Array) -> Array:
        return log_hazard_sum_from(self._log_cdf(log_age), self._log_survival(log_age))

    def _log_between(
        self, lower: tuple[Array, Array], upper: tuple[Array, Array], width: Array | None
    ) -> Array:
        return jnp.log(self.fraction) + self.components[0]._log_between(lower, upper, width)

    def _log_quantile(self, log_hazard_sum: Array) -> Array:
        log_cdf = log_cdf_from(log_hazard_sum) - jnp.log(self.fraction)
        level = swap_tails(jnp.log(-jnp.where(log_cdf < 0, log_cdf, -1.0)))
        time = self.components[0]._time_at(level)
        return jnp.where(log_cdf < 0, time if self._whole_line else log_of_time(time), np.inf)

    def log_cdf(self, value: ArrayLike) -> Array:
        """The log of the probability of failure by ``value``.

        Args:
            value: The times.

        Returns:
            log F at each time, which never exceeds the log of the fraction.

        Examples:
            >>> import jaxlife as jl
            >>> life = jl.LimitedFailure(jl.Weibull(1.0, 2.0), 0.25)
            >>> print(f"{life.log_cdf(100.0):.3f}")
            -1.386
        """
        return jnp.log(self.fraction) + self.components[0].log_cdf(value)

    def log_survival(self, value: ArrayLike) -> Array:
        """The log of the probability of outliving ``value``.

        Args:
            value: The times.

        Returns:
            log S at each time, which never falls below the log of the share that cannot fail.

        Examples:
            >>> import jaxlife as jl
            >>> life = jl.LimitedFailure(jl.Weibull(1.0, 2.0), 0.25)
            >>> print(f"{life.log_survival(100.0):.3f}")
            -0.288
        """
        return jnp.where(
            as_real(value) == np.inf, log_of_time(1 - self.fraction), super().log_survival(value)
        )

    def _mean_age(self) -> Array:
        return jnp.where(self.fraction < 1, np.inf, self.components[0].mean)

    @property
    def variance(self) -> Array:
        return jnp.where(self.fraction < 1, np.inf, self.components[0].variance)
