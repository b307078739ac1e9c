"""Points of a profile, each found by the solver on the host."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from jaxlife.estimation.maximum import Maximum
from jaxlife.estimation.newton import NewtonState, minimize
from jaxlife.estimation.profile import constraints as held
from jaxlife.estimation.profile.constraints import Constraint
from jaxlife.estimation.profile.penalty import ConstrainedMaximum, penalized
from jaxlife.models.compiled import Evaluation
from jaxlife.models.interface import Model
from jaxlife.models.parameterization.single import horizon_from
from jaxlife.numerics.derivatives import Derivatives
from jaxlife.runtime.arrays import Array, Floats, Real, Scalar

_WALL = 100.0
_MOST_STEPS = 150
#: With more than this of the log-likelihood beyond a wall, a limit would be the wall's own.
MOST_BEYOND_WALL = 0.5
# A search will end at a known maximum if its next step lands so near that one or, since a ridge
# has no last point, if it is so little below it and has as little left to gain.
_SAME_POINT, _SAME_HEIGHT = 0.01, 1e-4


class Trial(NamedTuple):
    """All that is known at one point, whatever the goal."""

    evaluation: Evaluation
    #: In standard errors from their origin.
    constraints: list[Derivatives]
    #: The log-likelihood, less the walls that keep other parameters within their horizons.
    walled: Derivatives
    #: How much higher it would go but for the walls, by extrapolation.
    beyond_wall: float


class ProfilePoint(NamedTuple):
    """The constrained maximum for one goal."""

    goal: float
    maximum: ConstrainedMaximum
    #: The solver's last, one short step before the maximum.
    state: NewtonState
    #: Whether it is a proper maximum, and not a point on a ridge to infinity.
    regular: bool
    #: Whether a random effect's spread has gone to 0.
    without_spread: bool = False

    @property
    def trial(self) -> Trial:
        return self.state.extra

    @property
    def settled(self) -> bool:
        """Whether there is little left to gain."""
        return bool(self.state.decrement < 1e-6 and self.state.value < np.inf)

    @property
    def on_edge(self) -> bool:
        """Whether another parameter has gone to an end of its range, as a fraction does to 1."""
        ended = self.trial.beyond_wall > 0 or (self.settled and not self.regular)
        return ended or self.without_spread


class End(NamedTuple):
    """Where a search for one goal has ended, and the penalized value there."""

    evaluation: Evaluation
    value: float

    def draws(self, state: NewtonState) -> bool:
        """Whether another search for that goal is about to end there too."""
        if state.decrement < 2 * _SAME_HEIGHT and -1e-6 < state.value - self.value < _SAME_HEIGHT:
            return True
        gap = abs(state.point + state.step - self.evaluation.point).max()
        return bool(state.definite and state.length < 0.1 and gap < _SAME_POINT)


class Objective:
    """A likelihood whose constraints are measured as ``whitening @ (constraints - origin)``.

    Given ``narrowness``, a wall keeps its components from collapsing.
    """

    def __init__(
        self,
        maximum: Maximum[Model],
        constraints: Sequence[Constraint],
        origin: Floats,
        whitening: Floats,
        direction: Sequence[float],
        narrowness: Constraint | None = None,
    ) -> None:
        self._narrowness = narrowness
        if narrowness is not None:
            # A component that many failures show to be narrower still may narrow a little more.
            self._narrowest = max(narrowness(maximum.peak.point).value + 1, 0.0)
        self._maximum, self._constraints, self._direction = maximum, constraints, direction
        self._origin, self._whitening = origin.tolist(), whitening.tolist()
        self._horizons = maximum.model.geometry.horizons
        if self._horizons is not None:
            self._horizons = horizon_from(self._horizons, maximum.peak.positions)
        #: Whether a constraint has been NaN at a point that has a likelihood.
        self.met_nan = False

    def trial(self, evaluation: Evaluation, found: list[Derivatives] | None = None) -> Trial:
        """``found`` are the constraints there, if they are known."""
        found = found or [each(evaluation.point) for each in self._constraints]
        if any(math.isnan(each.value) for each in found):
            self.met_nan |= math.isfinite(evaluation.derivatives.value)
        whitened = []
        for weights in self._whitening:
            parts = [
                Derivatives(weight * (value - origin), weight * gradient, weight * hessian)
                for weight, origin, (value, gradient, hessian) in zip(
                    weights, self._origin, found, strict=True
                )
                if weight
            ]
            whitened.append(parts[0] if len(parts) == 1 else parts[0].plus(parts[1]))
        return Trial(evaluation, whitened, *self._walled(evaluation))

    def _trial_at(self, point: Array) -> Trial:
        return self.trial(*held.evaluated(self._maximum.model, self._constraints, point))

    def _walled(self, evaluation: Evaluation) -> tuple[Derivatives, float]:
        model, found, beyond_wall = self._maximum.model, evaluation.derivatives, 0.0
        if (horizons := self._horizons) is None:
            return found, beyond_wall
        moves = evaluation.positions - self._maximum.peak.positions
        for place in (abs(moves) > horizons).nonzero()[0]:
            position, way = held.on_value(model, place)(evaluation.point), np.sign(moves[place])
            depth = abs(moves[place]) - horizons[place]
            found = found.plus(_wall(depth, way * position.gradient, way * position.hessian))
            # Families near their limits as the inverse of a distance, or faster.
            beyond_wall += 3 * _WALL * depth**2 * abs(moves[place])
        if self._narrowness is not None:
            value, gradient, hessian = self._narrowness(evaluation.point)
            if value > self._narrowest:
                found = found.plus(_wall(value - self._narrowest, gradient, hessian))
        return found, beyond_wall

    def at_rest(self, trial: Trial) -> ConstrainedMaximum:
        """The peak as a point of the profile, with its tangent."""
        value, gradient, hessian = self._penalized(trial, 0.0)
        unused: list[Scalar] = [None] * 8
        state = NewtonState(trial.evaluation.point, value, gradient, hessian, *unused)
        return self._constrained(state, 0 * gradient, trial, 0.0)

    def maximize(self, goal: float, start: Trial, guess: Array | None, gain: float) -> ProfilePoint:
        """From a start or, if that is better, a guess; until so little is left to gain."""
        if guess is not None:
            other = self._trial_at(guess)
            there, here = (self._penalized(each, goal) for each in (other, start))
            if there.value < here.value and np.isfinite(there.hessian).all():
                start = other

        def near(state: NewtonState) -> bool:
            short = state.length < min(0.1, 10 * math.sqrt(gain))
            return bool(state.definite and state.decrement < gain and short)

        state = self._search(goal, start, near)
        state = state._replace(extra=state.extra or start)
        regular = near(state) or bool(state.converged)
        found = self._constrained(state, state.step * regular, state.extra, goal)
        deviance = found.deviance - 2 * min(state.extra.beyond_wall, MOST_BEYOND_WALL)
        on_edge = bool(self._maximum.model.likelihood.on_edge(found.point))
        return ProfilePoint(goal, found._replace(deviance=deviance), state, regular, on_edge)

    def end_at(self, goal: float, evaluation: Evaluation) -> End:
        return End(evaluation, self._penalized(self.trial(evaluation), goal).value)

    def end_from(self, goal: float, start: Trial, known: Sequence[End]) -> End:
        """Where the search from a start ends: at one of those that are known, or at a new one."""
        state = self._search(goal, start, lambda state: any(each.draws(state) for each in known))
        new = End((state.extra or start).evaluation, state.value)
        return next((each for each in known if each.draws(state)), new)

    def _search(
        self, goal: float, start: Trial, until: Callable[[NewtonState], bool]
    ) -> NewtonState:
        def objective(point: Floats) -> tuple[Derivatives, Trial]:
            trial = start if point is start.evaluation.point else self._trial_at(point)
            return self._penalized(trial, goal), trial

        return minimize(objective, start.evaluation.point, max_steps=_MOST_STEPS, until=until)

    def _penalized(self, trial: Trial, goal: float) -> Derivatives:
        return penalized(trial.walled, trial.constraints, [goal * way for way in self._direction])

    def _constrained(
        self, state: NewtonState, step: Array, trial: Trial, goal: float
    ) -> ConstrainedMaximum:
        highest = self._maximum.peak.derivatives.value
        return ConstrainedMaximum.at(state, step, trial.constraints, self._direction, goal, highest)


def _wall(depth: float, gradient: Array, hessian: Real) -> Derivatives:
    """What the log-likelihood gains, which is negative, at a depth with these derivatives."""
    force = 3 * _WALL * depth**2
    bend = 6 * _WALL * depth * np.outer(gradient, gradient) + force * hessian
    return Derivatives(_WALL * depth**3, force * gradient, bend).negated()
