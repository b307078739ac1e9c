"""Roughly where a lifetime model's posterior lies, from its maximum likelihood."""

import math

import numpy as np

from jaxlife.estimation.maximize import accepted, solve
from jaxlife.models.lifetime import LifetimeModel
from jaxlife.models.status import Status
from jaxlife.runtime.arrays import Floats


def rough_error(model: LifetimeModel) -> float:
    """The standard error of any coordinate, to within a small factor."""
    return 1 / math.sqrt(1.0 + model.data.failures)


def normal_approximation(model: LifetimeModel) -> tuple[Floats, Floats]:
    """A point of the likelihood, which is the MLE if there is one, and a covariance about it."""
    optimum, identity = solve(model), np.eye(len(model.sites))
    rough = rough_error(model) ** 2 * identity
    if optimum.status != Status.CONVERGED:
        return model.compiled.initial_points[0], rough
    if not model.coefficients:
        # A family's own coordinates are nearly uncorrelated, so no Hessian need be compiled.
        return model.locate(optimum.params), rough
    maximum = accepted(model, optimum)
    # Where the data say little, the prior holds the posterior closer than they would.
    return np.asarray(maximum.peak.point), np.linalg.inv(
        np.linalg.inv(maximum.point_covariance) + identity
    )
