"""The choice that ``"auto"`` makes, and where measured coverage casts doubt on it."""

from jaxlife.distributions.interface import Structure
from jaxlife.estimation.profile.branches import is_irregular
from jaxlife.limits import exact, pivots, profile, r_star
from jaxlife.limits.request import Request
from jaxlife.runtime.arrays import Real, Scalar

#: Beyond this many failures r* is as good as exact, and far cheaper.
_EXACT_FAILURES = 100
#: Beyond this many for each parameter, r* differs from r by about a hundredth.
_ADJUSTED_FAILURES = 1000
# The scores of each unit, for each parameter, are held at once.
_MOST_PARAMETERS = 64
# Beyond this many, a regression's coefficients get Wald's limits.
_MOST_PROFILED = 100
# With fewer failures than this, r* can be off by over two points in a test that stops by counts.
_FEW_BY_COUNT = 16


def choice(request: Request) -> str:
    """The best-calibrated method."""
    maximum, model = request.maximum, request.lifetime_model
    pivotal = model is not None and exact.obstacle(request, generalized=True) is None
    if pivotal and maximum.model.family in pivots.IN_TIME:
        # In a complete sample r* is as good, and needs no simulation.
        pivotal = maximum.model.data.survivors > 0
    if pivotal and maximum.model.data.failures <= _EXACT_FAILURES:
        return (
            "generalized_pivot" if pivots.needs_generalized(maximum, request.quantity) else "exact"
        )
    size = len(maximum.covariance)
    if (profile.has_many(request) and len(request.at) > _MOST_PARAMETERS) or (
        model is not None and size > _MOST_PROFILED and request.places is not None
    ):
        # A profile for each of so many would take minutes.
        return "log_wald" if request.quantity.has_log else "wald"
    # Under a random effect it is the batches that are few, however many units fail.
    if model and not model.batches and not worth_adjusting(model.likelihood.failures, size):
        return "profile"
    measured = maximum.model.of_lifetimes and size <= _MOST_PARAMETERS
    applies = measured and r_star.obstacle(request) is None
    return "r_star" if applies and not is_irregular(maximum) else "profile"


def worth_adjusting(failures: Real, parameters: int) -> Scalar:
    """Whether r* is chosen over r."""
    return (failures >= parameters) & (failures <= _ADJUSTED_FAILURES * parameters)


def doubt(request: Request, method: str) -> str | None:
    """Why even the best method's limits may cover far less often than stated."""
    if (model := request.lifetime_model) is None:
        return None
    if not set(Structure(model.family).origins) <= model.fixed.keys():
        return (
            "With a free threshold, a one-sided 95% bound can cover as little as 91%, by any "
            "method. Fix the threshold if it is known, or ask for a higher level."
        )
    data = model.data
    by_count = data.plan is not None and data.plan.equivariant and data.survivors > 0
    if "r_star" in method and by_count and data.failures < _FEW_BY_COUNT:
        return (
            f"{model.specification.__name__} has no exact limits, and in a test that stops at "
            "so few failures a one-sided 95% bound can cover as little as 87%. Use "
            'method="bootstrap_root".'
        )
    return None
