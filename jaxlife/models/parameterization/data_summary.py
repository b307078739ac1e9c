"""A rough description of one data set, from which searches and priors take their units."""

from typing import NamedTuple

import numpy as np

from jaxlife.data.rows import Points, Rows
from jaxlife.models.parameterization.coordinates import Coordinate, shifted
from jaxlife.runtime.arrays import Real
from jaxlife.runtime.precision import array_module

#: A start puts no more cumulative hazard than exp(this) on the last unit.
LAST_LOG_HAZARD = 2.5


class DataSummary(NamedTuple):
    """Where the failures lie, and how widely."""

    #: The log of a time in the midst of the failures.
    log_time: Real
    #: A rough log cumulative hazard at that time.
    log_hazard_sum: Real
    #: A rough spread of log time, erring on the wide side.
    spread: Real
    #: The earliest time by which a unit is known to have failed.
    first_failure: Real
    #: The log of the latest time that a unit is known to have reached.
    log_last: Real

    @property
    def time(self) -> Real:
        return array_module(self.log_time).exp(self.log_time)

    @property
    def signed_time(self) -> Coordinate:
        """For a time that can be negative."""
        return shifted(self.time, self.time * self.spread)


def failure_bounds(rows: Rows) -> list[Points]:
    """For every failed unit, the time by which it had failed."""
    groups = [group for group in (rows.failures, rows.early) if group is not None]
    if (spans := rows.intervals) is not None:
        groups.append(Points(spans.upper, spans.log_upper, spans.weight))
    return groups


def failed_units(rows: Rows) -> Real:
    """How many units are known to have failed."""
    return sum(group.weight.sum() for group in failure_bounds(rows))


def summarize(rows: Rows) -> DataSummary:
    """Describe a data set roughly. With no failure, the survivors stand in for them."""
    failed, xp = failure_bounds(rows), array_module(rows)
    survivors = [] if rows.survivors is None else [rows.survivors]
    failures = failed_units(rows)
    units = failures + sum(group.weight.sum() for group in survivors)
    groups = failed + [g._replace(weight=g.weight * (failures == 0)) for g in survivors]

    def extreme(values: list[Real], among: list[Points]) -> Real:
        pairs = zip(values, among, strict=True)
        return xp.array([xp.where(g.weight > 0, v, -np.inf).max() for v, g in pairs]).max()

    # Simulated lifetimes can be negative where a threshold is: they have no log.
    weights = [xp.where(g.log_time > -np.inf, g.weight, 0.0) for g in groups]
    logs = [xp.where(w > 0, g.log_time, 0.0) for w, g in zip(weights, groups, strict=True)]
    pairs, total = list(zip(weights, logs, strict=True)), sum(w.sum() for w in weights)
    total = xp.where(total > 0, total, np.nan)
    centre = sum((w * x).sum() for w, x in pairs) / total
    deviation = xp.sqrt(sum((w * (x - centre) ** 2).sum() for w, x in pairs) / total)
    log_last = extreme([g.log_time for g in failed + survivors], failed + survivors)
    level = xp.log(-xp.log1p(-0.45 * xp.maximum(failures, 1) / xp.maximum(units, 1)))
    spread = xp.maximum(deviation, (log_last - centre) / LAST_LOG_HAZARD)
    first = -extreme([-g.time for g in groups], groups)
    return DataSummary(centre, level, xp.where(spread > 1e-12, spread, 1.0), first, log_last)
