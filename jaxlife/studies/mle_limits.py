"""The coverage and the width of the MLE's default limits, for all of a comparison's quantities.

A single family's likelihood limits are followed in bulk, from the maxima that its study has found.
Only a test that this leaves open, and that could change a figure, is fitted again.
"""

import operator
import warnings
from typing import NamedTuple

import jax
import numpy as np

from jaxlife.distributions.interface import Structure
from jaxlife.errors import AccuracyWarning
from jaxlife.limits import auto
from jaxlife.limits.request import Request
from jaxlife.models.choice import family_in, identically_distributed
from jaxlife.models.family import family_template
from jaxlife.runtime.arrays import Booleans, Floats, Integers
from jaxlife.simulation.chunks import with_like_rows
from jaxlife.simulation.likelihood_limits import LikelihoodLimits, Reach
from jaxlife.simulation.profile_points import FittedTests, Held
from jaxlife.simulation.repeated_tests import samples
from jaxlife.studies.coverage import CoverageTrial, Outcomes

# The samples are held on the host, so many rows at a time.
_ROWS = 2**20
_LOT = 16
# With more, profiles often meet an edge or a second branch, and need a single fit anyway.
_MOST_PARAMETERS = 2


class Judged(NamedTuple):
    """One quantity's limits."""

    #: They are valid for the tests that are kept.
    outcomes: Outcomes
    #: Of the first of those. One that is sure to lie above their median may be a lower bound.
    widths: Floats


def judged(trials: dict[str, CoverageTrial], kept: Booleans, most: int) -> dict[str, Judged]:
    """For trials of one study, two-sided at one level. So many at ``most`` get a searched width."""
    places = np.flatnonzero(kept)
    with warnings.catch_warnings():
        # The coverage itself shows what these would warn of.
        warnings.simplefilter("ignore", AccuracyWarning)
        requests = {name: _in_bulk(trial, places[0]) for name, trial in trials.items()}
        asked = {name: (trials[name], each) for name, each in requests.items() if each}
        measured = places[:most]
        found = {
            name: _completed(trials[name], reach, methods, kept, measured)
            for name, (reach, methods) in _reaches(asked, kept, measured).items()
        }
    return {
        name: found.get(name) or Judged(trial.outcomes(len(kept)), trial.widths(places, most))
        for name, trial in trials.items()
    }


def _in_bulk(trial: CoverageTrial, place: int) -> Request | None:
    """One test's request, if the likelihood limits of all can be followed together."""
    study = trial.study
    structure = Structure(family_in(study.family))
    single = identically_distributed(study.family) and structure.recipe is None
    signed = structure.signed or Structure(family_in(trial.assumed.specification)).signed
    # Unless all tests have one plan, the rows of some may show another.
    if not single or signed or structure.knots or study.plan.recorded_as is None:
        return None
    if len(structure.names) - len(study.fixed) > _MOST_PARAMETERS:
        return None
    request = trial.request(place)
    return request if request and auto.choice(request) in ("profile", "r_star") else None


def _reaches(
    asked: dict[str, tuple[CoverageTrial, Request]], kept: Booleans, measured: Integers
) -> dict[str, tuple[Reach, np.ndarray]]:
    """With each test's method. One that needs no width is followed only as far as the truth."""
    if not asked:
        return {}
    trial, request = next(iter(asked.values()))
    study, model, count = trial.study, request.maximum.model, len(kept)
    template = family_template(family_in(study.family), study.fixed)
    estimates = np.column_stack([study.estimates[name] for name in model.sites])
    found = {n: Reach(np.full((2, count), np.nan), np.zeros((2, count), bool)) for n in asked}
    methods, block = np.full(count, "", object), max(_ROWS // study.plan.n, 1)
    for first in range(0, count, block):
        numbers = np.arange(first, min(first + block, count))
        if not len(places := numbers[kept[numbers]]):
            continue
        batch = with_like_rows(samples(study.key, study.plan, trial.members, numbers))
        batch.covariates = batch.causes = None
        batch = jax.tree.map(operator.itemgetter(places - first), batch)
        failures = (batch.count * (batch.upper < np.inf)).sum(axis=1)
        adjusted = auto.worth_adjusting(failures, len(model.sites))
        methods[places] = np.where(adjusted, "r_star", "profile")
        fitted = FittedTests(template, batch, estimates[places], study.schedule)
        limits = LikelihoodLimits(fitted, model.geometry, request.z, adjusted)
        for name, (own, wanted) in asked.items():
            held = Held(len(model.sites), float(own.at))
            if wanted.places is not None:
                held = Held(int(wanted.places[0]))
            enough = np.where(np.isin(places, measured), [[-np.inf], [np.inf]], own.truth)
            reach = limits.reach(held, wanted.range, enough)
            found[name].value[:, places], found[name].is_limit[:, places] = reach
    return {name: (reach, methods.copy()) for name, reach in found.items()}


def _completed(
    trial: CoverageTrial, reach: Reach, methods: np.ndarray, kept: Booleans, measured: Integers
) -> Judged:
    """By single fits, wherever what is known leaves the coverage or the median width open."""
    (lower, upper), exact = reach.value, reach.is_limit

    def refit(places: Integers) -> None:
        reach.value[:, places], exact[:, places], methods[places] = np.nan, True, ""
        for place, limits in trial.each(places):
            lower[place], upper[place], methods[place] = limits.lower, limits.upper, limits.method

    def held() -> Booleans:
        return np.array([lower <= trial.truth, trial.truth <= upper])

    refit(np.flatnonzero(kept & ~(held() | exact).all(axis=0)))
    while True:
        widths, known = (upper - lower)[measured], (exact[0] & exact[1])[measured]
        widest = np.sort(np.where(known, widths, np.inf)[~(known & np.isnan(widths))])
        middle = widest[len(widest) // 2] if len(widest) else np.inf
        order = np.argsort(widths)
        if not len(deciding := order[(~known & ~(widths > middle))[order]]):
            return Judged(Outcomes(held()[0], held()[1], methods), widths)
        refit(measured[deciding[:_LOT]])
