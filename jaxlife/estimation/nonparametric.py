"""The estimate of a cdf that assumes no family: Kaplan-Meier's, or Turnbull's for intervals."""

from typing import NamedTuple

import numpy as np

from jaxlife.data.lifetimes import Kind, Lifetimes
from jaxlife.data.rows import collapse_ties
from jaxlife.estimation.turnbull import turnbull
from jaxlife.runtime.arrays import Array, Floats


class Steps(NamedTuple):
    """The cdf rises from ``before`` to ``after`` somewhere in each ``[start, end]``.

    With late entry it is conditional on reaching the age ``origin``, and with cutoffs on failing
    by ``horizon``.
    """

    start: Floats
    end: Floats
    before: Floats
    after: Floats
    origin: float
    horizon: float


def nonparametric_cdf(data: Lifetimes, tolerance: float = 1e-7) -> Steps:
    """The cdf of highest likelihood among all distributions."""
    counted = data.count > 0
    entry = np.zeros(counted.sum()) if data.entry is None else data.entry[counted]
    lower, upper, count = data.reached[counted], data.upper[counted], data.mass[counted]
    cutoff = np.full(len(entry), np.inf) if data.cutoff is None else data.cutoff[counted]
    if data.kinds == Kind.POINTS and data.cutoff is None:
        start, after = _product_limit(lower, upper < np.inf, count, entry)
        end = start
    else:
        start, end, after = turnbull(
            *collapse_ties([lower, upper, entry, cutoff], count), tolerance=tolerance
        )
    before = np.concatenate([[0.0], after])[:-1]
    return Steps(start, end, before, after, float(entry.min()), float(cutoff.max()))


def _product_limit(time: Array, failed: Array, count: Array, entry: Array) -> tuple[Floats, Floats]:
    moments, failures = collapse_ties([time[failed]], count[failed])

    def units_from(times: Array) -> Floats:
        order = times.argsort()
        before = np.concatenate([[0.0], count[order].cumsum()])
        return before[-1] - before[times[order].searchsorted(moments)]

    # A unit that fails at the moment it enters was at risk at that moment.
    at_risk = units_from(time) - (
        units_from(np.minimum(entry, np.nextafter(time, 0))) if entry.any() else 0
    )
    return np.asarray(moments), 1 - np.cumprod(1 - failures / at_risk)
