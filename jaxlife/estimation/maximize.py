"""The one way to the maximum of a model with concrete data."""

from collections.abc import Callable

import numpy as np
from jax import Array

from jaxlife.estimation import many
from jaxlife.estimation.maximum import Maximum
from jaxlife.estimation.rescaling import Peak, find_peak
from jaxlife.estimation.search import search
from jaxlife.models.interface import Model, ScaledModel, Search
from jaxlife.models.optimum import Optimum
from jaxlife.models.status import Status
from jaxlife.runtime.compiling import cached_jit
from jaxlife.runtime.precision import Floats, float64_scope


def maximize(model: Model) -> Maximum:
    """The highest maximum of the likelihood, or the model's own error that says why it has none."""
    if isinstance(model, ScaledModel):
        return accepted(model, solve(model))
    with float64_scope():
        peak = many.find_peak(model) if len(model.moderate) > many.MANY else find_peak(model)
        return maximum_at(peak, *peak.values_and_slopes())


def maximum_at(peak: Peak, values: Floats, slopes: Floats) -> Maximum:
    """The peak of a model whose coordinates have unknown units, if that is a maximum."""
    model = peak.about.model
    own = slopes[: sum(model.places(n).size for n, s in model.sites.items() if s.is_parameter)]
    if peak.loose.any():
        raise model.explain(Optimum(values, None, -peak.depth, Status.NO_MAXIMUM, 1.0 * peak.loose))
    return Maximum(
        peak.centred(values, slopes), values, own @ own.T, -peak.depth, slopes, rivals=peak.rivals
    )


def accepted(model: ScaledModel, optimum: Optimum) -> Maximum:
    """The end of a search, if that is a maximum."""
    if optimum.status != Status.CONVERGED:
        raise model.explain(optimum)
    return Maximum(model, optimum.params, optimum.covariance, float(optimum.log_likelihood))


def solve(model: ScaledModel, stepwise: ScaledModel | None = None) -> Optimum:
    """The end of the search, whatever its status.

    ``stepwise`` is the same model in a form that leaves Newton's loop to the host.
    """
    size = len(model.sites)
    with float64_scope():
        if (shortcut := model.shortcut()) is not None:
            packed = _by_shortcut(shortcut.route, effort=shortcut.effort)
            optimum = Optimum.unpack(np.asarray(packed), size + shortcut.spare).first(size)
            # Only the search can say what runs away.
            if optimum.status in (Status.CONVERGED, Status.NO_FAILURES):
                return optimum
        if stepwise is None:
            packed = np.asarray(_by_search(model, effort=model.effort))
            return Optimum.unpack(packed, size + model.spare).first(size)
        with np.errstate(all="ignore"):
            return search(stepwise)


@cached_jit()
def _by_shortcut(route: Callable[[Search], Optimum]) -> Array:
    return route(search).pack()


@cached_jit()
def _by_search(model: ScaledModel) -> Array:
    return search(model).pack()
