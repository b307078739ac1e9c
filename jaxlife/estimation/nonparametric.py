"""The estimate of a cdf that assumes no family: Kaplan-Meier's, or Turnbull's for intervals."""

from typing import NamedTuple

import numpy as np

from jaxlife.data.lifetimes import Kind, Lifetimes
from jaxlife.data.rows import collapse_ties
from jaxlife.errors import FitError
from jaxlife.numerics.precision import Floats, Numeric

_MAX_ROUNDS = 20_000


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
        start, end, after = _turnbull(
            *collapse_ties([lower, upper, entry, cutoff], count), tolerance=tolerance
        )
    before = np.concatenate([[0.0], after])[:-1]
    return Steps(start, end, before, after, float(entry.min()), float(cutoff.max()))


def _product_limit(
    time: Floats, failed: Numeric, count: Floats, entry: Floats
) -> tuple[Floats, Floats]:
    moments, failures = collapse_ties([time[failed]], count[failed])

    def units_from(times: Floats) -> Floats:
        order = times.argsort()
        before = np.concatenate([[0.0], count[order].cumsum()])
        return before[-1] - before[times[order].searchsorted(moments)]

    # A unit that fails at the moment it enters was at risk at that moment.
    at_risk = units_from(time) - (
        units_from(np.minimum(entry, np.nextafter(time, 0))) if entry.any() else 0
    )
    return moments, 1 - np.cumprod(1 - failures / at_risk)


def _turnbull(*columns: Floats, tolerance: float) -> tuple[Floats, Floats, Floats]:
    """Self-consistency iterations on the innermost intervals, with squared extrapolation."""
    lower, upper, entry, cutoff, count = columns
    # On this axis 2i is the time values[i] itself and 2i + 1 the gap after it.
    values = np.unique(np.concatenate([lower, upper, entry, cutoff]))
    opens, closes = (
        2 * np.searchsorted(values, lower) + (lower < upper),
        2 * np.searchsorted(values, upper),
    )
    enters = np.minimum(2 * np.searchsorted(values, entry) + 1, opens)
    leaves = 2 * np.searchsorted(values, cutoff)
    lefts = np.unique(np.concatenate([opens, leaves[leaves < closes.max()] + 1]))
    rights = np.unique(np.concatenate([closes, enters - 1]))
    reach = rights[np.searchsorted(rights, lefts)]
    innermost = np.append(reach[1:] != reach[:-1], True)
    lefts, rights = lefts[innermost], reach[innermost]
    first, last = np.searchsorted(lefts, opens), np.searchsorted(rights, closes, "right")
    seen_from, size = np.searchsorted(lefts, enters), len(lefts)
    seen_to = np.searchsorted(rights, leaves, "right")

    def improve(mass: Floats) -> tuple[Floats, float]:
        beyond = np.append(np.cumsum(mass[::-1])[::-1], 0.0)
        chance, visible = (
            np.maximum(beyond[first] - beyond[last], 1e-300),
            np.maximum(beyond[seen_from] - beyond[seen_to], 1e-300),
        )
        change = np.bincount(first, count / chance, size + 1) - np.bincount(
            last, count / chance, size + 1
        )
        # Each truncated unit stands for others that failed when they could not be seen.
        unseen = np.cumsum(np.bincount(seen_from, count / visible, size + 1)[::-1])[::-1][1:]
        unseen += np.cumsum(np.bincount(seen_to, count / visible, size + 1))[:size]
        new = mass * np.maximum(np.cumsum(change)[:size] + unseen, 0.0)
        return new / new.sum(), float(count @ np.log(chance / visible))

    mass = np.full(size, 1 / size)
    for _ in range(_MAX_ROUNDS):
        once = improve(mass)[0]
        twice, height = improve(once)
        step, bend = once - mass, twice - 2 * once + mass
        if np.abs(np.cumsum(step)).max() < tolerance:
            shown = (values[rights // 2] < np.inf) & (twice > 1e-4 / count.sum())
            return values[lefts // 2][shown], values[rights // 2][shown], np.cumsum(twice)[shown]
        stride = np.sqrt(step @ step / (bend @ bend + 1e-300))
        leap = np.maximum(mass + 2 * stride * step + stride**2 * bend, twice / 100)
        landed, new_height = improve(leap / leap.sum())
        mass = landed if new_height >= height else twice
    raise FitError("Turnbull's estimate did not converge for these data.")
