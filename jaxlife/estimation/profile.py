"""The edge of the likelihood region, for one or two smooth functions of any model's parameters.

The likelihood is maximised under a spring that pulls the functions toward a goal. Wherever that
settles is exactly on the profile, since no point with the same values of them can be higher. So
no constraint is solved, and one search on the goal finds the edge.
"""

import enum
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxlife.estimation import spring
from jaxlife.estimation.maximum import Maximum, point_of
from jaxlife.models.parameterization.single import TIME_HORIZON
from jaxlife.models.quantities import Quantile, Quantity, Reliability
from jaxlife.runtime.effort import Effort
from jaxlife.runtime.precision import Floats, Numeric, float64_scope
from jaxlife.runtime.threads import core_count, run_all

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
    point: Floats
    ending: spring.Ending


class Course:
    """What to follow: one or two of the model's values by their places, or a life at a point.

    Walks begin at the maximum, or at the parameters ``start``. ``adjusted`` lets them aim at r*.
    """

    def __init__(
        self,
        maximum: Maximum,
        places: Sequence[int] = (),
        life: tuple[Quantity, float] | None = None,
        start: Floats | None = None,
        adjusted: bool = False,
    ) -> None:
        self._maximum, self._model, model = maximum, maximum.model, maximum.model
        # Where compiling is most of the cost, the walks that need no adjustment share its kernel.
        self._can_adjust = adjusted or (
            model.family is not None and model.walking_effort is Effort.LEAST
        )
        if self._can_adjust:
            self._model = model = model.by_unit()  # type: ignore[assignment]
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

    def walk(self, direction: Numeric, root: float, adjusted: bool = False) -> Edge:
        """Go along a unit vector, in standard errors, until r, or else r*, is ``root``."""
        log_curvature = np.nan
        if adjusted:
            log_curvature = -np.linalg.slogdet(self._maximum.in_coordinates[1])[1]
        first = spring.first_goal(root)
        return self._persist(direction, root, self._start, first=first, log_curvature=log_curvature)

    def beyond(self, direction: Numeric, known: Edge, start: Floats) -> Edge | None:
        """A farther edge at the same deviance, on the branch through a point inside the region."""
        ending = known.ending
        edge = self._persist(
            direction, ending.root, start, first=ending.goal, floor=ending.position
        )
        farther = edge.ending.position > ending.position + 1e-6
        if edge.outcome is Outcome.FAILED:
            return edge if edge.ending.within > ending.position + 1e-2 else None
        return (
            edge
            if farther and edge.outcome is not Outcome.SINGULAR and not edge.ending.collapsed
            else None
        )

    def probe(self, distance: float, start: Floats) -> Edge:
        """The highest point with the value pulled so far; or, for 0, with no pull at all."""
        goal = abs(distance) / self._factor[0, 0]
        return self._go(
            [np.sign(distance)], np.inf, start, 1.0 * bool(distance), first=goal, goals=1
        )[0]

    def _persist(self, direction: Numeric, root: float, start: Floats, **orders: float) -> Edge:
        """A soft spring jumps over a hollow in the profile, so a lost walk tries a stiffer."""
        for tightness in 1.0, 4.0, 30.0:
            edge, start = self._go(direction, root, start, tightness, **orders)
            given_up = edge.ending.position <= orders.get("floor", -np.inf)
            if edge.outcome is not Outcome.FAILED or given_up:
                break
            orders["first"] = max(edge.ending.within, 0.1)
        return edge

    def _go(
        self,
        direction: Numeric,
        root: float,
        start: Floats,
        tightness: float,
        first: float,
        floor: float = -np.inf,
        **others: float,
    ) -> tuple[Edge, Floats]:
        """An edge, and a point that is not far outside it."""
        maximum, count, unit = self._maximum, self._count, tightness or 1.0
        whiten, way = np.zeros((2, 2)), np.zeros(2)
        with np.errstate(all="ignore"):
            way[:count] = direction
            whiten[:count, :count] = _inverse_of_triangle(self._factor) * tightness
            horizon = min(np.min(self._reach / np.abs(self._factor @ way[:count])), _FARTHEST)
        orders = spring.Orders(
            -maximum.log_likelihood, root, horizon * unit, first * unit, floor * unit, **others
        )
        pull = spring.Pull(self._origin, whiten, way, np.array(orders))
        arguments = self._model, self._aim, pull, maximum.in_coordinates[0], start
        with float64_scope():
            table = np.asarray(
                spring.walk(
                    self._lives, self._can_adjust, *arguments, effort=self._model.walking_effort
                )
            )
        head, size = len(spring.Ending._fields), len(start)
        ending = spring.Ending(
            *table[: head - 3].tolist(), *(table[head - 3 : head] / unit).tolist()
        )
        parameters, point, inner = table[head + 2 :][: 3 * size].reshape(3, size)
        outcome = self._outcome(ending, table[head + 2 + 3 * size :])
        return Edge(table[head:][:count], outcome, parameters, point, ending), inner

    def _outcome(self, ending: spring.Ending, moved: Floats) -> Outcome:
        model = self._maximum.model
        if (place := model.singularity) is not None and moved[place] > model.horizons[place] - 1:  # type: ignore[index]
            return Outcome.SINGULAR
        if ending.unbounded or (ending.found and ending.walled_off >= spring.MOST_WALLED_OFF):
            return Outcome.UNBOUNDED
        return Outcome.FOUND if ending.found else Outcome.FAILED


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


def walk_all(walk: Callable[[Any], Edge], errands: Sequence[Any]) -> list[Edge]:
    """On all cores, if they are many."""
    return run_all(walk, errands, core_count() if len(errands) >= _WORTH_THREADS else 1)


def trace_region(
    maximum: Maximum, places: Sequence[int], level: float, count: int = 121
) -> tuple[Floats, Numeric]:
    """Points round the joint region of two values, NaN where none was found; and which failed."""
    course, root = Course(maximum, places), np.sqrt(-2 * np.log1p(-level))
    angles = np.linspace(0, 2 * np.pi, count)
    edges = walk_all(lambda way: course.walk(way, root), [*np.c_[np.cos(angles), np.sin(angles)]])
    points = [e.values if e.outcome is Outcome.FOUND else [np.nan] * 2 for e in edges]
    return np.array(points), np.array([edge.outcome is Outcome.FAILED for edge in edges])


def prepare_walks(maximum: Maximum) -> None:
    """Have the kernels ready that a model's profile limits will need."""
    Course(maximum, [0], adjusted=True).walk([1.0], 1.0)
