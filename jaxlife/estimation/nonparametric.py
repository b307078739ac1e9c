"""The estimate of a cdf that assumes no family: Kaplan-Meier's, or Turnbull's for intervals."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxlife.data.lifetimes import Kind, Lifetimes
from jaxlife.data.rows import collapse_ties
from jaxlife.errors import FitError
from jaxlife.runtime.arrays import Array, Floats

_MAX_ROUNDS = 20_000
_FEW_UNITS = 0.05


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


def _turnbull(*columns: Array, tolerance: float) -> tuple[Floats, Floats, Floats]:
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

    def improve(mass: Floats) -> _Round:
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
        seen = np.maximum(np.cumsum(change)[:size], 0.0)
        factor = (seen + unseen) / (mass @ (seen + unseen))
        return _Round(mass * factor, float(count @ np.log(chance / visible)), factor, mass * seen)

    mass = _self_consistent(improve, size, tolerance)
    shown = (values[rights // 2] < np.inf) & (mass > 0)
    return values[lefts // 2][shown], values[rights // 2][shown], np.cumsum(mass)[shown]


class _Round(NamedTuple):
    """Better masses; and at the old ones, the log-likelihood, each one's growth and its units."""

    mass: Floats
    height: float
    factor: Floats
    units: Floats


def _self_consistent(improve: Callable[[Floats], _Round], size: int, tolerance: float) -> Floats:
    """The masses at which none would grow, and every one that would shrink is 0.

    Left alone, a needless mass fades ever more slowly. So small ones that shrink are dropped, and
    come back if the likelihood then wants them.
    """
    mass, dropped = np.full(size, 1 / size), np.zeros(size)
    for rounds in range(1, _MAX_ROUNDS):
        once = improve(mass)
        twice, step = improve(once.mass), once.mass - mass
        small = once.units < _FEW_UNITS
        fading, wanted = (
            small & (mass > 0) & (once.factor < 1),
            (mass == 0) & (once.factor > 1 + tolerance),
        )
        steady = np.abs(np.cumsum(step)).max() < tolerance / 100
        # A mass that shrinks by less than this is at rest, unless it is too small to be any.
        leaving = fading & ((once.factor < 1 - tolerance / 100) | (once.units < 1e-4))
        if steady and not (leaving | wanted).any() and once.factor.max() < 1 + 10 * tolerance:
            return mass
        if (steady or rounds % 16 == 0) and (leaving | wanted).any():
            dropped = np.where(leaving, mass / 4, dropped)
            changed = np.where(wanted, np.maximum(dropped, 1e-12), np.where(leaving, 0.0, mass))
            if improve(changed / changed.sum()).height > once.height - 1:
                mass = changed / changed.sum()
                continue
        bend = twice.mass - 2 * once.mass + mass
        stride = np.sqrt(step @ step / (bend @ bend + 1e-300))
        leap = np.maximum(mass + 2 * stride * step + stride**2 * bend, twice.mass / 100)
        landed = improve(leap / leap.sum())
        mass = landed.mass if landed.height >= twice.height else twice.mass
    raise FitError("Turnbull's estimate did not converge for these data.")
