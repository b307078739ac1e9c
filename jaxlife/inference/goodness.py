"""A test of fit, calibrated by simulation under the data's own censoring."""

from typing import NamedTuple

import numpy as np

from jaxlife.data.guards import refuse_weights
from jaxlife.errors import FitError
from jaxlife.inference.discrepancy import discrepancies
from jaxlife.inference.family_fit import Fit
from jaxlife.plans.base import whole_number
from jaxlife.runtime.progress import announced
from jaxlife.simulation.refits import refits
from jaxlife.simulation.replicas import replicas


class GoodnessOfFit(NamedTuple):
    """An Anderson-Darling distance, and the share of simulated tests that reach it."""

    statistic: float
    p_value: float
    #: The simulated tests that had a maximum, and those that had none.
    replications: int
    failed: int


@announced("testing the fit by simulation")
def goodness_of_fit(fit: Fit, replications: int = 999, *, seed: int = 0) -> GoodnessOfFit:
    """Test the fitted model. Each simulated test is censored as the data were, and refitted."""
    replications = whole_number(replications, "replications", 19)
    model, fitted = fit.maximum.model, fit.maximum.values[None]
    fit.maximum.require_independent("the test of fit")
    refuse_weights(fit.data, "the test of fit")
    (observed,), distances = discrepancies(model, fitted, [fit.data]), []
    simulated = replicas(model, np.broadcast_to(fitted, (replications, fitted.size)), seed)
    # A few blocks at a time, so that memory does not grow with the replications.
    for datasets, params, found in refits(fit.maximum, simulated):
        if (kept := np.flatnonzero(found)).size:
            distances += discrepancies(model, params[kept], [datasets[i] for i in kept])
    if len(distances) < replications / 2:
        raise FitError("Most simulated tests had no maximum, so the test cannot be calibrated.")
    as_far = sum(distance >= observed * (1 - 1e-9) for distance in distances)
    p_value = (1 + as_far) / (1 + len(distances))
    return GoodnessOfFit(observed, p_value, len(distances), replications - len(distances))
