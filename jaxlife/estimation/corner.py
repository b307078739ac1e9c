"""The bounded likelihood of a threshold, from failure times that are taken as rounded."""

import numpy as np

from jaxlife.data.lifetimes import Lifetimes
from jaxlife.distributions.interface import Form
from jaxlife.estimation.front_door import solve
from jaxlife.models.choice import family_model
from jaxlife.models.family import FamilyModel
from jaxlife.models.optimum import TIE, Optimum
from jaxlife.models.status import Status


def corner_of(data: Lifetimes) -> float:
    """Where the first failure's interval starts."""
    counted = data.count > 0
    first = data.upper[counted].min()
    return float(data.reached[counted & (data.upper == first)].max())


def solve_rounded(model: FamilyModel) -> tuple[Optimum, float | None]:
    """The maximum, and the threshold if that has to be held at a corner.

    For a shape below 1 the likelihood climbs with infinite slope to the start of the first
    failure's interval and falls beyond it, so its peak has no vanishing gradient.
    """
    family, fixed, data = model.specification, model.fixed, model.data
    optimum, origin = solve(model), Form(model.family).origin
    if origin is None or origin not in model.sites or len(model.sites) == 1:
        return optimum, None
    corner = corner_of(data)
    step = 1e-6 * (data.first_failure - corner)
    before, at, after = (
        solve(family_model(family, {**fixed, origin: float(corner + shift)}, data))
        for shift in (-step, 0, step)
    )
    rival = optimum.log_likelihood + (TIE if optimum.status == Status.CONVERGED else -TIE)
    rivals = np.array([before.log_likelihood, after.log_likelihood, rival])
    if at.status == Status.CONVERGED and (at.log_likelihood >= rivals).all():
        return at, corner
    return optimum, None
