"""Likelihood limits of many fitted tests, with all their profiles followed abreast.

It takes the steps of a single fit's path and of its survey of other branches, as far as they meet
proper maxima, or ridges that level off. Whatever meets a wall, a second branch or the jump from r*
to r is left unsettled, for a single fit.
"""

import functools
from typing import NamedTuple

import numpy as np

from jaxlife.estimation.newton import MAX_STEPS
from jaxlife.estimation.profile.path import WITHIN_HORIZON
from jaxlife.estimation.profile.penalty import first_goal
from jaxlife.models.interface import Geometry
from jaxlife.models.parameterization.single import TIME_HORIZON, horizon_from
from jaxlife.runtime.arrays import Booleans, Floats, Integers
from jaxlife.simulation.profile_points import Aims, FittedTests, Held, ProfilePoints

_MOST_GOALS, _MOST_STEPS, _TOLERANCE = 16, 40, 1e-6
# A single fit's survey goes so far along each shape, or until the root is hopeless.
_DISTANCES, _HOPELESS = (0.6, 1.2, 2.0, 3.0, 4.5, 7.0, 11.0, 17.0, 25.0), 6.0
_SAME_POINT, _SAME_ROOT = 1e-3, 1e-5


class Reach(NamedTuple):
    """How far each test's interval goes, with the lower side in the first row."""

    #: The limit, or else a value that is known to lie within it, or else NaN.
    value: Floats
    is_limit: Booleans


class _Ends(NamedTuple):
    """The last point of each path."""

    goal: Floats
    position: Floats
    root: Floats


class LikelihoodLimits:
    """Where r, or in the ``adjusted`` tests r*, reaches ``z``. The model has no spike."""

    def __init__(
        self, fitted: FittedTests, geometry: Geometry, z: float, adjusted: Booleans
    ) -> None:
        self._fitted, self._geometry, self._z, self._adjusted = fitted, geometry, z, adjusted
        self._count, self._size = fitted.estimates.shape
        self._at_peaks = functools.cache(self._peaks)
        self._surveyed = np.zeros(self._count, bool)
        # Each surveyed point's test, root and coordinates.
        self._survey = [(np.zeros(0, int), np.zeros(0), np.zeros((0, self._size)))]

    def reach(self, held: Held, ends: tuple[float, float], enough: Floats) -> Reach:
        """A side is followed only until it passes its value in ``enough``."""
        peaks = self._at_peaks(held)
        # At a low level, or with very few failures, r* can leave out the estimate itself.
        within = np.where(self._adjusted & (peaks.largest_shift >= self._z), np.nan, peaks.value)
        found = Reach(np.tile(within, (2, 1)), np.zeros((2, self._count), bool))
        for side, way in enumerate((-1.0, 1.0)):
            own = Reach(found.value[side], found.is_limit[side])
            last, points = self._follow(held, way, ends[side], enough[side], own)
            if not self._geometry.concave:
                bounded = np.flatnonzero(own.is_limit & (own.value != ends[side]))
                own.is_limit[self._branched(held, way, bounded, last, points)] = False
        return found

    def _peaks(self, held: Held) -> ProfilePoints:
        return self._fitted.maximize(np.arange(self._count), held, Aims(np.zeros(1)), 1)

    def _aims(self, held: Held, way: float, tests: Integers, start: Floats, goal: Floats) -> Aims:
        return Aims(start, goal, self._at_peaks(held).link[tests], way * self._unit(held)[tests])

    def _unit(self, held: Held) -> Floats:
        # A penalty that is soft for a wide interval would jump over a bend in the profile.
        return np.minimum(self._at_peaks(held).error, 1.0)

    def _horizon(self, held: Held) -> Floats:
        horizons = self._geometry.horizons
        assert horizons is not None
        own = np.append(horizons, TIME_HORIZON)[held.place]
        return WITHIN_HORIZON * np.asarray(horizon_from(own, self._at_peaks(held).link))

    @np.errstate(all="ignore")
    def _follow(
        self, held: Held, way: float, end: float, enough: Floats, found: Reach
    ) -> tuple[_Ends, Floats]:
        """Fill in one side, and return where each path ended."""
        count, z, farthest = self._count, self._z, self._horizon(held) / self._unit(held)
        last, points = _Ends(*np.full((3, count), np.nan)), np.zeros((count, self._size))
        goal, start = np.full(count, first_goal(z)), np.zeros_like(points)
        low, high = np.zeros(count), np.full(count, np.inf)
        shifts, slopes = np.zeros(count), np.zeros(count)
        tests = np.flatnonzero(~(way * found.value >= way * enough) & np.isfinite(farthest))
        for _ in range(_MOST_GOALS):
            aim = goal[tests]
            aims = self._aims(held, way, tests, start[tests], aim)
            here = self._fitted.maximize(tests, held, aims, _MOST_STEPS)
            # On an edge r takes the place of r*, and a point within both is within either.
            on_edge = (here.regular == 0) & (here.settled > 0)
            shift = np.where(self._adjusted[tests] & ~on_edge, here.shift, 0.0)
            short, proper = (
                z - here.root - shift,
                ((here.regular > 0) | on_edge) & (here.strayed < 1),
            )
            # A narrow interval needs as many digits of its own width.
            met = proper & (abs(short) < _TOLERANCE * min(abs(z), 1.0))
            inside = (short > 0) & (proper | ((here.root < z) & (here.settled > 0)))
            endless = inside & (here.root < z) & (aim >= farthest[tests])
            found.value[tests[met | inside]] = np.where(endless, end, here.value)[met | inside]
            found.is_limit[tests] = met | endless

            moved = here.root - last.root[tests]
            secant = np.clip((shift - shifts[tests]) / moved, -0.8, 4.0)
            slopes[tests] = np.where(abs(moved) > 1e-5, secant, slopes[tests]) * ~on_edge
            # On a ridge to infinity the Hessian says little.
            rate = np.where(on_edge, moved / (aim - last.goal[tests]), np.nan)
            rate = np.where(rate > 0, rate, here.root_rate)
            shifts[tests], points[tests] = shift, here.point
            last.goal[tests], last.position[tests], last.root[tests] = aim, here.position, here.root
            low[tests[short > 0]], high[tests[short <= 0]] = aim[short > 0], aim[short <= 0]
            proposed = aim + short / (rate * (1 + slopes[tests]))
            following = _next_goals(proposed, low[tests], high[tests])
            goal[tests] = np.minimum(following, farthest[tests])
            step = here.tangent * (goal[tests] - aim)[:, None]
            step /= np.maximum(abs(step).max(axis=1) / 2, 1.0)[:, None]
            # From far along a ridge, a search could not find its way back.
            start[tests[~on_edge]] = (here.point + step)[~on_edge]

            going = proper & np.isfinite(short) & ~(met | endless) & (goal[tests] != aim)
            if not len(tests := tests[going & ~(way * found.value >= way * enough)[tests]]):
                break
        return last, points

    def _branched(
        self, held: Held, way: float, tests: Integers, last: _Ends, points: Floats
    ) -> Integers:
        """The tests with a point in the region that lies past the limit, or leads elsewhere."""
        self._extend_survey(tests[~self._surveyed[tests]])
        owners, roots, starts = map(np.concatenate, zip(*self._survey, strict=True))
        within = np.isin(owners, tests) & (roots < last.root[owners])
        owners = owners[within]
        aims = self._aims(held, way, owners, starts[within], last.goal[owners])
        there, led = (self._fitted.maximize(owners, held, aims, n) for n in (1, _MOST_STEPS))
        joined = abs(led.point - points[owners]).max(axis=1) < _SAME_POINT
        # A ridge has no last point.
        gaps = abs(led.root - last.root[owners]) + abs(led.position - last.position[owners])
        joined |= (led.settled > 0) & (gaps < _SAME_ROOT)
        return owners[~(joined & (there.position < last.position[owners]))]

    def _extend_survey(self, tests: Integers) -> None:
        if not len(tests):
            return
        self._surveyed[tests] = True
        for place in self._geometry.ridges:
            for way in -1.0, 1.0:
                self._survey_along(Held(place), way, tests)
        if (count := int(self._at_peaks(Held(0)).initials[0])) > 1:
            owners, initial = np.tile(tests, count), np.repeat(np.arange(count), len(tests))
            aims = Aims(np.zeros(1), initial=initial)
            ends = self._fitted.maximize(owners, Held(0), aims, MAX_STEPS)
            apart = abs(ends.point).max(axis=1) > _SAME_POINT
            self._survey.append((owners[apart], ends.root[apart], ends.point[apart]))

    def _survey_along(self, held: Held, way: float, tests: Integers) -> None:
        start, last = np.zeros((len(tests), self._size)), np.zeros(len(tests))
        horizon = self._horizon(held)[tests].min()
        for distance in (each for each in _DISTANCES if each < horizon):
            aims = self._aims(held, way, tests, start, distance / self._unit(held)[tests])
            here = self._fitted.maximize(tests, held, aims, _MOST_STEPS)
            self._survey.append((tests, here.root, here.point))
            levelled = (distance > 4) & (abs(here.root - last) < 0.05)
            going = (here.root < _HOPELESS) & ~levelled
            tests, start, last = tests[going], here.point[going], here.root[going]


def _next_goals(proposed: Floats, low: Floats, high: Floats) -> Floats:
    """Newton's, where that lies within the bracket and is no great leap."""
    ceiling = np.minimum(high, 3 * low + 3)
    otherwise = np.where(high < np.inf, (low + high) / 2, ceiling)
    return np.where((low < proposed) & (proposed < ceiling), proposed, otherwise)
