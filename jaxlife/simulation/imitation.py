"""Simulated data sets that are censored as the real one was."""

from collections.abc import Iterable, Iterator

import jax
import numpy as np
from jax import Array

from jaxlife.data.lifetimes import Kind, Lifetimes
from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.distributions.interface import Law
from jaxlife.estimation.nonparametric import nonparametric_cdf
from jaxlife.numerics.compiling import kernel
from jaxlife.numerics.effort import Effort
from jaxlife.numerics.keys import as_key
from jaxlife.numerics.padding import bucket_size, pad
from jaxlife.numerics.precision import Floats, run_kernel
from jaxlife.plans.base import Plan

MOST_UNITS = 200_000


def replicas(
    data: Lifetimes, distributions: Iterable[LifetimeDistribution], seed: int
) -> Iterator[Lifetimes]:
    """One data set from each distribution.

    Without a plan, a survivor keeps its censoring time and a failed unit draws a later one from
    the Kaplan-Meier estimate of the censoring. Inspected units keep their inspections.
    """
    if data.units > MOST_UNITS:
        raise ValueError(f"simulating data like these is limited to {MOST_UNITS:,} units")
    if data.plan is not None:
        key = as_key(seed)
        for index, distribution in enumerate(distributions):
            replica = run_kernel(_planned, key, index, data.plan, distribution)
            yield _positive(replica).following(data.plan)
        return
    rng, watch = np.random.default_rng(seed), _Watch(data)
    size = bucket_size(data.units)
    for distribution in distributions:
        draws = rng.standard_exponential(size)
        lives = run_kernel(_lives_from, distribution, pad(watch.entry, size, 0.0), draws)
        yield watch.record(lives[: data.units], rng)


@kernel(effort=Effort.LIGHT)
def _planned(key: Array, index: int, plan: Plan, distribution: LifetimeDistribution) -> Lifetimes:
    return plan.draw(jax.random.fold_in(key, index), distribution).lifetimes()


@kernel(effort=Effort.LIGHT)
def _lives_from(distribution: LifetimeDistribution, entry: Array, draws: Array) -> Array:
    # Data hold no negative lifetime, so a negative threshold is conditioned away too.
    return Law(distribution).time_at(jax.numpy.log(distribution.cumulative_hazard(entry) + draws))


def _positive(data: Lifetimes) -> Lifetimes:
    if (data.upper <= 0).any():
        raise ValueError("the distribution's negative threshold gives lifetimes below 0")
    return data


class _Watch:
    """How each unit of a data set was watched."""

    def __init__(self, data: Lifetimes) -> None:
        repeats = data.count.astype(int)
        lower, upper = np.repeat(data.reached, repeats), np.repeat(data.upper, repeats)
        self.entry = np.zeros(len(lower)) if data.entry is None else np.repeat(data.entry, repeats)
        self.failed, self.exact = upper < np.inf, data.kinds == Kind.POINTS
        self.exits = np.where(self.failed, upper, lower)
        self.grid = np.unique(np.concatenate([[0.0], lower, self.exits, self.entry]))
        self.once = not self.exact and bool((lower == self.entry)[self.failed].all())
        cells = np.searchsorted(self.grid, upper) - np.searchsorted(self.grid, lower)
        if not self.exact and (
            (lower == upper).any() or not (self.once or (cells[self.failed] == 1).all())
        ):
            raise ValueError(
                "data like these cannot be simulated: their intervals follow no common "
                "schedule of inspections, and they have no plan"
            )
        withdrawals = Lifetimes.right_censored(
            np.maximum(self.exits, 1e-300), failed=~self.failed, entry=self.entry
        )
        self.censoring = nonparametric_cdf(withdrawals)

    def record(self, lives: Floats, rng: np.random.Generator) -> Lifetimes:
        limit = self.exits
        if not self.once:
            times, gone = self.censoring.end, self.censoring.after
            passed = np.append(0.0, gone)[np.searchsorted(times, self.exits)]
            later = np.searchsorted(gone, rng.uniform(passed, 1.0), "right")
            last = np.inf if self.exact else self.grid[-1]
            limit = np.where(self.failed, np.append(times, last)[later], self.exits)
        failed = lives <= limit
        if self.exact or self.once:
            lower, upper = (lives, lives) if self.exact else (self.entry, limit)
        else:
            cell = np.clip(np.searchsorted(self.grid, lives), 1, len(self.grid) - 1)
            lower, upper = self.grid[cell - 1], self.grid[cell]
        return Lifetimes(
            np.where(failed, lower, limit), np.where(failed, upper, np.inf), entry=self.entry
        )
