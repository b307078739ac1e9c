"""The table of methods, and the choice that ``"auto"`` makes."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxlife.errors import FitError, warn
from jaxlife.estimation.maximum import Maximum
from jaxlife.limits import bootstrap, exact, profile, wald
from jaxlife.limits.estimate import Estimate, one_sided, tail_probability
from jaxlife.limits.request import Request
from jaxlife.models.quantities import Parameter, Quantity
from jaxlife.numerics.precision import Floats
from jaxlife.papers import maghsoodloo
from jaxlife.progress import announced

METHODS: dict[str, Callable[[Request], Floats]] = {
    "wald": wald.wald,
    "log_wald": wald.log_wald,
    "profile": profile.profile,
    "exact": exact.exact,
    "bootstrap": bootstrap.bootstrap,
    "normal_pivot": maghsoodloo.normal_pivot,
    "chi_square": maghsoodloo.chi_square,
    "bain_engelhardt": maghsoodloo.bain_engelhardt,
    "bonferroni": maghsoodloo.bonferroni,
    "ifr": maghsoodloo.increasing_failure_rate,
}
#: The others simulate lifetimes or belong to one family, so they need a model that has one.
_FOR_ANY_MODEL = "wald", "log_wald", "profile"
#: Beyond this many failures profile limits are nearly exact, and far cheaper.
EXACT_FAILURES = 100


@announced("finding confidence limits")
def estimate(
    maximum: Maximum, quantity: Quantity, at: Any, level: float, method: str, side: str, seed: int
) -> Estimate:
    """A quantity of any model at its maximum, with limits by the named method."""
    model, points = maximum.model, quantity.checked(at)
    if isinstance(quantity, Parameter):
        points = np.zeros(model.sites[quantity.name].shape)
    request = Request(maximum, quantity, points.ravel(), tail_probability(level, side), side, seed)
    known = _FOR_ANY_MODEL if model.family is None else tuple(METHODS)
    if method == "auto":
        method, limits = _best_calibrated(request)
    elif method in known:
        # A family says which parameters have no log. A program's site may be positive unsaid.
        if method == "log_wald" and not quantity.has_log and model.family is not None:
            method = "wald"
        limits = METHODS[method](request)
    else:
        raise ValueError(f"unknown method {method!r}; choose from auto, {', '.join(known)}")
    lower, upper = np.reshape(limits, (2, *points.shape))
    ends = one_sided((lower, upper), quantity.range(model.family), side)
    return Estimate.of(request.values.reshape(points.shape), *ends, level, method)


def _best_calibrated(request: Request) -> tuple[str, Floats]:
    if exact.obstacle(request) is None and request.maximum.model.data.failures <= EXACT_FAILURES:
        return "exact", exact.exact(request)
    try:
        return "profile", profile.profile(request)
    except FitError as error:
        # On its own scale, a positive quantity's lower limit could be negative.
        positive = request.quantity.range(request.maximum.model.family)[0] >= 0
        method = "log_wald" if positive and not request.quantity.falling else "wald"
        limits = METHODS[method](request)
        warn(f"{error} These are Wald limits instead, which cover less often than stated.")
        return method, limits
