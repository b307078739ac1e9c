"""How the units of a data set with no plan were watched, so that replicas can be censored alike."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np

from jaxlife.data.lifetimes import Lifetimes
from jaxlife.data.subjects import has_unfinished_steps
from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.distributions.interface import LogFunctions
from jaxlife.estimation.nonparametric import nonparametric_cdf
from jaxlife.runtime.arrays import Array, Floats
from jaxlife.runtime.precision import array_module

# Conditions with so many units on average, as in an accelerated test, keep their own censoring.
_UNITS_FOR_A_GROUP = 4


class CensoringPattern:
    """For data with a row for each unit.

    A survivor keeps its censoring time, and a failed unit draws a later one from the Kaplan-Meier
    estimate of the censoring. Inspected units keep their inspections, and are also seen as they
    enter and as they leave.
    """

    def __init__(self, data: Lifetimes, exact: bool) -> None:
        lower, upper = data.reached, data.upper
        self.entry = np.zeros(len(lower)) if data.entry is None else data.entry
        self.cutoff = np.full(len(lower), np.inf) if data.cutoff is None else data.cutoff
        self.failed, self.exact = upper < np.inf, exact
        self.exits: Array = np.where(self.failed, upper, lower)
        times = [[0.0], lower, self.exits, self.entry, self.cutoff[self.cutoff < np.inf]]
        self.grid = np.unique(np.concatenate(times))
        self.once = (
            not self.exact
            and data.cutoff is None
            and bool((lower == self.entry)[self.failed].all())
        )
        if not self.exact and not self.once:
            self.grid = self._inspections(lower[self.failed], upper[self.failed])
        withdrawals = Lifetimes.right_censored(
            np.maximum(self.exits, 1e-300), failed=~self.failed, entry=self.entry
        )
        self.censoring = nonparametric_cdf(withdrawals)

    def _inspections(self, lower: Array, upper: Array) -> Floats:
        """A time within a failure's interval was at most another unit's entry or withdrawal."""
        begun = np.searchsorted(np.sort(lower), self.grid)
        ended = np.searchsorted(np.sort(upper), self.grid, "right")
        within = self.grid[begun > ended]
        seen = [lower[lower != self.entry[self.failed]], upper, self.cutoff]
        if (lower == upper).any() or np.isin(np.concatenate(seen), within).any():
            raise ValueError(
                "data like these cannot be simulated: their intervals follow no common "
                "schedule of inspections, and they have no plan"
            )
        return np.setdiff1d(self.grid, within)

    def limits(self, draws: Array) -> Array:
        """How long each unit of one replica is watched, from a uniform draw for each. Traceable."""
        if self.once:
            return self.exits
        xp, times, gone = array_module(draws), self.censoring.end, self.censoring.after
        passed = np.append(0.0, gone)[np.searchsorted(times, self.exits)]
        later = xp.searchsorted(gone, passed + (1 - passed) * draws, "right")
        last = np.inf if self.exact else self.grid[-1]
        limits = xp.where(self.failed, xp.asarray(np.append(times, last))[later], self.exits)
        return xp.where(self.cutoff < np.inf, self.cutoff, limits)

    def bounds(self, lives: Array, limit: Array) -> tuple[Floats, Floats]:
        """What would be recorded of these lives, with a replica in each row. Traceable."""
        xp = array_module(lives, limit)
        # A unit that never fails was still not watched for ever.
        limit = xp.where((lives == np.inf) & (limit == np.inf), self.grid[-1], limit)
        lives = xp.minimum(lives, self.cutoff)
        failed = lives <= limit
        if self.exact or self.once:
            lower, upper = (lives, lives) if self.exact else (self.entry, limit)
        else:
            cell = xp.clip(xp.searchsorted(self.grid, lives), 1, len(self.grid) - 1)
            lower = xp.maximum(xp.asarray(self.grid)[cell - 1], self.entry)
            upper = xp.minimum(xp.asarray(self.grid)[cell], limit)
        return xp.where(failed, lower, limit), xp.where(failed, upper, np.inf)


def censoring_patterns(
    units: Lifetimes, exact: bool, columns: Sequence[str]
) -> list[tuple[Array, CensoringPattern]]:
    """The places of each group of units that shares its censoring, and how that was watched."""
    groups = [np.arange(len(units))]
    if columns:
        conditions = units.covariates.only(columns)  # type: ignore[union-attr]
        if has_unfinished_steps(conditions, units.lower):
            conditions = conditions.by_step()[1].rows((slice(None), 0))
        numbers = conditions.groups()
        if (count := numbers.max() + 1) * _UNITS_FOR_A_GROUP <= len(units):
            groups = [np.flatnonzero(numbers == each) for each in range(count)]
    return [(rows, CensoringPattern(units[rows], exact)) for rows in groups]


def entry_ages(units: Lifetimes, exact: bool) -> Floats:
    """Those that ``lives_within`` conditions on.

    No failure time is negative, but a unit found failed at its first inspection may have any.
    """
    entry = np.zeros(len(units)) if units.entry is None else units.entry
    return np.where((entry > 0) | exact, entry, -np.inf)


def lives_within(
    life: LifetimeDistribution, entry: Array, cutoff: Array | None, draws: Array
) -> Array:
    """Lifetimes between each unit's entry and its cutoff, from standard exponential draws."""
    start = life.cumulative_hazard(entry)
    if cutoff is not None:
        room = jnp.expm1(start - life.cumulative_hazard(cutoff))
        draws = jnp.where(cutoff < np.inf, -jnp.log1p(-jnp.expm1(-draws) * room), draws)
    return LogFunctions(life).time_at(jnp.log(start + draws))
