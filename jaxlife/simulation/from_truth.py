"""Fits of simulated tests that start at the truth, audited against the search from every start.

Of a user's family nothing is known, so ``fit`` climbs from many starts. One climb from the truth
nearly always ends at the same place. The full search decides wherever that climb finds no clear
maximum, and it is repeated on a sample of the rest, to learn whether this likelihood has rivals.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from jaxlife.data.rows import Rows
from jaxlife.distributions.base import Family, LifetimeDistribution
from jaxlife.distributions.interface import Structure
from jaxlife.distributions.recorded import original
from jaxlife.estimation.batched import (
    FLAT_VARIANCE,
    WORTH_ROUGH_STEPS,
    Doubts,
    guided_search,
    hasty_search,
)
from jaxlife.estimation.newton import MAX_STEPS
from jaxlife.models.lifetime import Template
from jaxlife.models.optimum import Optimum
from jaxlife.models.parameterization.builtin_defaults import defaults_for
from jaxlife.models.status import unsettled
from jaxlife.plans.base import Plan
from jaxlife.runtime.arrays import Array, Floats, Integers
from jaxlife.simulation.repeated_tests import drawn_from, estimates_and_lives, replicate
from jaxlife.simulation.sharding import Schedule

# No power of two, whose rows would compete for the same lines of the cache.
_SMALL_CHUNK = 80
# So many tests repay a kernel of their own, which leaves all but the easy ones unsettled.
_MANY = 2**15
_ENOUGH_STEPS = 25
# Each of the audit's two parts has so many tests at least, and one in so many.
_LEAST_AUDITED, _ONE_IN = 64, 512
# An end within this of the highest log-likelihood may be the highest in another test.
_NEAR_RIVAL = 3.0
# An audit reaches this many times as far down the list as its last finding.
_WIDENING = 4
_VARIANCE, _TRAVEL, _LEAD, _STATUS = -4, -3, -2, -1


def suits(family: Family) -> bool:
    """Whether it is a user's, with starts that are a blind grid and no threshold."""
    blind = defaults_for(family).is_blind
    return blind and original(family) is not family and not Structure(family).origins


class FromTruth(NamedTuple):
    """The family that is fitted, the true values of its free parameters, and any B-lives."""

    template: Template
    truth: Floats
    shares: Floats

    def measure(self, from_all_starts: bool) -> Partial:
        """The estimates, the quantiles, the three signs of doubt, and the status."""
        steps = MAX_STEPS if from_all_starts else _ENOUGH_STEPS
        return Partial(_guided, *self, np.bool_(from_all_starts), np.int32(steps))

    def hasty_measure(self) -> Partial:
        """Likewise from the truth, in a way that leaves the hardest tests unsettled."""
        return Partial(_hasty, *self)

    def table(
        self,
        key: Array,
        distribution: LifetimeDistribution,
        plan: Plan,
        count: int,
        schedule: Schedule,
        float32: bool = False,
    ) -> tuple[Floats, int]:
        """As ``likelihood_measure`` gives it, and how many fits float32 left to float64."""
        source, drawn = drawn_from(distribution, plan, count, like_sizes=True)
        small = schedule.for_uneven_work(_SMALL_CHUNK)

        def run(which: int | Integers, measure: Partial, how: Schedule, narrow: bool) -> Floats:
            return replicate(
                key, source, drawn, which, measure, how, across_processes=True, float32=narrow
            )

        def from_all_starts(places: Integers) -> Floats:
            return run(places, self.measure(True), small, False)

        first = schedule if count >= _MANY else small
        hasty = not float32 and first.chunk(plan.n, count) >= WORTH_ROUGH_STEPS
        table = run(count, self.hasty_measure() if hasty else self.measure(False), first, float32)
        again = unsettled(table[_STATUS])
        # What looks flat already goes straight to the full search.
        hopeful = again[~(table[_VARIANCE, again] >= FLAT_VARIANCE)]
        if len(hopeful) and (hasty or float32):
            table[:, hopeful] = run(hopeful, self.measure(False), small, False)

        clear = (table[_STATUS] == 0) & (table[_VARIANCE] < FLAT_VARIANCE)
        flat = np.flatnonzero((table[_STATUS] == 0) & ~clear)
        if len(doubtful := np.union1d(unsettled(table[_STATUS]), flat)):
            table[:, doubtful] = from_all_starts(doubtful)

        audit = _Audit(table, np.flatnonzero(clear), 1e-2 if float32 else 1e-6)
        while len(places := audit.wanted()):
            audit.settle(from_all_starts(places))
        return np.vstack([table[:_VARIANCE], table[_STATUS]]), len(again) * float32


class _Audit:
    """Of the first tests, and of those that head a list by doubt: flattest, or farthest."""

    def __init__(self, table: Floats, places: Integers, tolerance: float) -> None:
        self._table, self._places, self._tolerance = table, places, tolerance
        self._signs = table[_VARIANCE, places], table[_TRAVEL, places]
        self._sample = max(_LEAST_AUDITED, table.shape[1] // _ONE_IN)
        self._depth = self._sample // 2
        self._done = np.zeros(len(places), bool)

    def wanted(self) -> Integers:
        """The tests that are to be searched next."""
        chosen = np.arange(len(self._places)) < self._sample
        for sign in self._signs:
            rest = max(len(sign) - self._depth, 0)
            chosen[np.argpartition(sign, rest)[rest:] if rest else slice(None)] = True
        self._open = np.flatnonzero(chosen & ~self._done)
        return self._places[self._open]

    def settle(self, found: Floats) -> None:
        """Keep what the full search found in those, and go deeper if it is cause for doubt."""
        places = self._places[self._open]
        same = np.isclose(found[:_VARIANCE], self._table[:_VARIANCE, places], self._tolerance, 0)
        suspect = self._open[~same.all(axis=0) | (found[_LEAD] < _NEAR_RIVAL)]
        self._table[:, places], self._done[self._open] = found, True
        if len(suspect):
            ranks = [len(s) - np.searchsorted(np.sort(s), s[suspect]) for s in self._signs]
            self._depth = max(self._depth, _WIDENING * int(np.minimum(*ranks).max()))


def _guided(
    template: Template,
    truth: Array,
    shares: Array,
    from_all_starts: Array,
    steps: Array,
    rows: Rows,
) -> Array:
    likelihood = template.likelihood(rows)
    found = guided_search(likelihood, likelihood.locate(truth), from_all_starts, steps)
    return _column(template, shares, *found)


def _hasty(template: Template, truth: Array, shares: Array, rows: Rows) -> Array:
    likelihood = template.likelihood(rows)
    return _column(template, shares, *hasty_search(likelihood, likelihood.locate(truth)))


def _column(template: Template, shares: Array, optimum: Optimum, doubts: Doubts) -> Array:
    found = estimates_and_lives(template, shares, optimum)
    return jnp.concatenate([found[:-1], jnp.stack(doubts), found[-1:]])
