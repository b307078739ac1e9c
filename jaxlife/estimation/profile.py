"""The edge of the likelihood region, for one or two smooth functions of any model's parameters.

The likelihood is maximised under a spring that pulls the functions toward a goal. Wherever that
settles is exactly on the profile, since no point with the same values of them can be higher. So
no constraint is solved, and one search on the goal finds the edge.
"""

import enum
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxlife.estimation import spring
from jaxlife.estimation.maximum import Maximum, point_of
from jaxlife.models.chart import TIME_HORIZON
from jaxlife.models.quantities import Quantile, Quantity, Reliability
from jaxlife.numerics.parallel import core_count, run_all
from jaxlife.numerics.precision import Floats, Numeric, float64_scope

# Every model with a family walks these by the kernel that walks its parameters.
_USUAL_LIVES = Quantile(), Reliability()
# In standard errors, for a model that sets no horizons of its own.
_FARTHEST = 1e10
_WORTH_THREADS = 16


class Outcome(enum.Enum):
    """How a walk ended."""

    FOUND = enum.auto()
    UNBOUNDED = enum.auto()
    #: In a singularity of the likelihood, so that there is no limit either.
    SINGULAR = enum.auto()
    FAILED = enum.auto()


class Edge(NamedTuple):
    """The end of a walk."""

    #: The functions that were followed.
    values: Floats
    outcome: Outcome
    parameters: Floats


class Course:
    """What to follow: one or two of the model's values by their places, or a life at a point.

    Walks begin at the maximum, or at the parameters ``start``.
    """

    def __init__(
        self,
        maximum: Maximum,
        places: Sequence[int] = (),
        life: tuple[Quantity, float] | None = None,
        start: Floats | None = None,
    ) -> None:
        self._maximum, model = maximum, maximum.model
        peak, covariance = maximum.in_coordinates
        self._start = peak if start is None else point_of(model, start)[0]
        self._lives, pulled, at = _choice(maximum, places, life)
        self._count = len(pulled)
        shown = np.resize(places if life is None else pulled, 2)
        self._aim = spring.Aim(np.resize(pulled, 2), shown, at)
        with float64_scope():
            table = np.asarray(spring.bearings(self._lives, model, self._aim, self._start))
        self._origin, slopes = table[:, 0], table[: self._count, 1:]
        self._factor = _root_of(slopes, covariance)
        self._reach: Numeric = np.full(self._count, np.inf)
        if (horizons := model.horizons) is not None:
            self._reach = 0.85 * (horizons[list(places)] if life is None else TIME_HORIZON)

    def walk(self, direction: Numeric, root: float) -> Edge:
        """Go along a unit vector, in standard errors, until the deviance is ``root ** 2``."""
        maximum, model, count = self._maximum, self._maximum.model, self._count
        whiten, way = np.zeros((2, 2)), np.zeros(2)
        with np.errstate(all="ignore"):
            way[:count] = direction
            whiten[:count, :count] = _inverse_of_triangle(self._factor)
            horizon = min(np.min(self._reach / np.abs(self._factor @ way[:count])), _FARTHEST)
        pull = spring.Pull(
            self._origin, whiten, way, np.array([-maximum.log_likelihood, root, horizon])
        )
        points = maximum.in_coordinates[0], self._start
        with float64_scope():
            table = spring.walk(
                self._lives, model, self._aim, pull, *points, effort=model.walking_effort
            )
        ending, values, parameters, moved = np.split(
            np.asarray(table), [2, 4, 4 + len(self._start)]
        )
        return Edge(values[:count], self._outcome(ending[0], ending[1], moved), parameters)

    def _outcome(self, found: float, unbounded: float, moved: Floats) -> Outcome:
        model = self._maximum.model
        if (horizons := model.horizons) is not None:
            if (place := model.singularity) is not None and moved[place] > horizons[place] - 1:
                return Outcome.SINGULAR
            # A limit that leans on a wall is the wall's, and not the likelihood's.
            if spring.leans_on_wall(moved, horizons):
                return Outcome.UNBOUNDED
        return Outcome.FOUND if found else Outcome.UNBOUNDED if unbounded else Outcome.FAILED


def _choice(
    maximum: Maximum, places: Sequence[int], life: tuple[Quantity, float] | None
) -> tuple[tuple[Quantity, ...], list[int], Floats]:
    """The lives that the kernel holds, the places to pull among its options, and their points."""
    lives: tuple[Quantity, ...] = () if maximum.model.family is None else _USUAL_LIVES
    values, size = len(maximum.values) + maximum.model.spare, len(maximum.in_coordinates[0])
    if life is None:
        # With no third parameter the coordinates will do, and there a region is nearly round.
        whole = len(places) == size == values == 2
        return lives, [place + values * whole for place in places], _idle(maximum, lives)
    lives = lives if life[0] in lives else (life[0],)
    at = np.where([each == life[0] for each in lives], life[1], _idle(maximum, lives))
    return lives, [values + size + lives.index(life[0])], at


def _idle(maximum: Maximum, lives: tuple[Quantity, ...]) -> Floats:
    """Points at which the lives that are not pulled stay finite."""
    return np.array([maximum.model.data.first_failure if e.falling else 0.5 for e in lives])


def _root_of(slopes: Floats, covariance: Floats) -> Floats:
    """A lower triangle whose square is the covariance of what has these slopes."""
    with np.errstate(all="ignore"):
        first = slopes[0] @ covariance @ slopes[0]
        if len(slopes) == 1:
            # A spring that is soft for a wide interval would jump over a bend in the profile.
            return np.minimum(np.sqrt([[first]]), 1.0)
        # The second less its regression on the first keeps its digits however close the two are.
        share = slopes[1] @ covariance @ slopes[0] / first
        rest = slopes[1] - share * slopes[0]
        return np.array([[1.0, 0.0], [share, 1.0]]) * np.sqrt([first, rest @ covariance @ rest])


def _inverse_of_triangle(factor: Floats) -> Floats:
    inverse = np.diag(1 / factor.diagonal())
    return inverse - inverse @ np.tril(factor, -1) @ inverse if len(factor) > 1 else inverse


def walk_all(walks: Sequence[tuple[Course, Numeric, float]]) -> list[Edge]:
    """The end of each walk, given as its course, direction and root; on all cores if many."""
    workers = core_count() if len(walks) >= _WORTH_THREADS else 1
    return run_all(lambda walk: walk[0].walk(*walk[1:]), walks, workers)


def trace_region(
    maximum: Maximum, places: Sequence[int], level: float, count: int = 121
) -> tuple[Floats, Numeric]:
    """Points round the joint region of two values, NaN where none was found; and which failed."""
    course, root = Course(maximum, places), np.sqrt(-2 * np.log1p(-level))
    angles = np.linspace(0, 2 * np.pi, count)
    edges = walk_all([(course, [np.cos(angle), np.sin(angle)], root) for angle in angles])
    points = [e.values if e.outcome is Outcome.FOUND else [np.nan] * 2 for e in edges]
    return np.array(points), np.array([edge.outcome is Outcome.FAILED for edge in edges])


def prepare_walks(maximum: Maximum) -> None:
    """Have the kernels ready that a model's profile limits will need."""
    Course(maximum, [0]).walk([1.0], 1.0)
