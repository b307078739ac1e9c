"""How the units of a data set with no plan were watched, so that replicas can be censored alike."""

import numpy as np

from jaxlife.data.lifetimes import Lifetimes
from jaxlife.estimation.nonparametric import nonparametric_cdf
from jaxlife.numerics.precision import Floats, Numeric


class Watch:
    """For data with a row for each unit.

    A survivor keeps its censoring time, and a failed unit draws a later one from the Kaplan-Meier
    estimate of the censoring. Inspected units keep their inspections.
    """

    def __init__(self, data: Lifetimes, exact: bool) -> None:
        lower, upper = data.reached, data.upper
        self.entry = np.zeros(len(lower)) if data.entry is None else data.entry
        self.cutoff = np.full(len(lower), np.inf) if data.cutoff is None else data.cutoff
        self.failed, self.exact = upper < np.inf, exact
        self.exits: Numeric = np.where(self.failed, upper, lower)
        times = [[0.0], lower, self.exits, self.entry, self.cutoff[self.cutoff < np.inf]]
        self.grid = np.unique(np.concatenate(times))
        self.once = (
            not self.exact
            and data.cutoff is None
            and bool((lower == self.entry)[self.failed].all())
        )
        cells: Numeric = np.searchsorted(self.grid, upper) - np.searchsorted(self.grid, lower)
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
        limits = np.where(self.failed, np.append(times, last)[later], self.exits)
        return np.where(self.cutoff < np.inf, self.cutoff, limits)

    def bounds(self, lives: Floats, limit: Floats) -> tuple[Floats, Floats]:
        """What would be recorded of these lives, with a replica in each row."""
        # A unit that never fails was still not watched for ever.
        limit = np.where((lives == np.inf) & (limit == np.inf), self.grid[-1], limit)
        lives = np.minimum(lives, self.cutoff)
        failed = lives <= limit
        if self.exact or self.once:
            lower, upper = (lives, lives) if self.exact else (self.entry, limit)
        else:
            cell = np.clip(np.searchsorted(self.grid, lives), 1, len(self.grid) - 1)
            lower, upper = self.grid[cell - 1], self.grid[cell]
        return np.where(failed, lower, limit), np.where(failed, upper, np.inf)
