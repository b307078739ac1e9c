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
    """The model with one more spread at 0, if a search that found no peak was going there."""
    point, held = np.asarray(ended.about.origin), [each.place for each in model.likelihood.held]
    for place in np.setdiff1d(np.flatnonzero(ended.loose), held).tolist():
        name = str(model.owners[place])
        elementwise = model.places(name).size == np.count_nonzero(model.owners == name)
        if not elementwise or model.sites[name].ends[0] != 0 or not point[place] < 0:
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
def upper_limit(model: IntegratedModel, place: int, peak: Floats, height: float) -> float:
    """Where the profile of the spread that is held at this place has fallen to this height."""
    (held,) = (each for each in model.likelihood.held if each.place == place)
    name = str(model.owners[place])

    def excess(coordinate: float) -> float:
        moved = model.holding(Held(place, coordinate, coordinate))
        found = basis_at_peak(moved.likelihood, peak[None], model.moderate)
        # Another spread may fall to 0 as this one grows.
        if found.loose.any() and not at_zero_spread(moved, found):
            raise FitError(f"The profile of {name} could not be followed.")
        return found.height - height

    # Importing this would add a twentieth to every first answer.
    from scipy.optimize import brentq

    low = held.coordinate
    for high in held.coordinate + _DOWN + np.arange(20.0):
        if excess(high) < 0:
            limit = brentq(excess, low, high, xtol=1e-7)
            value = model.holding(Held(place, limit, limit)).compiled.report(peak).values
            element = np.count_nonzero(model.owners[:place] == name)
            return float(value[model.places(name).flat[element]])
        low = high
    return model.sites[name].ends[1]
