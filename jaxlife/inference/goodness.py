"""A test of fit, calibrated by simulation under the data's own censoring."""

import itertools
from typing import NamedTuple

import numpy as np

from jaxlife.data.lifetimes import Lifetimes
from jaxlife.errors import FitError
from jaxlife.estimation.front_door import solve
from jaxlife.inference.discrepancy import discrepancies
from jaxlife.inference.family_fit import Fit
from jaxlife.models.choice import family_model
from jaxlife.models.optimum import Optimum
from jaxlife.models.status import Status
from jaxlife.plans.base import whole_number
from jaxlife.progress import announced
from jaxlife.simulation.batch import fit_list
from jaxlife.simulation.imitation import block_length, replicas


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
    (observed,), distances = discrepancies(fit.distribution, [fit.data]), []
    simulated = replicas(fit.data, itertools.repeat(fit.distribution, replications), seed)
    # A block at a time, so that memory does not grow with the replications.
    while block := list(itertools.islice(simulated, block_length(fit.data.units))):
        refits = _refit(fit, block)
        if (kept := np.flatnonzero(refits.status == Status.CONVERGED)).size:
            members = fit.maximum.model.distribution(refits.params[kept].T)
            distances += discrepancies(members, [block[index] for index in kept])
    if len(distances) < replications / 2:
        raise FitError("Most simulated tests had no maximum, so the test cannot be calibrated.")
    as_far = sum(distance >= observed * (1 - 1e-9) for distance in distances)
    p_value = (1 + as_far) / (1 + len(distances))
    return GoodnessOfFit(observed, p_value, len(distances), replications - len(distances))


def _refit(fit: Fit, datasets: list[Lifetimes]) -> Optimum:
    if fit.maximum.model.shortcut() is not None:
        # One at a time, by the kernel that the fit itself has compiled.
        optima = [solve(family_model(fit.family, fit.fixed, data)) for data in datasets]
        return Optimum(*map(np.array, zip(*optima, strict=True)))
    return fit_list(fit.family, fit.fixed, datasets)
