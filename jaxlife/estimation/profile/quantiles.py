"""A B-life's limit: the time at which the reliability's limit crosses the share.

So the two agree, no quantile is differentiated, and a B-life past a plateau is no special case.
The point that gives the reliability's limit at one time has a B-life, which is the next time to
try. That is Dinkelbach's iteration, from *On nonlinear fractional programming*.
"""

import math
from collections.abc import Callable

import numpy as np

from jaxlife.distributions.interface import Structure
from jaxlife.estimation.maximum import Maximum
from jaxlife.estimation.profile.constraints import on_life
from jaxlife.estimation.profile.lives import (
    Bound,
    life_bound,
    life_limit,
    model_values,
    value_at,
)
from jaxlife.estimation.profile.path import WITHIN_HORIZON, Limit, Outcome, Target
from jaxlife.models.lifetime import LifetimeModel
from jaxlife.models.parameterization.coordinates import LOG
from jaxlife.models.parameterization.single import TIME_HORIZON
from jaxlife.models.quantities import Quantile, Quantity, Reliability
from jaxlife.models.quantity_values import predicted

_MOST_TIMES, _MOST_BRANCHES = 60, 6
# As shares of the distance from the estimate: along one branch, and between two searches.
_TOLERANCE, _AGREEMENT = 1e-6, 1e-5


def quantile_bound(maximum: Maximum[LifetimeModel], share: float, target: Target) -> Bound:
    if maximum.model.geometry.concave:
        # There the quantile is a closed form with one branch, and holding it is the same thing.
        return life_bound(maximum, Quantile(), share, target)
    search = _Crossing(maximum, share, target)
    if search.estimate == math.inf and target.rising:
        return Bound(Outcome.UNBOUNDED, adjusted=target.adjusted)
    return search.over_all_branches()


def first_calls(
    maximum: Maximum[LifetimeModel], quantity: Quantity, at: float
) -> list[Callable[[], object]]:
    """A call of each kernel that a quantity's limits need, in a model that is not concave."""
    held = Reliability() if quantity == Quantile() else quantity
    return [
        lambda: on_life(maximum, held, at)(np.zeros(len(maximum.values))),
        lambda: predicted(quantity, maximum.predictor, maximum.values, np.array([at], float)),
    ]


class _Crossing:
    """Times are positions: their logs or, if they can be negative, the like."""

    def __init__(self, maximum: Maximum[LifetimeModel], share: float, target: Target) -> None:
        self._maximum, self._share, self._target = maximum, share, target
        summary = maximum.model.likelihood.parameterization.summary
        self._time = summary.signed_time if Structure(maximum.model.family).signed else LOG
        self.estimate = value_at(maximum, Quantile(), share, maximum.peak.point)
        start = self.estimate if self.estimate < math.inf else np.exp(summary.log_last)
        self.first = float(self._time.position(start))

    def over_all_branches(self) -> Bound:
        """Along one branch each limit starts from the last. Only then are all of them searched."""
        bound, position = self._solved(self.first, False)
        outward = 1.0 if self._target.rising else -1.0
        # With r* every branch takes its cutoff from the first, so none can be followed alone.
        for _ in range(0 if self._target.adjusted else _MOST_BRANCHES):
            if bound.reached_at is None:
                break
            found, gap = self._gap(position, None, True)
            if not (isinstance(found, Limit) and math.isfinite(gap)):
                break
            if outward * gap <= _AGREEMENT * self._distance(position, gap):
                return bound
            bound, position = self._solved(position + gap, False, found)
        return self._solved(position, True)[0]

    def _distance(self, position: float, gap: float) -> float:
        return min(abs(position - self.first) + 1e-3 * abs(gap), 1.0)

    def _solved(
        self, position: float, thorough: bool, near: Limit | None = None
    ) -> tuple[Bound, float]:
        """The bound, and the position at which it was settled."""
        low, high, stride = -math.inf, math.inf, 1.0
        last, last_level = None, math.nan
        # Still farther out, a path from the peak would only lose its way.
        earliest, latest = (self.first + way * WITHIN_HORIZON * TIME_HORIZON for way in (-1, 1))
        for _ in range(_MOST_TIMES):
            found, gap = self._gap(position, None if thorough else near, thorough)
            if found.outcome in (Outcome.FAILED, Outcome.SINGULAR):
                return Bound(found.outcome), position if thorough else self.first
            near = found if isinstance(found, Limit) and found.outcome is Outcome.FOUND else None
            low, high = (position, high) if gap > 0 else (low, position)
            distance = self._distance(position, gap)
            tolerance = distance * (_AGREEMENT if thorough and last is None else _TOLERANCE)
            if near is not None and near.cut_short and math.isfinite(gap):
                # Where a branch meets a spike is known only roughly.
                tolerance = math.inf
            if abs(gap) <= tolerance or high - low <= tolerance:
                position += gap if abs(gap) <= tolerance else 0.0
                reached = None if near is None else model_values(self._maximum, near.point)
                life = self._time.value(position)
                return Bound(Outcome.FOUND, life, found.adjusted, reached), position
            if gap == math.inf and high == math.inf and near is not None:
                # Once the reliability's limit has levelled off short of the share, it stays so.
                level = self._level(position, near)
                if abs(level - last_level) < 1e-9 or (self._target.rising and not near.adjusted):
                    return Bound(Outcome.FOUND, math.inf, found.adjusted), position - stride / 2
                last_level = level
            if not earliest < position < latest:
                outward = (position > self.first) == self._target.rising
                outcome = Outcome.UNBOUNDED if outward else Outcome.FOUND
                return Bound(outcome, math.copysign(math.inf, gap), found.adjusted), position
            following = position + gap
            if last is not None and math.isfinite(gap + last[1]) and gap != last[1]:
                # The secant's slope is near -1. Far from that, the plain step is only hastened.
                slope = (gap - last[1]) / (position - last[0])
                following = position - gap / min(slope, -0.25)
            # A gap that is much wider than the bracket shows a jump, which only halving finds.
            if not low < following < high or abs(gap) > 4 * (high - low):
                bracketed = high - low < math.inf
                following = (low + high) / 2 if bracketed else position + math.copysign(stride, gap)
                stride *= 2
            last, position = (position, gap), min(max(following, earliest), latest)
        return Bound(Outcome.FAILED), self.first

    def _gap(
        self, position: float, near: Limit | None, thorough: bool
    ) -> tuple[Limit | Bound, float]:
        """The reliability's limit at a time, and how much later its point has the B-life."""
        time, outward = float(self._time.value(position)), 1.0 if self._target.rising else -1.0
        found = life_limit(self._maximum, Reliability(), time, self._target, near, thorough)
        if found.outcome is Outcome.FAILED and not thorough:
            return self._gap(position, None, True)
        if found.outcome is not Outcome.FOUND:
            return found, outward * math.inf
        if isinstance(found, Bound):
            # Nothing can fail so early.
            return found, math.inf
        life = value_at(self._maximum, Quantile(), self._share, found.point)
        gap = float(self._time.position(life)) - position
        return (Bound(Outcome.FAILED) if math.isnan(gap) else found), gap

    def _level(self, position: float, limit: Limit) -> float:
        time = float(self._time.value(position))
        return on_life(self._maximum, Reliability(), time)(limit.point).value
