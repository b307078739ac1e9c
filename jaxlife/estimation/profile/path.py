"""The one profile loop: it moves the penalty's goal until r, or r*, reaches a cutoff."""

import copy
import enum
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxlife.estimation.maximum import Maximum
from jaxlife.estimation.profile.adjustment import LEAST_ROOT, Adjustment
from jaxlife.estimation.profile.constraints import Constraint
from jaxlife.estimation.profile.objective import (
    MOST_BEYOND_WALL,
    End,
    Objective,
    ProfilePoint,
    Trial,
)
from jaxlife.estimation.profile.penalty import STIFFNESS, first_goal
from jaxlife.models.compiled import Evaluation
from jaxlife.models.interface import Model
from jaxlife.models.parameterization.single import horizon_from
from jaxlife.runtime.arrays import Array, Floats, Scalar

_MOST_GOALS = 60
# After so many searches in a row that neither settle nor pass a known limit, a branch is given up.
_MOST_STUCK = 4
# In standard errors, for a model that sets no horizons of its own.
_FARTHEST = 1e10
#: A path ends at this share of a horizon, so that it never meets its own wall.
WITHIN_HORIZON = 0.85
# How near the root must come. A last step along the tangent leaves the square of that in r.
_TOLERANCE, _ADJUSTED_TOLERANCE = 3e-5, 1e-6
# A soft penalty jumps over a hollow in the profile, so a path that is lost tries a stiffer one.
_TIGHTNESSES = 1.0, 4.0, 30.0


class Outcome(enum.Enum):
    """How a path ended."""

    FOUND = enum.auto()
    UNBOUNDED = enum.auto()
    #: In a singularity of the likelihood, so that there is no limit either.
    SINGULAR = enum.auto()
    #: Where the quantity becomes NaN, so that any limit lies out of reach.
    UNDEFINED = enum.auto()
    FAILED = enum.auto()


class Target(NamedTuple):
    """Which limit is wanted."""

    #: Whether it lies above the estimate.
    rising: bool
    #: The root of the deviance that it has, and whether that is r*.
    root: float
    adjusted: bool


class Limit(NamedTuple):
    """The end of a path."""

    outcome: Outcome
    point: Array
    #: The likelihood at a point very near that.
    evaluation: Evaluation
    #: In standard errors along the path's direction.
    position: float
    #: The signed root of the deviance, with no adjustment.
    root: float
    #: The goal for which that point is in balance, under the softest penalty.
    goal: float
    #: Whether it is r* that reaches the cutoff there. On an edge it is r.
    adjusted: bool = False
    #: The farthest position that is known to lie within the limit.
    within: float = -math.inf
    #: Whether the branch ran into a spike before it reached the root.
    cut_short: bool = False
    #: The wall that held it, if it was let into a spike.
    narrowness: Constraint | None = None


class ProfilePath:
    """The profile of some constraints along one direction, a unit vector in standard errors.

    It begins at the peak or, if the constraints are not finite there, at another ``origin``.
    It keeps out of spikes, unless it is told how far into one it may go.
    """

    def __init__(
        self,
        maximum: Maximum[Model],
        constraints: Sequence[Constraint],
        direction: Sequence[float],
        origin: Evaluation | None = None,
    ) -> None:
        self._maximum, self._constraints, self._direction = maximum, constraints, direction
        self._from_peak, self._origin = origin is None, origin or maximum.peak
        self._narrowness: Constraint | None = None
        self._at_origin = [each(self._origin.point) for each in constraints]
        self._factor = _root_of([each.gradient for each in self._at_origin], maximum)
        moves = abs(self._factor @ direction)
        pairs = zip(constraints, self._at_origin, strict=True)
        room = [horizon_from(each.horizon, at.value) for each, at in pairs]
        self._horizon = min(WITHIN_HORIZON * min(room / moves), _FARTHEST)

    @property
    def is_finite(self) -> bool:
        """Whether the constraints can be followed from the origin at all."""
        return all(math.isfinite(each.value) for each in self._at_origin) and self._factor[0, 0] > 0

    @property
    def origin_value(self) -> Scalar:
        """Of the first constraint."""
        return self._at_origin[0].value

    def into_spike(self, narrowness: Constraint) -> "ProfilePath":
        """The same path, which lets a component narrow as far as a wall."""
        path = copy.copy(self)
        path._narrowness = narrowness
        return path

    def limit(self, root: float, adjusted: bool = False, near: Limit | None = None) -> Limit:
        """Where r, or else r*, is ``root``. The search may begin ``near`` a like path's limit."""
        if near is not None:
            path = self if near.narrowness is None else self.into_spike(near.narrowness)
            return path._persist(root, adjusted, near.evaluation, None)
        # The adjustment has no digits at the peak itself.
        goal = first_goal(max(root, 0.1) if adjusted else root) if self._from_peak else None
        return self._persist(root, adjusted, self._origin, goal)

    def beyond(self, known: Limit, start: Evaluation) -> Limit | None:
        """A farther limit at the same deviance, on the branch through a point inside the region."""
        found = self._persist(known.root, False, start, None, known.position)
        if found.outcome is Outcome.FAILED:
            return found if found.within > known.position + 1e-2 else None
        farther = found.position > known.position + 1e-6 and found.outcome is not Outcome.SINGULAR
        return found._replace(adjusted=known.adjusted) if farther else None

    def explore(
        self, known: Limit, start: Evaluation, ends: list[End]
    ) -> tuple[Evaluation, Limit | None]:
        """Where a point leads, and any farther limit, if it lies past this one or on a new branch.

        ``ends`` collects those of the branches tried for this limit, beginning with its own.
        """
        objective = self._objective(1.0)
        trial, reached = objective.trial(start), start
        if not (self._position_of(trial) > known.position or known.cut_short):
            if not ends:
                ends.append(objective.end_at(known.goal, known.evaluation))
            end = objective.end_from(known.goal, trial, ends)
            if any(end is each for each in ends):
                return end.evaluation, None
            ends.append(end)
            reached = end.evaluation
        farther = self.beyond(known, start)
        return farther.evaluation if farther else reached, farther

    def probe(self, distance: float, start: Evaluation) -> Limit:
        """The highest point with the first constraint drawn so far from its origin."""
        objective = self._objective(1.0)
        here = objective.maximize(distance / self._factor[0, 0], objective.trial(start), None, 1e-4)
        found = self._ended(Outcome.FOUND, here, 1.0)
        return found._replace(outcome=Outcome.SINGULAR) if self._on_spike(here) else found

    def _objective(self, tightness: float) -> Objective:
        whitening = tightness * _inverse_of_triangle(self._factor)
        origin = np.array([each.value for each in self._at_origin])
        held = self._constraints, origin, whitening, self._direction
        return Objective(self._maximum, *held, self._narrowness)

    def _persist(
        self,
        root: float,
        adjusted: bool,
        start: Evaluation,
        goal: float | None,
        floor: float = -math.inf,
    ) -> Limit:
        for tightness in _TIGHTNESSES:
            found, start = self._follow(root, adjusted, start, goal, floor, tightness)
            if found.outcome is not Outcome.FAILED or found.position <= floor:
                break
            goal = max(found.within, 0.1)
        return found

    def _follow(
        self,
        root: float,
        adjusted: bool,
        start: Evaluation,
        first: float | None,
        floor: float,
        tightness: float,
    ) -> tuple[Limit, Evaluation]:
        """The end of the path, and a point that is not far outside it.

        A branch that leaves the region before the position ``floor`` is given up.
        """
        objective, at_origin = self._objective(tightness), start is self._origin
        inner = objective.trial(start, self._at_origin if at_origin else None)
        goal = self._goal_from(inner, floor * tightness) if first is None else first * tightness
        guess, move = None, 1.0
        if at_origin and self._from_peak:
            guess = _moved(start.point, objective.at_rest(inner).tangent * goal)
        cutoff = _Cutoff(self._maximum, root, adjusted, self._from_peak)
        low, high, within, cut_short = -math.inf, math.inf, None, False
        outcome, tolerance = Outcome.FAILED, _ADJUSTED_TOLERANCE if adjusted else _TOLERANCE
        # Unlike r, the adjustment is off by as much as the point is, and by far more on a ridge.
        roughest = 0.0 if adjusted and not self._maximum.model.geometry.concave else 0.05
        margin, stuck = 4.0 if adjusted else 1.0, 0
        for _ in range(_MOST_GOALS):
            gain = max(min(move**2 / 4, roughest), tolerance**2)
            here = objective.maximize(goal, inner, guess, gain)
            short, rate = (-math.inf, math.nan) if self._on_spike(here) else cutoff.distance(here)
            if cutoff.is_undefined:
                break
            # A rough maximum tells on which side the limit lies only if that is not very near.
            sure = gain <= tolerance**2 or not abs(short) < margin * here.state.decrement**0.5
            if short > 0 and sure:
                low, within = goal, here
            elif sure:
                high = goal
            if sure and here.settled and cutoff.is_met(here, short, tolerance):
                outcome = Outcome.FOUND
                here = _stepped(here, short / rate) if here.regular else here
                break
            if high - low < cutoff.narrowest_bracket(short) * abs(high):
                if short == -math.inf or cutoff.met_spike:
                    # The branch runs into a spike, and its last regular point is the limit.
                    outcome, here, cut_short = Outcome.FOUND, within or here, True
                elif abs(short) < cutoff.jump:
                    outcome = Outcome.FOUND
                break
            cutoff.met_spike = short == -math.inf or (cutoff.met_spike and short > 0)
            if low > self._horizon * tightness:
                held_back = objective.met_nan and here.maximum.position < low / 2
                outcome = Outcome.UNDEFINED if held_back else Outcome.UNBOUNDED
                break
            behind = not here.maximum.position > floor * tightness
            stuck = stuck + 1 if behind and not (here.regular or here.settled) else 0
            if (behind and sure and not short > 0) or stuck == _MOST_STUCK:
                break
            following = _next_goal(goal + short / rate, low, high, goal)
            move, goal, guess = following - goal, following, None
            # The next search starts here, unless this has left the region far behind, or gone so
            # far along a ridge that it could only crawl.
            if here.regular and short > -0.5 * max(abs(root), 1.0):
                inner, guess = here.trial, _moved(here.maximum.point, here.maximum.tangent * move)
        found = self._ended(outcome, here, tightness)
        reached = -math.inf if within is None else within.maximum.position / tightness
        found = found._replace(adjusted=adjusted and not here.on_edge, within=reached)
        found = found._replace(narrowness=self._narrowness)
        if cut_short:
            # Other branches are still to be followed to the whole root.
            found = found._replace(root=root, adjusted=False, cut_short=True)
        return found, inner.evaluation

    def _position_of(self, trial: Trial) -> float:
        return float(np.dot(self._direction, [each.value for each in trial.constraints]))

    def _goal_from(self, start: Trial, floor: float) -> Scalar:
        """The goal at which a start is nearest to balance, or else just beyond a known limit."""
        position = self._position_of(start)
        if floor > -math.inf:
            return max(position, first_goal(floor))
        along = np.dot(self._direction, [each.gradient for each in start.constraints])
        weighted = self._maximum.point_covariance @ along
        multiplier = -(start.walled.gradient @ weighted) / (along @ weighted)
        return position + min(max(multiplier, 0.0), 10.0) / STIFFNESS

    def _on_spike(self, here: ProfilePoint) -> bool:
        model = self._maximum.model
        watched = model.geometry.can_collapse and self._narrowness is None
        return watched and model.compiled.report(here.state.point).collapsed

    def _ended(self, outcome: Outcome, here: ProfilePoint, tightness: float) -> Limit:
        geometry, evaluation = self._maximum.model.geometry, here.trial.evaluation
        if outcome is Outcome.FOUND and here.trial.beyond_wall >= MOST_BEYOND_WALL:
            outcome = Outcome.UNBOUNDED
        if (place := geometry.singularity) is not None and geometry.horizons is not None:
            moved = evaluation.positions[place] - self._maximum.peak.positions[place]
            outcome = Outcome.SINGULAR if moved > geometry.horizons[place] - 1 else outcome
        found, sign = here.maximum, _sign(here, self._from_peak)
        position = found.position / tightness
        goal = position + tightness * (here.goal - found.position)
        return Limit(outcome, found.point, evaluation, position, sign * found.root, goal)


class _Cutoff:
    """How far the points of one path are from the root that is wanted."""

    def __init__(self, maximum: Maximum[Model], root: float, adjusted: bool, signed: bool) -> None:
        self._maximum, self._root, self._adjusted, self._signed = maximum, root, adjusted, signed
        self._last: tuple[float, float] | None = None
        #: r* less r where it was last known, the root there, and its derivative by that root.
        self._shift, self._shift_root, self._shift_rate = 0.0, math.nan, 0.0
        #: How far that point was from its maximum, in standard errors.
        self._roughness = 0.0
        #: By how much the root may jump: where an edge begins, r* gives way to r.
        self.jump = 1e-3
        self.is_undefined = self.met_spike = False

    def distance(self, here: ProfilePoint) -> tuple[float, float]:
        """What the root still lacks, and how fast the goal makes that up."""
        root = _sign(here, self._signed) * here.maximum.root
        rate = here.maximum.deviance_rate / (2 * root)
        if not here.regular and self._last is not None:
            # On a ridge to infinity the Hessian says little.
            rate = (root - self._last[1]) / np.float64(here.goal - self._last[0])
        self._last = here.goal, root
        if not self._adjusted:
            return self._root - root, rate
        if here.on_edge:
            self.jump = 1e-3 + abs(self._shift)
            return self._root - root, rate
        if here.regular:
            self._update_shift(here)
        drift = self._shift_rate * (root - self._shift_root)
        shift = self._shift + (0.0 if math.isnan(drift) else drift)
        return self._root - root - shift, rate * (1 + self._shift_rate)

    def narrowest_bracket(self, short: float) -> float:
        """As a share of the goal. Where the root jumps, each digit takes three more searches."""
        return 1e-3 if short == -math.inf else 1e-5 if 1e-3 < abs(short) < self.jump else 1e-7

    def is_met(self, here: ProfilePoint, short: float, tolerance: float) -> bool:
        if not here.regular or here.on_edge:
            return abs(short) < 1e-5 + 1e-3 * here.trial.beyond_wall
        if self._adjusted:
            root = max(here.maximum.root, LEAST_ROOT)
            tolerance += 1e-7 / root + 1e-10 / root**3
        at_maximum = here.state.decrement < tolerance**2 or bool(here.state.settled)
        return abs(short) < tolerance and at_maximum

    def _update_shift(self, here: ProfilePoint) -> None:
        """At the point that was evaluated, since only there are the scores known."""
        maximum, trial = self._maximum, here.trial
        lost = maximum.peak.derivatives.value - trial.walled.value
        root = _sign(here, self._signed) * np.sqrt(max(2 * lost, 0.0))
        scores = maximum.model.compiled.scores(trial.evaluation)
        adjustment = maximum.remembered("adjustment", self._about_peak)
        shift = float(adjustment(scores, root, trial.constraints[0].gradient, here.state.hessian))
        if math.isnan(shift):
            self.is_undefined = abs(root) > LEAST_ROOT
            return
        roughness = math.sqrt(abs(here.state.decrement))
        # Between points that are rougher than they are far apart, a secant shows only that.
        if abs(root - self._shift_root) > max(1e-5, roughness + self._roughness):
            secant = (shift - self._shift) / (root - self._shift_root)
            self._shift_rate = min(max(secant, -0.8), 4.0)
        self._shift, self._shift_root, self._roughness = shift, root, roughness

    def _about_peak(self) -> Adjustment:
        model, peak = self._maximum.model, self._maximum.peak
        scores = model.compiled.scores(peak)
        return Adjustment.about(scores, peak.derivatives.hessian, model.likelihood.failures)


def _sign(here: ProfilePoint, from_peak: bool) -> float:
    return -1.0 if from_peak and here.goal < 0 else 1.0


def _stepped(here: ProfilePoint, move: float) -> ProfilePoint:
    """Along the tangent, for a very small move of the goal."""
    found = here.maximum
    if not np.abs(move * found.tangent).max() < 1e-3:
        return here
    moved = found._replace(
        point=found.point + move * found.tangent,
        position=found.position + move * found.position_rate,
        deviance=found.deviance + move * found.deviance_rate,
    )
    return here._replace(maximum=moved)


def _moved(point: Array, step: Array) -> Array:
    """By no more than a moderate distance."""
    return point + step / max(np.abs(step).max() / 2, 1.0)


def _next_goal(proposed: float, low: float, high: float, last: float) -> float:
    """Newton's, if that lies within the bracket and is no great leap."""
    known = low if low > -math.inf else min(last, high)
    ceiling = min(high, 3 * max(known, 0.0) + 3)
    bottom = low if low > -math.inf else min(known - 3, 0.0) if known < 1e-2 else 0.0
    if bottom < proposed < ceiling:
        return proposed
    return (bottom + high) / 2 if high < math.inf else ceiling if low > -math.inf else last


def _root_of(gradients: list[Array], maximum: Maximum[Model]) -> Floats:
    """A lower triangle whose square is the covariance of what has these gradients."""
    covariance = maximum.point_covariance
    first = gradients[0] @ covariance @ gradients[0]
    if len(gradients) == 1:
        # A penalty that is soft for a wide interval would jump over a bend in the profile.
        return np.minimum(np.sqrt([[first]]), 1.0)
    # The second less its regression on the first keeps its digits however close the two are.
    share = gradients[1] @ covariance @ gradients[0] / first
    rest = gradients[1] - share * gradients[0]
    return np.array([[1.0, 0.0], [share, 1.0]]) * np.sqrt([first, rest @ covariance @ rest])


def _inverse_of_triangle(factor: Floats) -> Floats:
    inverse = np.diag(1 / factor.diagonal())
    return inverse - inverse @ np.tril(factor, -1) @ inverse if len(factor) > 1 else inverse
