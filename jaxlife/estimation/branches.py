"""The other branches of a likelihood region, which a walk from the peak can miss.

The region is surveyed once: from each of the model's starts, and along each shape toward its
limits at infinity. A limit holds only when no point so found leads to a farther one.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jax import Array

from jaxlife.estimation.maximum import Maximum
from jaxlife.estimation.profile import Course, Edge, Outcome
from jaxlife.models.interface import ScaledModel
from jaxlife.runtime.compiling import cached_jit
from jaxlife.runtime.precision import Floats, Numeric, float64_scope

_DISTANCES = 0.6, 1.2, 2.0, 3.0, 4.5, 7.0, 11.0, 17.0, 25.0
# No usual level reaches a root this large, and a ridge seldom comes back from it.
_HOPELESS = 6.0


class Outpost(NamedTuple):
    """A point, and the root of the deviance from which on the region holds it."""

    root: float
    point: Floats


def certified(maximum: Maximum, course: Course, direction: Numeric, edge: Edge) -> Edge:
    """The farthest edge, over all branches, at the deviance of this one."""
    for root, point in outposts(maximum):
        if edge.outcome is Outcome.FOUND and root < edge.ending.root:
            edge = course.beyond(direction, edge, point) or edge
    return edge


def outposts(maximum: Maximum) -> list[Outpost]:
    if "outposts" not in maximum.memo:
        ridges = [p for place in maximum.model.ridges for p in _along(maximum, place)]
        maximum.memo["outposts"] = [*_other_peaks(maximum), *ridges]
    return maximum.memo["outposts"]


def _usable(edge: Edge) -> bool:
    return (
        edge.outcome is not Outcome.SINGULAR
        and not edge.ending.collapsed
        and edge.ending.root < _HOPELESS
    )


def _along(maximum: Maximum, place: int) -> Iterator[Outpost]:
    model, course = maximum.model, Course(maximum, [place])
    horizon = np.inf if model.horizons is None else 0.85 * model.horizons[place]
    for way in -1, 1:
        point, highest = maximum.in_coordinates[0], 0.0
        for distance in (each for each in _DISTANCES if each < horizon):
            edge = course.probe(way * distance, point)
            # Past a saddle on the way to a spike, the likelihood says nothing of the product.
            spiked = model.has_spikes and (
                model.singularity is None or (way > 0) == (place == model.singularity)
            )
            if not _usable(edge) or (spiked and edge.ending.root < highest - 1e-6):
                break
            yield Outpost(edge.ending.root, edge.point)
            # Once a ridge has levelled off, points farther along it are only harder to leave.
            if distance > 4 and abs(edge.ending.root - highest) < 0.05:
                break
            point, highest = edge.point, edge.ending.root


def _other_peaks(maximum: Maximum) -> Iterator[Outpost]:
    model, starts = maximum.model, maximum.rivals
    if starts is None:
        with float64_scope():
            starts = tuple(np.asarray(_starts(model)))
        starts = starts if len(starts) > 1 else ()
    heights = [0.0]
    for start in starts:
        edge = Course(maximum, [0]).probe(0.0, start)
        if _usable(edge) and not np.isclose(edge.ending.root, heights, 0, 1e-3).any():
            heights.append(edge.ending.root)
            yield Outpost(
                edge.ending.root, _labelled(model, edge.point if edge.ending.converged else start)
            )


def _labelled(model: ScaledModel, point: Floats) -> Floats:
    """With like components numbered as the fit's are."""
    if not model.has_spikes or model.singularity is not None:
        return point
    with float64_scope():
        return np.asarray(_in_order(model, point))


@cached_jit()
def _starts(model: ScaledModel) -> Array:
    return model.starts()


@cached_jit()
def _in_order(model: ScaledModel, point: Array) -> Array:
    return model.locate(model.slopes(point)[0])
