"""Units drawn from several populations."""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.distributions.base import Family, LifetimeDistribution
from jaxlife.distributions.combinators.combination import Combination, numbered
from jaxlife.distributions.combinators.log_sums import log_chance_from, log_sum, or_impossible
from jaxlife.distributions.composite import composite_family
from jaxlife.numerics.logspace import (
    LOG_ZERO,
    expm1,
    floored,
    log_hazard_sum_from,
)
from jaxlife.numerics.staging import kept
from jaxlife.runtime.arrays import Array, Real
from jaxlife.runtime.precision import array_module, as_real, is_traced, log_of_time


class Mixture(Combination):
    r"""Units drawn from several populations: :math:`F(t) = \sum_j w_j F_j(t)`.

    Args:
        components: Each population's distribution of life.
        weights: Their shares, along a last axis that adds up to 1.

    Raises:
        ValueError: If the weights are negative, do not add up to 1, or are not one for each
            component.

    Examples:
        >>> import jaxlife as jl
        >>> life = jl.Mixture([jl.Exponential(0.1), jl.Exponential(0.01)], [0.2, 0.8])
        >>> print(f"{life.mean:.0f}")
        82
    """

    pytree_data_fields = ("_weights",)

    def __init__(
        self, components: Sequence[LifetimeDistribution], weights: Array | Sequence[Real]
    ) -> None:
        self._refuse_families(components)
        if isinstance(weights, list | tuple) and is_traced(weights):
            weights = jnp.stack(jnp.broadcast_arrays(*weights), axis=-1)
        weights = as_real(weights)
        if np.shape(weights)[-1:] != (len(components),):
            raise ValueError(f"{len(components)} components need as many weights on the last axis")
        if not is_traced(weights) and not (
            np.all(weights >= 0) and np.allclose(weights.sum(-1), 1)
        ):
            raise ValueError("the weights must not be negative, and must add up to 1")
        self._weights = tuple(weights[..., i] for i in range(len(components)))
        super().__init__(components)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Version 0.2.0 pickled the logs, which have no derivative at a weight of 0."""
        if "log_weights" in state:
            state["_weights"] = tuple(map(np.exp, state.pop("log_weights")))
        self.__dict__.update(state)

    @property
    def log_weights(self) -> tuple[Real, ...]:
        """The log of each component's weight."""
        return tuple(map(log_of_time, self._weights))

    @classmethod
    def of(cls, *families: Family) -> Family:
        """The family of mixtures, with ``weight_1`` and so on for all components but the last.

        Each parameter ends in its component's number. Components of one family are numbered by
        their B10 lives, shortest first.

        Args:
            *families: A family for each component.

        Returns:
            A family, to be fitted like any other.

        Raises:
            TypeError: If a component is not a family, or has recorded modes.
            ValueError: If there are fewer than two components.

        Examples:
            >>> import jaxlife as jl
            >>> list(jl.Mixture.of(jl.Exponential, jl.Weibull).arg_constraints)
            ['rate_1', 'scale_2', 'concentration_2', 'weight_1']
        """
        own = tuple(f"weight_{number}" for number in range(1, len(families)))
        return composite_family(Mixture, numbered(families), own, False)

    def _adopt(self, components: Sequence[LifetimeDistribution], own: list[Real]) -> None:
        last = 1 - sum(own)
        if not is_traced(last) and np.any(last < -1e-12):
            raise ValueError("the weights must not add up to more than 1")
        self.components = tuple(components)
        # NaN, unlike a weight of 0, turns a search back.
        xp = array_module(last)
        self._weights = (*own, xp.where(last < -1e-12, np.nan, xp.where(last < 0, 0.0, last)))

    def _log_shares(self, log_age: Array) -> list[Array]:
        densities = self._weighted(self._each("_log_prob", log_age))
        return [density - log_sum(densities) for density in densities]

    def _log_chances_by(self, time: Real) -> list[Array]:
        return self._weighted([part.log_cdf(time) for part in self.components])

    def _mean_age(self) -> Array:
        # Quadrature of the quantile function would step over the gap between two populations.
        return self._average([part.mean for part in self.components])

    @property
    def variance(self) -> Array:
        mean = self._mean_age()
        spreads = self._average([p.variance + (p.mean - mean) ** 2 for p in self.components])
        return jnp.where(mean < np.inf, spreads, np.inf)

    def _average(self, values: list[Array]) -> Array:
        pairs = zip(self._weights, values, strict=True)
        return jnp.asarray(sum(w * jnp.where((w > 0) | (v < np.inf), v, 0.0) for w, v in pairs))

    def _weighted(self, terms: list[Array]) -> list[Array]:
        return [weight + term for weight, term in zip(self.log_weights, terms, strict=True)]

    def _largest(self, terms: list[Array]) -> Array:
        """Of the weighted terms, as a constant that keeps a sum in range."""
        largest = functools.reduce(jnp.maximum, self._weighted(terms))
        return jax.lax.stop_gradient(jnp.clip(largest, LOG_ZERO, -LOG_ZERO))

    def _log_average(self, terms: list[Array]) -> Array:
        """The weights stay out of the logs, so that one of 0 has its derivative."""
        terms = kept(terms)
        largest, total = self._largest(terms), jnp.zeros(())
        for weight, term in zip(self._weights, terms, strict=True):
            excess = floored(term) - largest
            # An absent component can be far the likeliest, and its square must not overflow.
            most = 0.4 * np.log(jnp.finfo(excess.dtype).max)
            total += weight * jnp.exp(jnp.where((weight == 0) & (excess > most), most, excess))
        return largest + jnp.log(total)

    def _log_prob(self, log_age: Array) -> Array:
        return or_impossible(self._log_average(self._each("_log_prob", log_age)))

    def _log_tail(self, log_tails: list[Array]) -> Array:
        """From the same tail of each component."""
        complement = -self._average([expm1(floored(log_tail)) for log_tail in log_tails])
        return log_chance_from(self._log_average(log_tails), complement)

    def _log_cdf(self, log_age: Array) -> Array:
        return self._log_tail(self._each("_log_cdf", log_age))

    def _log_survival(self, log_age: Array) -> Array:
        return self._log_tail(self._each("_log_survival", log_age, 0.0))

    def _log_cumulative_hazard(self, log_age: Array) -> Array:
        log_cdf = self._log_average(self._each("_log_cdf", log_age))
        alive = self._log_average(self._each("_log_survival", log_age, 0.0))
        return log_hazard_sum_from(log_cdf, alive)

    def _log_hazard(self, log_age: Array) -> Array:
        alive = [*map(floored, self._each("_log_survival", log_age, 0.0))]
        # Far out, a hazard would be lost beside the log of the survival.
        largest = self._largest(alive)
        alive = [each - largest for each in alive]
        failing = map(jnp.add, alive, self._each("_log_hazard", log_age))
        return or_impossible(self._log_average([*failing]) - self._log_average(alive))

    def _log_between(
        self, lower: tuple[Array, Array], upper: tuple[Array, Array], width: Array | None
    ) -> Array:
        # Between two populations the whole is too flat for a difference to keep its digits.
        parts = [part._log_between(lower, upper, width) for part in self.components]
        return or_impossible(self._log_average(parts))
