"""A test of fit, calibrated by simulation under the data's own censoring."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxlife.data.guards import refuse_weights
from jaxlife.data.lifetimes import Lifetimes
from jaxlife.errors import FitError
from jaxlife.inference.discrepancy import discrepancies
from jaxlife.inference.family_fit import Fit
from jaxlife.runtime.arguments import whole_number
from jaxlife.runtime.progress import announced
from jaxlife.simulation.refits import refits
from jaxlife.simulation.replicas import replicas

# A sequential test simulates so many at a time, and stops when so many have reached the data's
# statistic. That is 5% of 999, so the verdict at that level is the same as if it had gone on.
_AT_A_TIME, _ENOUGH = 128, 50


class GoodnessOfFit(NamedTuple):
    """An Anderson-Darling statistic, and the share of simulated tests that reach it."""

    statistic: float
    p_value: float
    #: The simulated tests that had a maximum, and those that had none.
    replications: int
    failed: int


@announced("testing the fit by simulation")
def goodness_of_fit(fit: Fit, replications: int = 999, *, seed: int = 0) -> GoodnessOfFit:
    """Test the fitted model. Each simulated test is censored as the data were, and refitted.

    Args:
        fit: A result of ``jaxlife.fit``.
        replications: How many tests to simulate.
        seed: For whatever is simulated. The same seed gives the same numbers.

    Returns:
        An Anderson-Darling statistic, and its p-value among those tests.

    Raises:
        ValueError: For fewer than 19 replications, for weighted data, or for a fit with
            ``cluster=``.
        FitError: If most simulated tests have no maximum.

    Examples:
        >>> import jaxlife as jl
        >>> fit = jl.fit(jl.Weibull, jl.datasets.fans())
        >>> print(jl.goodness_of_fit(fit, 99).p_value > 0.05)
        True
    """
    return _simulated_test(fit, whole_number(replications, "replications", 19), seed, False)


@announced("testing the fit by simulation")
def sequential_goodness_of_fit(fit: Fit, most: int, seed: int) -> GoodnessOfFit:
    """The same test, which stops early where its p-value is large, and is valid still.

    After Besag and Clifford, *Sequential Monte Carlo p-values*, Biometrika 78 (1991).
    """
    return _simulated_test(fit, most, seed, True)


def _simulated_test(fit: Fit, most: int, seed: int, sequential: bool) -> GoodnessOfFit:
    model, fitted = fit.maximum.model, fit.maximum.values[None]
    fit.maximum.require_independent("the test of fit")
    refuse_weights(fit.data, "the test of fit")
    (observed,) = discrepancies(model, fitted, [fit.data])
    simulated = replicas(model, np.broadcast_to(fitted, (most, fitted.size)), seed)
    tried = usable = as_far = 0
    for statistic in _statistics(fit, simulated, _AT_A_TIME if sequential else most):
        tried += 1
        if statistic is not None:
            usable += 1
            as_far += statistic >= observed * (1 - 1e-9)
        if stopped := sequential and as_far == _ENOUGH:
            break
    if usable < tried / 2:
        raise FitError("Most simulated tests had no maximum, so the test cannot be calibrated.")
    p_value = as_far / usable if stopped else (1 + as_far) / (1 + usable)
    return GoodnessOfFit(observed, p_value, usable, tried - usable)


def _statistics(fit: Fit, simulated: Iterator[Lifetimes], at_a_time: int) -> Iterator[float | None]:
    """Of each data set in turn, from its own refit; ``None`` if that has no maximum."""
    for first in simulated:
        some = itertools.chain([first], itertools.islice(simulated, at_a_time - 1))
        # A few blocks at a time, so that memory does not grow with the replications.
        for datasets, params, found in refits(fit.maximum, some):
            kept = [*itertools.compress(datasets, found)]
            own = iter(discrepancies(fit.maximum.model, params[found], kept) if kept else ())
            yield from (next(own) if has_maximum else None for has_maximum in found)
