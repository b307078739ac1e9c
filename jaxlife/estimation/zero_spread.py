"""A hierarchical model whose likelihood is highest where its effects do not vary."""

import numpy as np

from jaxlife.errors import FitError
from jaxlife.estimation.rescaling import Basis, Rebased, basis_at_peak, derivatives_at
from jaxlife.models.numpyro.integrated import IntegratedModel
from jaxlife.models.numpyro.integrated_likelihood import Held
from jaxlife.runtime.arrays import Floats
from jaxlife.runtime.precision import host_loop

# The log of a spread that is 0 in every float.
_ZERO = -1000.0
# Between the log of a spread that costs the log-likelihood about 1, and of one that stands in for
# 0. The cost falls as its square, to less than a millionth.
_DOWN = 8.0
_MOST_STEPS = 200


def at_zero_spread(model: IntegratedModel, ended: Basis) -> IntegratedModel | None:
    """The model with a spread held at 0, if that is where a search that found no peak was going."""
    point = np.asarray(ended.about.origin)
    for place in np.flatnonzero(ended.loose).tolist():
        site = model.sites[str(model.owners[place])]
        if site.shape or site.ends[0] != 0 or not point[place] < 0:
            continue
        logs = point[place] + np.arange(_MOST_STEPS)
        heights = (_height(model, place, each, point) for each in logs)
        costly = next((x for x, h in zip(logs, heights, strict=True) if h < ended.height - 1), None)
        if costly is not None and costly > point[place] + _DOWN / 2:
            return model.holding(Held(place, float(costly - _DOWN), _ZERO))
    return None


def _height(model: IntegratedModel, place: int, coordinate: float, point: Floats) -> float:
    moved = np.where(np.arange(len(point)) == place, coordinate, point)
    about = Rebased(model.likelihood, moved, np.eye(len(point)))
    return float(derivatives_at(about, 0 * point)[0])


@host_loop()
def upper_limit(model: IntegratedModel, peak: Floats, height: float) -> float:
    """The spread at which the profile has fallen to this height."""
    held = model.likelihood.held
    assert held is not None
    name = str(model.owners[held.place])

    def excess(coordinate: float) -> float:
        moved = model.holding(Held(held.place, coordinate, coordinate))
        found = basis_at_peak(moved.likelihood, peak[None], model.moderate)
        if found.loose.any():
            raise FitError(f"The profile of {name} could not be followed.")
        return found.height - height

    # Importing this would add a twentieth to every first answer.
    from scipy.optimize import brentq

    low = held.coordinate
    for high in held.coordinate + _DOWN + np.arange(20.0):
        if excess(high) < 0:
            limit = brentq(excess, low, high, xtol=1e-7)
            value = model.holding(Held(held.place, limit, limit)).compiled.report(peak).values
            return float(value[model.places(name)])
        low = high
    return model.sites[name].ends[1]
