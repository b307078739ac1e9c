"""The other branches of a likelihood region, which a path from the peak can miss.

The region is surveyed once: at the search's lower maxima, and along each shape toward its limits
at infinity. A limit holds only when no point so found leads to a farther one.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxlife.estimation.maximum import Maximum
from jaxlife.estimation.profile.constraints import on_narrowness, on_value
from jaxlife.estimation.profile.objective import End
from jaxlife.estimation.profile.path import WITHIN_HORIZON, Limit, Outcome, ProfilePath, Target
from jaxlife.estimation.rescaling import RescaledModel
from jaxlife.estimation.search import model_endings
from jaxlife.models.compiled import Evaluation
from jaxlife.models.interface import Model
from jaxlife.models.lifetime import LifetimeModel
from jaxlife.models.status import Status
from jaxlife.runtime.arrays import Array
from jaxlife.runtime.precision import host_loop
from jaxlife.runtime.threads import run_all

_DISTANCES = 0.6, 1.2, 2.0, 3.0, 4.5, 7.0, 11.0, 17.0, 25.0
# No usual level reaches a root this large, and a ridge seldom comes back from it.
_HOPELESS = 6.0
# The root of a two-sided level of 99.7%.
_USUAL = 3.0
# A peak that only so low a root parts from a spike is no more than a shoulder of it.
_LOW_SADDLE = 0.5


class SurveyPoint(NamedTuple):
    """A point, and the root of the deviance from which on the region holds it."""

    root: float
    evaluation: Evaluation
    #: Whether it lies past a saddle on the way to a spike.
    toward_spike: bool = False
    #: Whether a search ended there.
    is_maximum: bool = False
    #: The place and the way of the ridge on which it lies.
    ridge: tuple[int, float] | None = None

    def is_short_of(self, other: Evaluation) -> bool:
        """Whether another point lies well beyond it along its ridge."""
        assert self.ridge is not None
        place, way = self.ridge
        return bool(way * (other.positions - self.evaluation.positions)[place] > 0.5)


def certified(maximum: Maximum[Model], path: ProfilePath, limit: Limit, target: Target) -> Limit:
    """The farthest limit, over all branches, at the deviance of this one."""
    if limit.outcome is Outcome.FAILED and not target.adjusted:
        limit = _recovered(maximum, path, limit, target.root)
    own = [SurveyPoint(0.0, limit.evaluation, True)] if limit.cut_short else []
    ends: list[End] = []
    reached: dict[tuple[int, float] | None, Evaluation] = {}
    for each in [*survey(maximum), *own]:
        if limit.outcome is not Outcome.FOUND or each.root >= limit.root:
            continue
        # The search from a nearer point has run past this one, from which another could only crawl.
        if each.ridge and each.ridge in reached and each.is_short_of(reached[each.ridge]):
            continue
        farther = None
        if not each.toward_spike:
            reached[each.ridge], farther = path.explore(limit, each.evaluation, ends)
        elif narrowness := on_narrowness(maximum.model):
            farther = path.into_spike(narrowness).beyond(limit, each.evaluation)
        if farther:
            limit, ends = farther, []
    return limit


def _recovered(maximum: Maximum[Model], path: ProfilePath, lost: Limit, root: float) -> Limit:
    """A path that lost its way along a ridge, taken up again from a surveyed point beyond."""
    for each in survey(maximum):
        if each.root < root and not each.toward_spike:
            found = path.limit(root, near=lost._replace(evaluation=each.evaluation))
            if found.outcome is Outcome.FOUND and found.position > max(lost.position, lost.within):
                return found
    return lost


def is_irregular(maximum: Maximum[Model]) -> bool:
    """Whether the region's branches fold into each other within the usual levels."""
    can_fold = maximum.model.geometry.can_fold
    return can_fold and maximum.remembered("irregular", lambda: _folds(maximum))


def _folds(maximum: Maximum[Model]) -> bool:
    peak, ridges = maximum.peak.positions, list(maximum.model.geometry.ridges)
    with host_loop():
        near = [each for each in survey(maximum) if each.root < _USUAL]
    return any(
        each.is_maximum
        or each.toward_spike
        or (abs(each.evaluation.positions - peak)[ridges] > 1).any()
        for each in near
    )


def survey(maximum: Maximum[Model]) -> list[SurveyPoint]:
    @host_loop()
    def follow(ridge: tuple[int, float]) -> list[SurveyPoint]:
        return [*_along(maximum, *ridge)]

    def compute() -> list[SurveyPoint]:
        ridges = [*itertools.product(maximum.model.geometry.ridges, (-1.0, 1.0))]
        along = run_all(follow, ridges, maximum.model.compiled.threads) if ridges else []
        return [*_lower_maxima(maximum), *(point for points in along for point in points)]

    return maximum.remembered("survey", compute)


def _along(maximum: Maximum[Model], place: int, way: float) -> Iterator[SurveyPoint]:
    geometry, constraint = maximum.model.geometry, on_value(maximum.model, place)
    path, start, last = ProfilePath(maximum, [constraint], [way]), maximum.peak, 0.0
    # Past a saddle on the way to a spike, the likelihood says nothing of the product.
    spiked = geometry.can_collapse or (
        geometry.singularity is not None and (way > 0) == (place == geometry.singularity)
    )
    for distance in (each for each in _DISTANCES if each < WITHIN_HORIZON * constraint.horizon):
        found = path.probe(distance, start)
        if found.outcome is not Outcome.SINGULAR and not found.root < _HOPELESS:
            break
        if spiked and not found.root > max(last - 1e-4, 0.0):
            jump = abs(found.evaluation.positions - start.positions)[list(geometry.ridges)].max()
            if geometry.can_collapse and last < _LOW_SADDLE and jump < 1.5:
                yield SurveyPoint(last, found.evaluation, toward_spike=True)
            break
        if found.outcome is Outcome.SINGULAR:
            break
        yield SurveyPoint(found.root, found.evaluation, ridge=(place, way))
        # Once a ridge has levelled off, points farther along it are only harder to leave.
        if distance > 4 and abs(found.root - last) < 0.05:
            break
        start, last = found.evaluation, found.root


def _lower_maxima(maximum: Maximum[Model]) -> Iterator[SurveyPoint]:
    model, roots = maximum.model, [0.0]
    for height, point in _other_ends(model):
        root = math.sqrt(max(2 * (maximum.log_likelihood - height), 0.0))
        if root < _HOPELESS and not np.isclose(root, roots, 0, 1e-3).any():
            roots.append(root)
            yield SurveyPoint(root, model.compiled(point), is_maximum=True)


def _other_ends(model: Model) -> Iterator[tuple[float, Array]]:
    """The height that each search reached, and a point on the way there."""
    if isinstance(model, RescaledModel):
        yield from ((model.compiled(point).derivatives.value, point) for point in model.rivals)
    if not isinstance(model, LifetimeModel) or model.geometry.concave:
        return
    for start, found, report in model_endings(model):
        converged = found.status == Status.CONVERGED
        if report.collapsed or (model.likelihood.unbounded and not converged):
            continue
        point = found.params if converged else start
        if model.geometry.can_collapse:
            # With like components numbered as the fit's are.
            point = model.locate(model.compiled.report(point).values)
        yield found.log_likelihood, point
