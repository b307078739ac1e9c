"""The table of methods for limits, and the one way to ask them."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from jaxlife.errors import FitError, warn
from jaxlife.estimation.maximum import Maximum
from jaxlife.inference import spacings
from jaxlife.limits import auto, bootstrap, bootstrap_root, exact, profile, r_star, wald
from jaxlife.limits.estimate import Estimate, one_sided, tail_probability
from jaxlife.limits.laws import warn_of_broken_laws
from jaxlife.limits.request import Limits, Request
from jaxlife.models.quantities import Parameter, Quantity
from jaxlife.papers import maghsoodloo
from jaxlife.runtime.arrays import Floats, RealLike
from jaxlife.runtime.progress import announced

METHODS: dict[str, Callable[[Request], Floats | Limits]] = {
    "wald": wald.wald,
    "log_wald": wald.log_wald,
    "profile": profile.profile,
    "r_star": r_star.r_star,
    "exact": exact.exact,
    "generalized_pivot": exact.generalized_pivot,
    "bootstrap": bootstrap.bootstrap,
    "bootstrap_root": bootstrap_root.bootstrap_root,
    "normal_pivot": maghsoodloo.normal_pivot,
    "chi_square": maghsoodloo.chi_square,
    "bain_engelhardt": maghsoodloo.bain_engelhardt,
    "bonferroni": maghsoodloo.bonferroni,
    "ifr": maghsoodloo.increasing_failure_rate,
}
#: The others simulate lifetimes or belong to one family, so they need a model that has one.
_FOR_ANY_MODEL = "wald", "log_wald", "profile", "r_star"


@announced("finding confidence limits")
def estimate(
    maximum: Maximum,
    quantity: Quantity,
    at: RealLike | None,
    level: float,
    method: str,
    side: str,
    seed: int,
    for_plot: bool = False,
) -> Estimate:
    """A quantity of any model at its maximum, with limits by the named method."""
    if isinstance(maximum, spacings.SpacingsMaximum):
        return _of_spacings(maximum, quantity, at, level, method, side, for_plot)
    model, points = maximum.model, quantity.checked(at)
    if isinstance(quantity, Parameter):
        points = np.zeros(model.sites[quantity.name].shape)
    request = Request(
        maximum, quantity, points.ravel(), tail_probability(level, side), side, seed, for_plot
    )
    known = _FOR_ANY_MODEL if not getattr(model, "can_be_simulated", False) else tuple(METHODS)
    if maximum.clustered and method == "auto":
        method = "log_wald" if quantity.falling or request.range[0] >= 0 else "wald"
    if method in known and method not in ("wald", "log_wald"):
        maximum.require_independent(f'method="{method}"')
    if method == "auto":
        limits, method = _best_calibrated(request)
    elif method in known:
        # A family says which parameters have no log. A program's site may be positive unsaid.
        if method == "log_wald" and not quantity.has_log and request.lifetime_model:
            method = "wald"
        limits, method = _by(method, request)
    else:
        raise ValueError(f"unknown method {method!r}; choose from auto, {', '.join(known)}")
    lower, upper = np.reshape(limits, (2, *points.shape))
    # The normal approximation can pass the ends of the range, beyond which no true value lies.
    ends = request.range
    lower, upper = one_sided(np.clip([lower, upper], *ends), ends, side)
    found = Estimate.of(request.values.reshape(points.shape), lower, upper, level, method)
    warn_of_broken_laws(found, request)
    return found


def _of_spacings(
    maximum: spacings.SpacingsMaximum,
    quantity: Quantity,
    at: RealLike | None,
    level: float,
    method: str,
    side: str,
    for_plot: bool,
) -> Estimate:
    """The product stands in for the likelihood, as it may in a large sample."""
    own = spacings.limit_method(method, maximum.model.family, maximum.model.fixed, quantity)
    if own in METHODS and own not in ("profile", "wald", "log_wald"):
        maximum.require_independent(f'method="{method}"')
    try:
        found = estimate(maximum.of_spacings, quantity, at, level, own, side, 0, for_plot)
    except FitError:
        if method != "auto" or own == "profile":
            raise
        # An estimate at the end of its range has no Wald limits.
        return _of_spacings(maximum, quantity, at, level, "profile", side, for_plot)
    if own != "profile":
        return found
    if method == "auto" and maximum.model.data.failures < spacings.FEW_FAILURES:
        warn("With so few failures, 95% limits from the spacings can cover as little as 87%.")
    return found._replace(method=spacings.PROFILE)


def _by(method: str, request: Request) -> Limits:
    """A method names itself only where it may have given way to another."""
    found = METHODS[method](request)
    return found if isinstance(found, Limits) else Limits(found, method)


def _best_calibrated(request: Request) -> Limits:
    """The first method that gives limits. It says so if that is not the best, and never fails."""
    positive = request.range[0] >= 0
    normal = "log_wald" if positive and not request.quantity.falling else "wald"
    lost = None
    for method in dict.fromkeys([auto.choice(request), "profile", normal]):
        try:
            limits = _by(method, request)
        except FitError as error:
            lost = error
            continue
        if lost is not None:
            name = "profile" if method == "profile" else "Wald"
            warn(f"{lost} These are {name} limits instead, which cover less often than stated.")
        elif doubt := auto.doubt(request, method):
            warn(doubt)
        return limits
    warn(f"No limit was found for the {request.quantity.label(request.at[0])}, so none is given.")
    return Limits(np.outer([-np.inf, np.inf], np.ones(len(request.at))), "none")
