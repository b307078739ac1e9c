"""The joint likelihood region of two values, and the profile of one."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from jaxlife.estimation.maximum import Maximum
from jaxlife.estimation.profile.constraints import on_value, on_values
from jaxlife.estimation.profile.path import Outcome, ProfilePath
from jaxlife.models.interface import Model
from jaxlife.runtime.arrays import Floats
from jaxlife.runtime.precision import host_loop


@host_loop()
def trace_region(
    maximum: Maximum[Model], places: Sequence[int], level: float, count: int = 121
) -> tuple[Floats, NDArray[np.bool_]]:
    """Points round the joint region of two values, NaN where none was found; and which failed."""
    constraints, root = on_values(maximum, places), np.sqrt(-2 * np.log1p(-level))
    points, failed = np.full((count, 2), np.nan), np.zeros(count, bool)
    for index, angle in enumerate(np.linspace(0, 2 * np.pi, count)):
        limit = ProfilePath(maximum, constraints, [np.cos(angle), np.sin(angle)]).limit(root)
        failed[index] = limit.outcome is Outcome.FAILED
        if limit.outcome is Outcome.FOUND:
            points[index] = constraints[0].model_values(limit.point)[list(places)]
    return points, failed


@host_loop()
def values_at_roots(maximum: Maximum[Model], place: int, roots: Floats) -> Floats:
    """One of the model's values where its signed likelihood root is each of these, or NaN."""
    constraint, values = on_value(maximum.model, place), np.full(len(roots), np.nan)
    for index, root in enumerate(roots):
        path = ProfilePath(maximum, [constraint], [np.copysign(1.0, root)])
        if (limit := path.limit(max(abs(root), 1e-3))).outcome is Outcome.FOUND:
            values[index] = constraint.model_values(limit.point)[place]
    return values
