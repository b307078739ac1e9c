"""Lifetimes built from other lifetimes, for use in ``observe``."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.distributions.checks import require_distribution
from jaxlife.numerics.logspace import log_cdf_from, log_hazard_sum_from, swap_tails
from jaxlife.numerics.precision import Numeric, as_real, is_traced, log_of_time

# Stands for the log of 0, where a component has not started, without making gradients NaN.
_NOTHING = -1e30


def _log_sum(terms: Sequence[Numeric]) -> Array:
    return jax.nn.logsumexp(jnp.maximum(jnp.stack(jnp.broadcast_arrays(*terms)), _NOTHING), axis=0)


def _or_impossible(log_value: Array) -> Array:
    return jnp.where(log_value < _NOTHING / 2, -np.inf, log_value)


class _Combination(LifetimeDistribution):
    pytree_data_fields: tuple[str, ...] = ("components",)

    def __init__(self, components: Sequence[LifetimeDistribution]) -> None:
        self.components = tuple(components)
        if not self.components:
            raise ValueError(f"{type(self).__name__} needs at least one distribution")
        for component in self.components:
            require_distribution(component)
            if not is_traced(component._origin) and np.any(component._origin < 0):
                raise ValueError("a component's threshold must not be negative")
        super().__init__()

    def _each(self, function: str, log_age: Numeric, before: float = _NOTHING) -> list[Array]:
        """A log function of every component, which may start later than the whole."""
        places = [part._locate(jnp.exp(log_age), log_age) for part in self.components]
        return [
            jnp.where(inside, getattr(part, function)(age), before)
            for part, (inside, age) in zip(self.components, places, strict=True)
        ]

    @property
    def _log_scale(self) -> Numeric:
        scales = jnp.broadcast_arrays(*(part._log_scale for part in self.components))
        return jnp.stack(scales).min(axis=0)


class CompetingRisks(_Combination):
    """The first of several independent failure modes, when the data do not say which it was.

    >>> from jaxlife import Exponential
    >>> print(f"{CompetingRisks([Exponential(1.0), Exponential(2.0)]).hazard(5.0):.1f}")
    3.0
    """

    def _log_hazard(self, log_age: Numeric) -> Array:
        return _or_impossible(_log_sum(self._each("_log_hazard", log_age)))

    def _log_cumulative_hazard(self, log_age: Numeric) -> Array:
        return _log_sum(self._each("_log_cumulative_hazard", log_age))


class Mixture(_Combination):
    """Units drawn from several populations. The last axis of ``weights`` adds up to 1."""

    pytree_data_fields = ("log_weights",)

    def __init__(self, components: Sequence[LifetimeDistribution], weights: Any) -> None:
        if isinstance(weights, list | tuple) and is_traced(weights):
            weights = jnp.stack(jnp.broadcast_arrays(*weights), axis=-1)
        weights = as_real(weights)
        if np.shape(weights)[-1:] != (len(components),):
            raise ValueError(f"{len(components)} components need as many weights on the last axis")
        if not is_traced(weights) and not (
            np.all(weights >= 0) and np.allclose(weights.sum(-1), 1)
        ):
            raise ValueError("the weights must not be negative, and must add up to 1")
        self.log_weights = tuple(log_of_time(weights[..., i]) for i in range(len(components)))
        super().__init__(components)

    def _weighted(self, terms: list[Array]) -> list[Array]:
        return [weight + term for weight, term in zip(self.log_weights, terms, strict=True)]

    def _log_prob(self, log_age: Numeric) -> Array:
        return _or_impossible(_log_sum(self._weighted(self._each("_log_prob", log_age))))

    def _log_cumulative_hazard(self, log_age: Numeric) -> Array:
        log_cdf = _log_sum(self._weighted(self._each("_log_cdf", log_age)))
        return log_hazard_sum_from(
            log_cdf, _log_sum(self._weighted(self._each("_log_survival", log_age, 0.0)))
        )

    def _log_hazard(self, log_age: Numeric) -> Array:
        alive = self._weighted(self._each("_log_survival", log_age, 0.0))
        total, hazards = _log_sum(alive), self._each("_log_hazard", log_age)
        return _or_impossible(
            _log_sum([(a - total) + h for a, h in zip(alive, hazards, strict=True)])
        )

    def _log_between(self, lower: Any, upper: Any, width: Numeric) -> Array:
        # Between two populations the whole is too flat for a difference to keep its digits.
        parts = [part._log_between(lower, upper, width) for part in self.components]
        return _or_impossible(_log_sum(self._weighted(parts)))


class LimitedFailure(_Combination):
    """A population of which only ``fraction`` can fail: the cdf is ``fraction`` times the base's.

    >>> from jaxlife import Weibull
    >>> print(f"{LimitedFailure(Weibull(1.0, 2.0), 0.25).survival(100.0):.2f}")
    0.75
    """

    pytree_data_fields = ("fraction",)

    def __init__(self, base: LifetimeDistribution, fraction: Numeric) -> None:
        self.fraction = as_real(fraction)
        if not is_traced(fraction) and not np.all((self.fraction > 0) & (self.fraction <= 1)):
            raise ValueError(f"the fraction that can fail must lie in (0, 1], not {fraction!r}")
        super().__init__([base])

    def _log_prob(self, log_age: Numeric) -> Array:
        return jnp.log(self.fraction) + self._each("_log_prob", log_age, -np.inf)[0]

    def _log_cumulative_hazard(self, log_age: Numeric) -> Array:
        log_share = jnp.log(self.fraction)
        alive = [
            log_of_time(1 - self.fraction),
            log_share + self._each("_log_survival", log_age, 0.0)[0],
        ]
        return log_hazard_sum_from(log_share + self._each("_log_cdf", log_age)[0], _log_sum(alive))

    def _log_between(self, lower: Any, upper: Any, width: Numeric) -> Array:
        return jnp.log(self.fraction) + self.components[0]._log_between(lower, upper, width)

    def _log_quantile(self, log_hazard_sum: Numeric) -> Array:
        log_cdf = log_cdf_from(log_hazard_sum) - jnp.log(self.fraction)
        level = swap_tails(jnp.log(-jnp.where(log_cdf < 0, log_cdf, -1.0)))
        return jnp.where(log_cdf < 0, jnp.log(self.components[0]._time_at(level)), np.inf)

    def log_cdf(self, value: Numeric) -> Array:
        return jnp.log(self.fraction) + self.components[0].log_cdf(value)

    def log_survival(self, value: Numeric) -> Array:
        return jnp.where(
            as_real(value) == np.inf, log_of_time(1 - self.fraction), super().log_survival(value)
        )

    def _mean_age(self) -> Array:
        return jnp.where(self.fraction < 1, np.inf, self.components[0].mean)

    @property
    def variance(self) -> Array:
        return jnp.where(self.fraction < 1, np.inf, self.components[0].variance)
