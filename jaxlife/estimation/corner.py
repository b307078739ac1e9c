"""Maxima at the corners of a threshold's likelihood.

For a shape below 1, the likelihood climbs with infinite slope to each age that a unit is known to
have reached before any failure, and may fall beyond it. Such a peak has no vanishing gradient.
"""

import numpy as np

from jaxlife.distributions.interface import Structure
from jaxlife.estimation.maximize import solve
from jaxlife.models.choice import family_model
from jaxlife.models.lifetime import LifetimeModel
from jaxlife.models.optimum import TIE, Optimum
from jaxlife.models.status import Status
from jaxlife.runtime.arrays import Floats, Scalar

_MOST_CORNERS = 200
# A smooth peak with a shape above this leaves no room for a higher one with a shape below 1.
_SMOOTH_SHAPE = 3.0


def corner_peak(model: LifetimeModel, optimum: Optimum) -> tuple[LifetimeModel, Optimum] | None:
    """The model with its threshold at a corner, and its maximum, if that beats the search's."""
    structure, data, converged = (
        Structure(model.family),
        model.data,
        optimum.status == Status.CONVERGED,
    )
    if structure.origin not in model.sites or len(model.sites) == 1 or not data.failures:
        return None
    shape = dict(zip(model.sites, optimum.params, strict=True), **model.fixed).get(
        str(structure.spread), 0
    )
    # Beside an exact first failure the likelihood is unbounded, and a corner is only a ripple.
    unbounded = data.tied_first_failures > 0 and optimum.status != Status.NOT_CONVERGED
    if unbounded or (converged and shape > _SMOOTH_SHAPE):
        return None

    def held_at(origin: float) -> tuple[LifetimeModel, Optimum]:
        held = family_model(
            model.specification, {**model.fixed, str(structure.origin): origin}, data
        )
        return held, solve(held)

    corners = _corners(model, optimum.params[model.places(str(structure.origin))])
    found = {corner: held_at(corner) for corner in corners.tolist()}
    rival = optimum.log_likelihood + (TIE if converged else -TIE)
    for corner in sorted(found, key=lambda each: -found[each][1].log_likelihood):
        peak, step = found[corner][1], 1e-6 * (data.first_failure - corner)
        if peak.status == Status.CONVERGED and peak.log_likelihood >= rival:
            beside = (held_at(corner + shift)[1].log_likelihood for shift in (-step, step))
            if all(peak.log_likelihood >= height for height in beside):
                return found[corner]
    return None


def _corners(model: LifetimeModel, near: Scalar) -> Floats:
    reached = np.unique(model.data.reached[model.data.count > 0])
    corners = reached[reached < model.data.first_failure]
    return corners[np.argsort(np.abs(corners - near))[:_MOST_CORNERS]]
