"""One edge of a plotted band, from limits at as few of its points as the eye needs.

On the scale of the link, a limit's distance from the curve changes slowly. So a stretch of points
is halved only until a straight line gives that distance at its middle.
"""

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from jaxlife.estimation.profile.lives import Bound
from jaxlife.estimation.profile.path import Outcome
from jaxlife.limits.request import Request
from jaxlife.models.quantities import Quantile, Reliability
from jaxlife.runtime.arrays import Floats, Real, Scalar

_LONGEST_STRETCH = 8
# As a share of the distance. Once the middle is known too, about a quarter of this is left.
_TOLERANCE = 0.02


def suits(request: Request) -> bool:
    """Whether the limits are only to be drawn, at many points of a curve."""
    many = len(request.at) > _LONGEST_STRETCH and bool((np.diff(request.at) > 0).all())
    return request.for_plot and many and request.quantity in (Quantile(), Reliability())


@np.errstate(all="ignore")
def edge(request: Request, solve: Callable[[Sequence[int]], list[Bound]]) -> list[Bound]:
    """A bound for each point. ``solve`` finds those at some places among the points."""

    def link(value: Real) -> Scalar:
        if request.quantity.falling:
            return np.log(-np.log(value))
        return value if request.range[0] < 0 else np.log(value)

    def unlink(value: Real) -> Scalar:
        return value if request.range[0] < 0 else request.quantity.unlink(value)

    curve, last = link(request.values), len(request.at) - 1
    places = [*range(0, last, _LONGEST_STRETCH), last]
    bounds = dict(zip(places, solve(places), strict=True))

    def distances(places: Sequence[int]) -> Floats:
        found = [bounds[p].value if bounds[p].outcome is Outcome.FOUND else np.nan for p in places]
        return link(np.array(found)) - curve[list(places)]

    def is_straight(low: int, middle: int, high: int) -> bool:
        before, here, after = distances([low, middle, high])
        share = (curve[middle] - curve[low]) / (curve[high] - curve[low])
        alike = bounds[low].adjusted == bounds[middle].adjusted == bounds[high].adjusted
        return alike and abs(before + share * (after - before) - here) < _TOLERANCE * abs(here)

    stretches = list(itertools.pairwise(places))
    while split := [(low, (low + high) // 2, high) for low, high in stretches if high - low > 1]:
        middles, stretches = [middle for _, middle, _ in split], []
        bounds.update(zip(middles, solve(middles), strict=True))
        for known in split:
            if not is_straight(*known):
                stretches += itertools.pairwise(known)
                continue
            nodes = curve[list(known)], distances(known)
            for place in set(range(known[0], known[2])) - set(known):
                value = unlink(curve[place] + np.interp(curve[place], *nodes))
                bounds[place] = Bound(Outcome.FOUND, value, bounds[known[1]].adjusted)
    return [bounds[place] for place in range(last + 1)]
