"""The table of methods, and the choice that ``"auto"`` makes."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxlife.errors import FitError, warn
from jaxlife.estimation.quantities import Quantity
from jaxlife.inference.estimate import Estimate, one_sided, tail_probability
from jaxlife.inference.limits import bootstrap, exact, maghsoodloo, profile, wald
from jaxlife.inference.limits.request import Request
from jaxlife.numerics.precision import Floats

if TYPE_CHECKING:
    from jaxlife.inference.fit import Fit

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
#: Beyond this many failures profile limits are nearly exact, and far cheaper.
EXACT_FAILURES = 100


def estimate(
    fit: Fit, quantity: Quantity, at: Any, level: float, method: str, side: str, seed: int
) -> Estimate:
    """A quantity of a fit, with limits by the named method."""
    points = quantity.checked(at)
    request = Request(fit, quantity, points.ravel(), tail_probability(level, side), side, seed)
    if method == "auto":
        method, limits = _best_calibrated(request)
    elif method in METHODS:
        if method == "log_wald" and not quantity.has_log:
            method = "wald"
        limits = METHODS[method](request)
    else:
        raise ValueError(f"unknown method {method!r}; choose from auto, {', '.join(METHODS)}")
    lower, upper = np.reshape(limits, (2, *points.shape))
    ends = one_sided((lower, upper), quantity.range(fit.family), side)
    return Estimate.of(request.values.reshape(points.shape), *ends, level, method)


def _best_calibrated(request: Request) -> tuple[str, Floats]:
    if exact.obstacle(request) is None and request.fit.data.failures <= EXACT_FAILURES:
        return "exact", exact.exact(request)
    try:
        return "profile", profile.profile(request)
    except FitError as error:
        limits = wald.wald(request)
        warn(f"{error} These are Wald limits instead, which cover less often than stated.")
        return "wald", limits
