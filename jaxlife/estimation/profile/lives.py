"""The likelihood limits of a model's values, and of the quantities of a life."""

import math
from typing import NamedTuple

import numpy as np

from jaxlife.distributions.interface import Structure
from jaxlife.estimation.maximum import Maximum
from jaxlife.estimation.profile.branches import certified
from jaxlife.estimation.profile.constraints import on_life, on_value
from jaxlife.estimation.profile.path import Limit, Outcome, ProfilePath
from jaxlife.models.interface import Model
from jaxlife.models.lifetime import LifetimeModel
from jaxlife.models.quantities import MeanLife, Quantity, predicted


class Aim(NamedTuple):
    """Which limit is wanted."""

    #: Whether it lies above the estimate.
    rising: bool
    #: The root of the deviance that it has, and whether that is r*.
    root: float
    adjusted: bool


class Bound(NamedTuple):
    """A limit's value, which means nothing unless the outcome is ``FOUND``."""

    outcome: Outcome
    value: float = math.nan
    adjusted: bool = False


def has_branches(model: Model, quantity: Quantity) -> bool:
    """Whether the quantity's profile can have more than one."""
    return not model.geometry.concave or quantity == MeanLife()


def value_bound(maximum: Maximum[Model], place: int, aim: Aim) -> Bound:
    constraint = on_value(maximum.model, place)
    path = ProfilePath(maximum, [constraint], [1.0 if aim.rising else -1.0])
    limit = path.limit(aim.root, aim.adjusted)
    if not maximum.model.geometry.concave:
        limit = certified(maximum, path, limit)
    return Bound(limit.outcome, constraint.model_values(limit.point)[place], limit.adjusted)


def life_bound(maximum: Maximum[LifetimeModel], quantity: Quantity, at: float, aim: Aim) -> Bound:
    found = life_limit(maximum, quantity, at, aim)
    if isinstance(found, Bound):
        return found
    value = value_at(maximum, quantity, at, found.point)
    return Bound(found.outcome, value, found.adjusted)


def life_limit(
    maximum: Maximum[LifetimeModel],
    quantity: Quantity,
    at: float,
    aim: Aim,
    near: Limit | None = None,
) -> Limit | Bound:
    """The end of the path, or the bound if it needs none. Given ``near``, only that branch counts.

    A link is infinite at a reliability of 1, before a threshold, and at a mean that does not exist.
    """
    top, constraint = quantity.range(maximum.model.family)[1], on_life(maximum, quantity, at)
    direction = [1.0 if aim.rising != quantity.falling else -1.0]
    path = ProfilePath(maximum, [constraint], direction)
    thresholds = quantity.falling and bool(Structure(maximum.model.family).origins)
    if quantity == MeanLife() or thresholds:
        extremes = _extremes(maximum, aim.root)
        values = np.array([value_at(maximum, quantity, at, each.point) for each in extremes])
        if aim.rising and (not path.is_finite or (values == top).any()):
            return Bound(Outcome.UNBOUNDED, adjusted=aim.adjusted)
        if not path.is_finite and (values < top).any():
            start = extremes[np.argmin(values)].evaluation
            path = ProfilePath(maximum, [constraint], direction, start)
            # With no finite estimate to stand on, there is nothing to adjust about.
            aim = aim._replace(adjusted=False)
    if not path.is_finite:
        estimate = value_at(maximum, quantity, at, maximum.peak.point)
        certain = estimate == top or constraint(maximum.peak.point).gradient.any() == 0
        return Bound(Outcome.FOUND if certain else Outcome.FAILED, estimate, aim.adjusted)
    limit = path.limit(aim.root, aim.adjusted, near)
    if near is None and has_branches(maximum.model, quantity):
        return certified(maximum, path, limit)
    return limit


def value_at(
    maximum: Maximum[LifetimeModel], quantity: Quantity, at: float, point: np.ndarray
) -> float:
    """The quantity at a point of the likelihood."""
    values = on_value(maximum.model, 0).model_values(point)
    return float(predicted(quantity, maximum.predictor, values, np.array([at]))[0])


def _extremes(maximum: Maximum[LifetimeModel], root: float) -> list[Limit]:
    """Where each parameter has its limits."""

    def compute() -> list[Limit]:
        held = ([on_value(maximum.model, place)] for place in range(len(maximum.values)))
        return [ProfilePath(maximum, one, [way]).limit(root) for one in held for way in (-1.0, 1.0)]

    return maximum.remembered(("extremes", root), compute)
