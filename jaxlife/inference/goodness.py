"""A test of fit, calibrated by simulation under the data's own censoring."""

import itertools
from typing import NamedTuple

from jaxlife.errors import FitError
from jaxlife.estimation.front_door import solve
from jaxlife.inference.discrepancy import discrepancy
from jaxlife.inference.family_fit import Fit
from jaxlife.models.choice import family_model
from jaxlife.models.status import Status
from jaxlife.plans.base import whole_number
from jaxlife.progress import announced
from jaxlife.simulation.imitation import replicas


class GoodnessOfFit(NamedTuple):
    """An Anderson-Darling distance, and the share of simulated tests that reach it."""

    statistic: float
    p_value: float
    #: The simulated tests that had a maximum, and those that had none.
    replications: int
    failed: int


@announced("testing the fit by simulation")
def goodness_of_fit(fit: Fit, replications: int = 999, *, seed: int = 0) -> GoodnessOfFit:
    """Test the fitted family. Each simulated test is censored as the data were, and refitted."""
    replications = whole_number(replications, "replications", 19)
    observed, distances = discrepancy(fit.distribution, fit.data), []
    for replica in replicas(fit.data, itertools.repeat(fit.distribution, replications), seed):
        optimum = solve(family_model(fit.family, fit.fixed, replica))
        if optimum.status == Status.CONVERGED:
            refitted = fit.family(**dict(zip(fit.params, optimum.params, strict=True)), **fit.fixed)
            distances.append(discrepancy(refitted, replica))
    if len(distances) < replications / 2:
        raise FitError("Most simulated tests had no maximum, so the test cannot be calibrated.")
    as_far = sum(distance >= observed * (1 - 1e-9) for distance in distances)
    p_value = (1 + as_far) / (1 + len(distances))
    return GoodnessOfFit(observed, p_value, len(distances), replications - len(distances))
