"""Predictions that carry the uncertainty of the parameters, and checks against the data."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxlife.data import validation
from jaxlife.data.lifetimes import Lifetimes
from jaxlife.data.rows import collapse_ties
from jaxlife.distributions import derived
from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.distributions.interface import Law
from jaxlife.inference.discrepancy import discrepancies
from jaxlife.limits.estimate import Estimate, one_sided, tail_probability
from jaxlife.models.quantities import Reliability
from jaxlife.numerics.compiling import kernel
from jaxlife.numerics.effort import Effort
from jaxlife.numerics.padding import pad
from jaxlife.numerics.precision import Floats, run_kernel
from jaxlife.plans.base import positive_time
from jaxlife.simulation.imitation import replicas

_FLEET_SIMULATIONS, _AGES_AT_ONCE = 20_000, 64


def remaining_life(draws: LifetimeDistribution, age: Any, level: float, side: str) -> Estimate:
    """Quantiles of the further life of a unit, mixed over the draws."""
    ages, tail = Reliability().checked(age), tail_probability(level, side)
    found = run_kernel(_remaining_quantiles, draws, ages.ravel(), np.array([0.5, tail, 1 - tail]))
    value, lower, upper = found.T.reshape(3, *ages.shape)
    return Estimate.of(value, *one_sided((lower, upper), (0.0, np.inf), side), level, "predictive")


@kernel(effort=Effort.LIGHT)
def _remaining_quantiles(draws: LifetimeDistribution, ages: Array, shares: Array) -> Array:
    def for_age(age: Array) -> Array:
        def failed_within(log_time: Array) -> Array:
            return _failure_chance(draws, age, jax.numpy.exp(log_time)[:, None]).mean(axis=1)

        return jax.numpy.exp(derived.bisect(failed_within, shares))

    return jax.lax.map(for_age, ages)


@kernel(effort=Effort.LIGHT)
def _failure_chance(draws: LifetimeDistribution, age: Array, period: Array) -> Array:
    gain = draws.log_survival(age + period) - draws.log_survival(age)
    # Where survival to this age is too small to represent, failure is certain.
    return jax.numpy.where(jax.numpy.isnan(gain), 1.0, -jax.numpy.expm1(gain))


def fleet_failures(
    draws: LifetimeDistribution,
    period: float,
    ages: Any,
    count: Any,
    level: float,
    side: str,
    seed: int,
) -> Estimate:
    """The mean number of working units that fail in a period, with simulated limits."""
    period, tail = positive_time(period, "period"), tail_probability(level, side)
    ages = validation.column(ages, "age")
    count = np.ones(ages.shape) if count is None else validation.column(count, "count")
    validation.require_same_length(ages=ages, count=count)
    validation.require_times(ages, "age")
    validation.require_counts(count, "count")
    ages, count = collapse_ties([ages.ravel()], count.ravel())
    size, rng = Law(draws).shape[0], np.random.default_rng(seed)
    mean, totals = 0.0, np.zeros((-(-_FLEET_SIMULATIONS // size), size))
    for first in range(0, len(ages), _AGES_AT_ONCE):
        units = count[first : first + _AGES_AT_ONCE].astype(int)
        some = pad(ages[first : first + _AGES_AT_ONCE], _AGES_AT_ONCE, 0.0)
        chance = run_kernel(_failure_chance, draws, some[:, None], period)[: len(units)]
        mean += units @ chance.mean(axis=1)
        totals += rng.binomial(units[:, None], chance, (len(totals), *chance.shape)).sum(axis=1)
    lower, upper = np.quantile(totals, [tail, 1 - tail], method="inverted_cdf")
    return Estimate.of(
        mean, *one_sided((lower, upper), (0.0, count.sum()), side), level, "predictive"
    )


class PredictiveCheck(NamedTuple):
    """Data sets simulated from the posterior, and how the real one compares."""

    #: The share of replicas that lie farther from their distribution than the data do.
    p_value: float
    #: The share with more failures than the data, counting ties as half.
    failures_p_value: float
    replicas: list[Lifetimes]

    def __repr__(self) -> str:
        return (
            f"PredictiveCheck(p_value={self.p_value:.3f}, "
            f"failures_p_value={self.failures_p_value:.3f}, {len(self.replicas)} replicas)"
        )


def predictive_check(model: Any, draws: Floats, seed: int) -> PredictiveCheck:
    """Replicate a model's data once from each row of ``draws``, under the same censoring."""
    data, simulated = model.data, list(replicas(model, draws, seed))
    farther = np.greater_equal(
        discrepancies(model, draws, simulated), discrepancies(model, draws, [data] * len(draws))
    )
    excess: Floats = np.sign([replica.failures - data.failures for replica in simulated])
    return PredictiveCheck(float(np.mean(farther)), float((1 + excess.mean()) / 2), simulated)
