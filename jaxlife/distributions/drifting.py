"""Lives whose cumulative hazard, or whose odds, are raised to a power, so that a ratio drifts."""

from collections.abc import Callable
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.distributions.proportional import (
    ODDS_RATIO,
    OnBaseline,
    ScaledHazard,
    SteppedHazard,
    carried_over,
    in_step,
    log_hazard_sum_of_odds,
    log_odds_from,
)
from jaxlife.numerics.logspace import log_cdf_from, softplus
from jaxlife.runtime.arrays import Array, Scalar


def powered(life: LifetimeDistribution, kind: str, log_power: Array) -> LifetimeDistribution:
    """For that kind of ratio. A life in steps has a power for each, on a last axis."""
    if isinstance(life, SteppedHazard):
        return _PoweredSteps(life.baseline, life.starts, life.log_ratios, log_power)
    return (_PoweredOdds if kind == ODDS_RATIO else _PoweredHazard)(life, log_power)


class _PoweredHazard(OnBaseline):
    pytree_data_fields = ("log_power",)

    def __init__(self, baseline: LifetimeDistribution, log_power: Array) -> None:
        self.baseline, self.log_power = baseline, log_power
        super().__init__()

    def _log_cumulative_hazard(self, log_age: Array) -> Array:
        return jnp.exp(self.log_power) * self._level(log_age)

    def _log_hazard(self, log_age: Array) -> Array:
        return self._log_pace(log_age) + jnp.expm1(self.log_power) * self._level(log_age)

    def _level(self, log_age: Array) -> Array:
        return self.baseline._log_cumulative_hazard(log_age)

    def _log_pace(self, log_age: Array) -> Array:
        return self.baseline._log_hazard(log_age) + self.log_power


class _PoweredOdds(_PoweredHazard):
    def _log_cumulative_hazard(self, log_age: Array) -> Array:
        return log_hazard_sum_of_odds(self._log_odds(log_age))

    def _log_hazard(self, log_age: Array) -> Array:
        log_failed = -softplus(-self._log_odds(log_age))
        return self._log_pace(log_age) + log_failed - log_cdf_from(self._level(log_age))

    def _log_odds(self, log_age: Array) -> Array:
        return jnp.exp(self.log_power) * log_odds_from(self._level(log_age))


class _PoweredSteps(SteppedHazard):
    """The hazard is that of a unit which has always had the current step's ratio and power.

    So no later step has a say. Which of those a unit's record holds depends on when it failed.
    """

    pytree_data_fields = ("log_powers",)

    def __init__(
        self, baseline: LifetimeDistribution, starts: Array, log_ratios: Array, log_powers: Array
    ) -> None:
        self.log_powers = log_powers
        super().__init__(baseline, starts, log_ratios)

    def _reshaped(self, change: Callable[[Scalar], Scalar], shape: tuple[int, ...]) -> Self:
        tables = jnp.broadcast_arrays(self.starts, self.log_ratios, self.log_powers)
        steps = map(jax.vmap(change, -1, -1), tables)
        return type(self)(self.baseline._reshaped(change, shape), *steps)

    def _steady(self, step: Array) -> _PoweredHazard:
        scaled = ScaledHazard(self.baseline, jnp.exp(in_step(self.log_ratios, step)))
        return _PoweredHazard(scaled, in_step(self.log_powers, step))

    def _steady_sums(self, baseline_sums: Array) -> Array:
        """Each step's steady cumulative hazard, where the baseline has these."""
        level = jnp.log(jnp.where(baseline_sums > 0, baseline_sums, 1.0)) + self.log_ratios
        return jnp.exp(jnp.where(baseline_sums > 0, jnp.exp(self.log_powers) * level, -np.inf))

    def _log_hazard(self, log_age: Array) -> Array:
        return self._steady(self._step_at(log_age))._log_hazard(log_age)

    def _log_cumulative_hazard(self, log_age: Array) -> Array:
        step, sums = self._step_at(log_age), self._sums_at_starts()[0]
        at_starts = self._steady_sums(sums)
        gains = self._steady_sums(jnp.roll(sums, -1, axis=-1)) - at_starts
        earlier = jnp.where(jnp.arange(gains.shape[-1]) < step[..., None], gains, 0.0).sum(axis=-1)
        level = self._steady(step)._log_cumulative_hazard(log_age)
        return carried_over(level, in_step(at_starts, step), earlier, 0.0)

    def _log_quantile(self, log_hazard_sum: Array) -> Array:
        return self._solved_quantile(log_hazard_sum)
