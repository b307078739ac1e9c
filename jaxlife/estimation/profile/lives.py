"""The likelihood limits of a model's values, and of the quantities of a life."""

import math
from typing import NamedTuple

import numpy as np

from jaxlife.distributions.interface import Structure
from jaxlife.estimation.maximum import Maximum
from jaxlife.estimation.profile.branches import certified
from jaxlife.estimation.profile.constraints import (
    Constraint,
    on_coordinate,
    on_life,
    on_local_parameter,
    on_value,
)
from jaxlife.estimation.profile.path import WITHIN_HORIZON, Limit, Outcome, ProfilePath, Target
from jaxlife.models.compiled import Evaluation
from jaxlife.models.interface import Model
from jaxlife.models.lifetime import LifetimeModel
from jaxlife.models.quantities import (
    MeanIfAllFail,
    MeanLife,
    Quantile,
    Quantity,
    Reliability,
    RestrictedMean,
)
from jaxlife.models.quantity_values import predicted
from jaxlife.runtime.arrays import Array, Floats, Scalar

# The quantile of this share stands for the first life, and its complement for the last.
_OUTERMOST = 1e-9
# From a link beyond this, or an infinite one, no path can be followed.
_REMOTE = 1e4


class Bound(NamedTuple):
    """A limit's value, which means nothing unless the outcome is ``FOUND``."""

    outcome: Outcome
    value: Scalar = math.nan
    adjusted: bool = False
    #: The model's values where the limit is reached, if it is reached at a point.
    reached_at: Floats | None = None


def has_branches(model: Model, quantity: Quantity) -> bool:
    """Whether the quantity's profile can have more than one."""
    return not model.geometry.concave or quantity == MeanLife()


def value_bound(maximum: Maximum[Model], place: Scalar, target: Target) -> Bound:
    constraint = on_value(maximum.model, place)
    if place == maximum.model.geometry.spread and maximum.on_edge:
        if not target.rising:
            return Bound(Outcome.UNBOUNDED)
        constraint = on_coordinate(maximum.model, place)
    path = ProfilePath(maximum, [constraint], [1.0 if target.rising else -1.0])
    limit = path.limit(target.root, target.adjusted)
    if not maximum.model.geometry.concave:
        limit = certified(maximum, path, limit, target)
    return Bound(limit.outcome, constraint.model_values(limit.point)[place], limit.adjusted)


def life_bound(
    maximum: Maximum[LifetimeModel], quantity: Quantity, at: float, target: Target
) -> Bound:
    if (
        quantity == MeanLife()
        and not target.rising
        and (edge := _mean_if_all_fail(maximum, target.root))
    ):
        return edge
    found = life_limit(maximum, quantity, at, target)
    if isinstance(found, Bound):
        return found
    values = model_values(maximum, found.point)
    value = float(predicted(quantity, maximum.predictor, values, np.array([at]))[0])
    return Bound(found.outcome, value, found.adjusted, values)


def life_limit(
    maximum: Maximum[LifetimeModel],
    quantity: Quantity,
    at: float,
    target: Target,
    near: Limit | None = None,
    all_branches: bool = True,
) -> Limit | Bound:
    """The end of the path, which may begin ``near`` another's, or the bound if it needs none.

    A link is infinite at a time outside the support, and at a mean that does not exist.
    """
    top, constraint = quantity.range(maximum.model.family)[1], on_life(maximum, quantity, at)
    direction = [1.0 if target.rising != quantity.falling else -1.0]
    path = ProfilePath(maximum, [constraint], direction)
    thresholds = quantity.falling and bool(Structure(maximum.model.family).origins)
    if quantity == MeanLife() or thresholds:
        extremes = _extremes(maximum, target.root)
        values = np.array([value_at(maximum, quantity, at, each.point) for each in extremes])
        if target.rising and (not path.is_finite or (values == top).any()):
            return Bound(Outcome.UNBOUNDED, adjusted=target.adjusted)
        if not path.is_finite and (values < top).any():
            start = extremes[np.argmin(values)].evaluation
            path = ProfilePath(maximum, [constraint], direction, start)
            # With no finite estimate to stand on, there is nothing to adjust about.
            target = target._replace(adjusted=False)
    elif quantity in (Reliability(), RestrictedMean()) and abs(path.origin_value) > _REMOTE:
        # By this time none has failed, or all have. That need not hold throughout the region.
        start = maximum.peak
        if at > 0 and path.origin_value * direction[0] < 0:
            if (widest := _widest_life(maximum, target)) is None:
                return Bound(Outcome.FAILED)
            start = widest
            path = ProfilePath(maximum, [constraint], direction, start)
        if abs(path.origin_value) > _REMOTE:
            return Bound(
                Outcome.FOUND, value_at(maximum, quantity, at, start.point), target.adjusted
            )
        target = target._replace(adjusted=False)
    if not path.is_finite:
        estimate = value_at(maximum, quantity, at, maximum.peak.point)
        certain = estimate == top or constraint(maximum.peak.point).gradient.any() == 0
        return Bound(Outcome.FOUND if certain else Outcome.FAILED, estimate, target.adjusted)
    limit = path.limit(target.root, target.adjusted, near)
    if all_branches and has_branches(maximum.model, quantity):
        return certified(maximum, path, limit, target)
    return limit


def _widest_life(maximum: Maximum[LifetimeModel], target: Target) -> Evaluation | None:
    """Where in the region lives end last or, for a lower limit, begin first."""
    end = on_life(maximum, Quantile(), 1 - _OUTERMOST if target.rising else _OUTERMOST)
    path = ProfilePath(maximum, [end], [1.0 if target.rising else -1.0])
    if not path.is_finite:
        # No parameter moves that quantile by as much as its rounding.
        return maximum.peak
    found = path.limit(target.root)
    return None if found.outcome is Outcome.FAILED else found.evaluation


def value_at(maximum: Maximum[LifetimeModel], quantity: Quantity, at: float, point: Array) -> float:
    """The quantity at a point of the likelihood."""
    values = model_values(maximum, point)
    return float(predicted(quantity, maximum.predictor, values, np.array([at]))[0])


def model_values(maximum: Maximum[LifetimeModel], point: Array) -> Floats:
    return on_value(maximum.model, 0).model_values(point)


def _mean_if_all_fail(maximum: Maximum[LifetimeModel], root: float) -> Bound | None:
    """The mean's lower limit, if only fractions of 1 give a mean and the region reaches those.

    An edge is no interior point, about which r* could adjust.
    """
    model, bounds = maximum.model, []
    names = [name for name in Structure(model.family).fractions if name not in model.fixed]
    if not names or value_at(maximum, MeanLife(), 0.0, maximum.peak.point) < math.inf:
        return None
    for name in names:
        fraction = on_local_parameter(maximum, name)
        far = WITHIN_HORIZON * fraction.horizon
        edge = ProfilePath(maximum, [fraction], [1.0]).probe(far, maximum.peak)
        if edge.root < root:
            mean = on_life(maximum, MeanIfAllFail(), 0.0)
            along_edge = ProfilePath(maximum, [fraction, mean], [0.0, -1.0], edge.evaluation)
            if not along_edge.is_finite:
                return Bound(Outcome.FAILED)
            found = along_edge.limit(root)
            bounds.append(
                Bound(found.outcome, value_at(maximum, MeanIfAllFail(), 0.0, found.point))
            )
    return min(bounds, key=lambda bound: bound.value, default=None)


def _extremes(maximum: Maximum[LifetimeModel], root: float) -> list[Limit]:
    """Where each parameter of the life that is asked about has its limits."""
    model = maximum.model

    def limits(held: list[Constraint]) -> list[Limit]:
        paths = (ProfilePath(maximum, [each], [way]) for each in held for way in (-1.0, 1.0))
        return [path.limit(root) for path in paths if path.is_finite]

    def of_constants() -> list[Limit]:
        names = Structure(model.family).names
        return limits([on_value(model, p) for p, name in enumerate(model.sites) if name in names])

    # A time scale decides neither whether a mean exists nor where a threshold lies.
    varying = [name for name in model.coefficients if name not in Structure(model.family).scales]
    local = limits([on_local_parameter(maximum, name) for name in varying])
    return [*maximum.remembered(("extremes", root), of_constants), *local]
