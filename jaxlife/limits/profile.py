"""Likelihood-ratio limits."""

import numpy as np

from jaxlife.distributions.interface import LogFunctions, Structure
from jaxlife.errors import FitError, warn
from jaxlife.estimation import many
from jaxlife.estimation.branches import certified, outposts
from jaxlife.estimation.profile import Course, Edge, Outcome, walk_all
from jaxlife.limits.request import Request
from jaxlife.models.quantities import MeanLife, values_at
from jaxlife.runtime.precision import Floats


def profile(request: Request) -> Floats:
    """Where the deviance reaches its chi-square cutoff; the end of the range if it never does."""
    return likelihood_limits(request, np.full((2, len(request.at)), request.z))


def likelihood_limits(request: Request, roots: Floats, adjusted: bool = False) -> Floats:
    """Where r, or else r*, reaches ``roots``, counted outward for each lower and upper limit."""
    maximum, quantity, places = request.maximum, request.quantity, request.places
    ends = np.array(quantity.range(maximum.model.family))
    if has_many(request) and not adjusted:
        return _among_many(request, roots)
    of_threshold = places is not None and places[0] == maximum.model.singularity
    if of_threshold:
        ends[1] = maximum.model.data.first_failure
    limits, walks, slots = np.full((2, len(request.at)), np.nan), [], []
    extremes, extreme_values = _extremes(request)
    for i, (at, value) in enumerate(zip(request.at, request.values, strict=True)):
        # The link is infinite at a reliability of 1 and at a mean that does not exist.
        usable = extreme_values[i] != ends[1]
        stuck = value == ends[1] and (len(extremes) > 0 or (quantity.falling and at == 0))
        certain = places is not None and maximum.errors[places[i]] == 0
        course = None
        for bound in {"both": (0, 1), "lower": (0,), "upper": (1,)}[request.side]:
            root = roots[bound, i]
            if certain or (root == 0 and not adjusted) or (stuck and not usable.any()):
                limits[bound, i] = value
                continue
            if bound == 1 and (stuck or not usable.all()):
                limits[bound, i] = ends[1]
                continue
            if course is None and places is not None:
                course = Course(maximum, [places[i]], adjusted=adjusted)
            elif course is None:
                start = extremes[np.argmin(extreme_values[i])] if stuck else None
                course = Course(maximum, life=(quantity, at), start=start, adjusted=adjusted)
            rising = (root >= 0) == (bound == 1)
            way = [1.0 if rising != quantity.falling else -1.0]
            # With no finite estimate to stand on, there is nothing to adjust about.
            walks.append((course, way, abs(root), adjusted and not stuck))
            slots.append((bound, i, ends[int(rising)]))
    if (forked := branched(request)) and walks:
        outposts(maximum)

    def walk(errand: tuple[Course, list[float], float, bool]) -> Edge:
        edge = errand[0].walk(*errand[1:])
        return certified(maximum, *errand[:2], edge) if forked else edge

    edges = walk_all(walk, walks)
    for (bound, i, end), edge in zip(slots, edges, strict=True):
        if edge.outcome is Outcome.FAILED:
            raise FitError(
                f"The {'modified root' if adjusted else 'profile likelihood'} of the "
                f"{quantity.label(request.at[i])} could not be followed to its limit."
            )
        limits[bound, i] = edge.values[0] if edge.outcome is Outcome.FOUND else end
    singular = any(edge.outcome is Outcome.SINGULAR for edge in edges)
    if singular and not of_threshold:
        warn(
            "The likelihood region reaches the first failure, where the threshold's likelihood is "
            "unbounded, so a side has no limit. Fix the threshold, or use the posterior."
        )
    return limits


def has_many(request: Request) -> bool:
    """Whether the model is a program with too many coordinates for Newton's steps."""
    return request.maximum.slopes is not None and request.maximum.slopes.shape[1] > many.MANY


def _among_many(request: Request, roots: Floats) -> Floats:
    maximum, limits = request.maximum, np.tile(request.values, (2, 1))
    assert request.places is not None
    uncertain = maximum.errors[request.places] > 0
    for bound in {"both": (0, 1), "lower": (0,), "upper": (1,)}[request.side]:
        signed = (2 * bound - 1) * roots[bound, uncertain]
        limits[bound, uncertain] = many.profile_limits(
            maximum.model, maximum.log_likelihood, request.places[uncertain], signed
        )
    return limits


def branched(request: Request) -> bool:
    """Whether the quantity's profile can have more than one branch."""
    return not request.maximum.model.concave or request.quantity == MeanLife()


def _extremes(request: Request) -> tuple[Floats, Floats]:
    """For a quantity that can hit the end of its range: each parameter's limits, and it there."""
    maximum, quantity = request.maximum, request.quantity
    size = len(maximum.covariance)
    starts_late = quantity.falling and bool(Structure(maximum.model.family).origins)
    endless = quantity.is_time and (
        LogFunctions(maximum.distribution).lasts_for_ever
        or Structure(maximum.distribution).lasts_for_ever
    )
    if not (quantity == MeanLife() or starts_late or endless):
        return np.empty((0, size)), np.empty((len(request.at), 0))
    courses = [Course(maximum, [place]) for place in range(size)]
    points = np.array(
        [course.walk([way], abs(request.z)).parameters for course in courses for way in (-1, 1)]
    )
    lives = (maximum.model.distribution(point.tolist()) for point in points)
    return points, np.column_stack([values_at(quantity, life, request.at) for life in lives])
