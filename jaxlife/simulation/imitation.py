"""Simulated data sets that are censored as the real one was."""

import itertools
from collections.abc import Iterable, Iterator, Sequence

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
    size, remaining = bucket_size(data.units), iter(distributions)
    block = block_length(size)
    blocks = iter(lambda: list(itertools.islice(remaining, block)), [])
    if data.plan is not None:
        key = as_key(seed)
        for number, members in enumerate(blocks):
            indices = number * block + np.arange(block)
            batch = run_kernel(_planned, key, indices, data.plan, stacked(members, block))
            for index in range(len(members)):
                columns = (column[index] for column in (batch.lower, batch.upper, batch.count))
                replica = Lifetimes.unchecked(batch.kinds, *columns, None)
                yield _positive(replica).following(data.plan)
        return
    rng, watch = np.random.default_rng(seed), _Watch(data)
    for members in blocks:
        draws, limits = np.ones((block, size)), np.empty((len(members), data.units))
        for index in range(len(members)):
            draws[index], limits[index] = rng.standard_exponential(size), watch.limits(rng)
        lives = run_kernel(_lives_from, stacked(members, block), pad(watch.entry, size, 0.0), draws)
        yield from watch.record(lives[: len(members), : data.units], limits)


def block_length(rows: int) -> int:
    """How many data sets of so many rows to hand to a kernel at once."""
    return max(min(2**15 // rows, 64), 1)


def stacked(members: Sequence[LifetimeDistribution], length: int) -> LifetimeDistribution:
    """Distributions as one for ``vmap``, repeated up to a length that is compiled for."""
    if all(member is members[0] for member in members):
        members = members[:1]
    return jax.tree.map(lambda *leaves: np.resize(np.array(leaves, float), length), *members)


@kernel(effort=Effort.LIGHT)
def _planned(key: Array, indices: Array, plan: Plan, members: LifetimeDistribution) -> Lifetimes:
    def draw(index: Array, member: LifetimeDistribution) -> Lifetimes:
        return plan.draw(jax.random.fold_in(key, index), member).lifetimes()

    return jax.vmap(draw)(indices, members)


@kernel()
def _lives_from(members: LifetimeDistribution, entry: Array, draws: Array) -> Array:
    def lives(member: LifetimeDistribution, own: Array) -> Array:
        # Data hold no negative lifetime, so a negative threshold is conditioned away too.
        return Law(member).time_at(jax.numpy.log(member.cumulative_hazard(entry) + own))

    return jax.vmap(lives)(members, draws)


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

    def limits(self, rng: np.random.Generator) -> Floats:
        """How long each unit of one replica is watched."""
        if self.once:
            return self.exits
        times, gone = self.censoring.end, self.censoring.after
        passed = np.append(0.0, gone)[np.searchsorted(times, self.exits)]
        later = np.searchsorted(gone, passed + (1 - passed) * rng.random(len(passed)), "right")
        last = np.inf if self.exact else self.grid[-1]
        return np.where(self.failed, np.append(times, last)[later], self.exits)

    def record(self, lives: Floats, limit: Floats) -> Iterator[Lifetimes]:
        """The replicas whose lives and limits are the rows of these tables."""
        failed = lives <= limit
        if self.exact or self.once:
            lower, upper = (lives, lives) if self.exact else (self.entry, limit)
        else:
            cell = np.clip(np.searchsorted(self.grid, lives), 1, len(self.grid) - 1)
            lower, upper = self.grid[cell - 1], self.grid[cell]
        batch = Lifetimes(np.where(failed, lower, limit), np.where(failed, upper, np.inf))
        entry = self.entry if self.entry.any() else None
        for columns in zip(batch.lower, batch.upper, batch.count, strict=True):
            replica = Lifetimes.unchecked(batch.kinds, *columns, entry)
            if not self.exact:
                replica.kinds = replica.kinds_present()
            yield replica
