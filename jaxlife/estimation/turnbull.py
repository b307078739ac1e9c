"""Turnbull's estimate, as a hazard in each of the innermost intervals, here called cells.

Self-consistency steps alternate with those of the iterative convex minorant, after Wellner and
Zhan, *A hybrid algorithm for computation of the nonparametric maximum likelihood estimator from
censored data*. The first are quick for exact times, and only the second can empty a cell.
"""

import itertools
from typing import NamedTuple

import numpy as np

from jaxlife.errors import FitError
from jaxlife.runtime.arrays import Array, Booleans, Floats, Integers

_MOST_ROUNDS, _BETWEEN_LEAPS, _MOST_HALVINGS = 20_000, 16, 30
# Under both truncations there may be several peaks, and a long first step can reach a lower one.
_GENTLE_ROUNDS = 32
# A cell with so small a share of the lightest row's units has none.
_NO_UNITS = 1e-4
# Such a share outlives any cell, so that its hazard is finite.
_LEAST_SURVIVING = 1e-12
# A row with a smaller chance of being seen is on its way to none.
_LEAST_VISIBLE = 1e-6


class _Ranges(NamedTuple):
    """Each row failed in the cells ``first:last``, and could be seen in ``seen_from:seen_to``."""

    seen_from: Integers
    first: Integers
    last: Integers
    seen_to: Integers
    units: Floats
    size: int

    def mirrored(self) -> "_Ranges":
        """With time running backward, so that a cutoff is a late entry."""
        seen_from, first, last, seen_to = (self.size - each for each in self[3::-1])
        return _Ranges(seen_from, first, last, seen_to, self.units, self.size)

    def within(self, kept: Booleans) -> "_Ranges":
        """With only some cells, and only the rows that may have failed in those."""
        places = np.append(0, np.cumsum(kept))
        seen = places[self.last] > places[self.first]
        seen_from, first, last, seen_to = (places[each[seen]] for each in self[:4])
        return _Ranges(seen_from, first, last, seen_to, self.units[seen], places[-1])

    def over(self, begin: Integers, end: Integers, values: Floats) -> Floats:
        """For each cell, the sum over the rows whose range holds it."""
        return np.cumsum(self.at(begin, values) - self.at(end, values))[:-1]

    def at(self, places: Integers, values: Floats) -> Floats:
        """Sums at each boundary between cells, and at both ends."""
        return np.asarray(np.bincount(places, values, self.size + 1), float)


class _Trial(NamedTuple):
    """The likelihood at some cumulative hazards, which are those at the inner boundaries."""

    sums: Floats
    height: float
    gradient: Floats
    #: For each row, its units times the odds of outliving its interval, and its cutoff.
    outliving: Floats
    unseen: Floats

    @classmethod
    def of(cls, rows: _Ranges, mass: Floats) -> "_Trial":
        beyond = np.maximum(np.cumsum(mass[:0:-1])[::-1], _LEAST_SURVIVING * mass[:-1] + 1e-300)
        return cls.at(rows, np.cumsum(np.log1p(mass[:-1] / beyond)))

    @classmethod
    def at(cls, rows: _Ranges, sums: Floats) -> "_Trial":
        whole = np.concatenate([[0.0], sums, [np.inf]])
        entered, begun, ended, cut = (whole[each] for each in rows[:4])
        failing, visible = -np.expm1(begun - ended), -np.expm1(entered - cut)
        height = rows.units @ (np.log(failing / visible) - (begun - entered))
        failed, entering = rows.units / failing, rows.units / visible
        outliving, unseen = failed * np.exp(begun - ended), entering * np.exp(entered - cut)
        gradient = rows.at(rows.seen_from, entering) - rows.at(rows.first, failed)
        gradient += rows.at(rows.last, outliving) - rows.at(rows.seen_to, unseen)
        return cls(sums, height, gradient[1:-1], outliving, unseen)


def turnbull(*columns: Array, tolerance: float) -> tuple[Floats, Floats, Floats]:
    """The ends of each cell that has mass, and the cdf after it.

    The columns are the lower and upper bounds, the entries, the cutoffs and the counts.
    """
    starts, ends, rows = _cells(*columns)
    with np.errstate(all="ignore"):
        mass = _masses(rows, tolerance)
    shown = (ends < np.inf) & (mass > 0)
    return starts[shown], ends[shown], np.cumsum(mass)[shown]


def _cells(*columns: Array) -> tuple[Floats, Floats, _Ranges]:
    lower, upper, entry, cutoff, count = columns
    # On this axis 2i is the time values[i] itself and 2i + 1 the gap after it.
    values = np.unique(np.concatenate([lower, upper, entry, cutoff]))
    opens = 2 * np.searchsorted(values, lower) + (lower < upper)
    closes, leaves = 2 * np.searchsorted(values, upper), 2 * np.searchsorted(values, cutoff)
    enters = np.minimum(2 * np.searchsorted(values, entry) + 1, opens)
    lefts = np.unique(np.concatenate([opens, leaves[leaves < closes.max()] + 1]))
    rights = np.unique(np.concatenate([closes, enters - 1]))
    reach = rights[np.searchsorted(rights, lefts)]
    innermost = np.append(reach[1:] != reach[:-1], True)
    lefts, rights = lefts[innermost], reach[innermost]
    rows = _Ranges(
        np.searchsorted(lefts, enters),
        np.searchsorted(lefts, opens),
        np.searchsorted(rights, closes, "right"),
        np.searchsorted(rights, leaves, "right"),
        np.asarray(count, float),
        len(lefts),
    )
    return values[lefts // 2], values[rights // 2], rows


def _masses(rows: _Ranges, tolerance: float) -> Floats:
    """A step that suits late entry is slow under cutoffs, so for those it runs backward."""
    cut = bool((rows.seen_to < rows.size).any())
    if cut and not rows.seen_from.any():
        return _masses(rows.mirrored(), tolerance)[::-1]
    ways = [(1, rows), (-1, rows.mirrored())] if cut else [(1, rows)]
    mass = earlier = np.full(rows.size, 1 / rows.size)
    lost = np.zeros(rows.size, bool) if cut else _after_all_have_failed(rows)
    for rounds, (way, directed) in zip(range(1, _MOST_ROUNDS), itertools.cycle(ways)):
        if lost.any():
            mass[lost], mass[~lost] = 0.0, _masses(rows.within(~lost), tolerance)
            return mass
        by_minorant = not cut or rounds > _GENTLE_ROUNDS
        improved, at_peak = _improved(directed, mass[::way], tolerance, by_minorant)
        mass = improved[::way]
        if at_peak:
            return mass
        if cut and rounds % _BETWEEN_LEAPS == 0:
            mass = earlier = _extrapolated(rows, earlier, mass)
        lost = _in_emptied_windows(rows, mass) if cut else lost
    raise FitError("Turnbull's estimate did not converge for these data.")


def _after_all_have_failed(rows: _Ranges) -> Booleans:
    """With no cutoff, a cell that no one is seen to outlive takes all the mass that is left."""
    outlived = rows.over(rows.seen_from, rows.first, np.ones_like(rows.units)) > 0
    return np.arange(rows.size) > outlived.argmin()


def _in_emptied_windows(rows: _Ranges, mass: Floats) -> Booleans:
    """With cutoffs too, only the search shows which rows lose all chance of being seen."""
    cdf = np.append(0.0, np.cumsum(mass))
    unseen = cdf[rows.seen_to] - cdf[rows.seen_from] < _LEAST_VISIBLE
    lost = rows.over(rows.seen_from, rows.seen_to, 1.0 * unseen) > 0
    # A row that could only have failed there must be as good as unseen itself.
    kept = np.append(0, np.cumsum(~lost))
    return lost & unseen[kept[rows.last] == kept[rows.first]].all()


def _extrapolated(rows: _Ranges, earlier: Floats, mass: Floats) -> Floats:
    """In the logs, for as long as that gains. Left alone, a window empties ever more slowly."""
    growth = np.where((earlier > 0) & (mass > 0), mass / earlier, 1.0)
    height = _Trial.of(rows, mass).height
    for _ in range(_MOST_HALVINGS):
        leap, growth = mass * growth / (mass @ growth), growth**2
        if not (reached := _Trial.of(rows, leap).height) > height:
            break
        mass, height = leap, reached
    return mass


def _improved(
    rows: _Ranges, mass: Floats, tolerance: float, by_minorant: bool
) -> tuple[Floats, bool]:
    """And whether no hazard would have risen, and each that would have fallen was 0."""
    trial = _Trial.of(rows, mass)
    slopes, lightest = np.cumsum(trial.gradient[::-1])[::-1], rows.units.min()
    failures, at_risk = _expected_units(rows, trial)
    empty = failures < _NO_UNITS * lightest
    if (np.where(empty[:-1], slopes, abs(slopes)) <= tolerance * (at_risk + lightest)).all():
        return np.where(empty, 0.0, mass) / mass[~empty].sum(), True
    outliving = np.maximum(at_risk - failures[:-1], _LEAST_SURVIVING * lightest)
    sums = np.cumsum(np.log1p(failures[:-1] / outliving))
    if by_minorant:
        sums = _by_convex_minorant(rows, _Trial.at(rows, sums)).sums
    return _masses_of(sums), False


def _masses_of(sums: Floats) -> Floats:
    whole = np.concatenate([[0.0], sums, [np.inf]])
    return np.exp(-whole[:-1]) * -np.expm1(-np.diff(whole))


def _expected_units(rows: _Ranges, trial: _Trial) -> tuple[Floats, Floats]:
    """That fail in each cell, and that are at risk in each but the last, unseen ones included."""
    densities = (trial.outliving + rows.units) * np.exp(np.append(0.0, trial.sums))[rows.first]
    failures = np.maximum(rows.over(rows.first, rows.last, densities), 0) * _masses_of(trial.sums)
    joined = np.cumsum(rows.at(rows.seen_from, rows.units)[:-1] - failures) + failures
    return failures, (joined + rows.over(rows.seen_from, rows.seen_to, trial.unseen))[:-1]


def _by_convex_minorant(rows: _Ranges, start: _Trial) -> _Trial:
    """Newton's step with a diagonal Hessian, made to ascend, and shortened until it gains."""
    from scipy.optimize import isotonic_regression

    bends = start.outliving * (1 + start.outliving / rows.units)
    weights = (rows.at(rows.first, bends) + rows.at(rows.last, bends))[1:-1]
    # A boundary at which units only enter or leave has no curvature.
    weights += 1e-6 * rows.units.min()
    goal = isotonic_regression(start.sums + start.gradient / weights, weights=weights).x
    goal = np.maximum(goal, 0.0)
    for _ in range(_MOST_HALVINGS):
        trial = _Trial.at(rows, goal)
        # Near the peak, heights differ only by their rounding, but the slopes still tell.
        no_lower = trial.height >= start.height - 1e-12 * abs(start.height)
        if no_lower and (start.gradient + trial.gradient) @ (goal - start.sums) >= 0:
            return trial
        goal = (start.sums + goal) / 2
    return start
