"""Limits from the modified likelihood root, which is standard normal to a higher order."""

import numpy as np
from scipy.special import stdtrit

from jaxlife.errors import warn
from jaxlife.estimation.profile.branches import is_irregular
from jaxlife.limits.profile import likelihood_limits
from jaxlife.limits.request import Limits, Request


def obstacle(request: Request) -> str | None:
    """Why r* does not apply, if it does not."""
    if not request.maximum.model.has_units:
        return "the likelihood is not a sum over known units, as a factor is not"
    if (model := request.lifetime_model) and model.likelihood.failures < len(model.sites):
        return "it needs at least as many failures as parameters"
    return None


def r_star(request: Request) -> Limits:
    """Where r* reaches its normal cutoff; the end of the range if it never does."""
    if reason := obstacle(request):
        raise ValueError(f'"r_star" does not apply: {reason}. Use "profile".')
    if request.maximum.on_edge:
        return _at_zero_spread(request)
    if irregular := is_irregular(request.maximum):
        warn("The likelihood has several branches, so these likelihood limits are not adjusted.")
    return likelihood_limits(request, np.full((2, len(request.at)), request.z), not irregular)


def _at_zero_spread(request: Request) -> Limits:
    """There r* is undefined, and r too narrow. This cutoff is exact for a normal mean."""
    model = request.maximum.model
    count, degrees = len(model.batches.levels), max(model.degrees_between, 1)
    t = -stdtrit(degrees, request.tail)
    root = np.sign(t) * np.sqrt(count * np.log1p(t**2 / degrees))
    ends = likelihood_limits(request, np.full((2, len(request.at)), root)).ends
    return Limits(ends, "profile_t")
