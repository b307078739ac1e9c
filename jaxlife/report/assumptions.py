"""Tests of what a regression assumes, where the data have a few stress levels."""

import numpy as np

from jaxlife.display.tables import Table
from jaxlife.distributions.interface import Structure
from jaxlife.errors import DataError, FitError, warn
from jaxlife.inference.family_fit import Fit
from jaxlife.inference.fit import quiet_fit
from jaxlife.inference.likelihood_ratio import LikelihoodRatioTest, likelihood_ratio_test
from jaxlife.inference.proportionality import proportionality_test
from jaxlife.models.regression.specification import Regression
from jaxlife.plots.data_plots import MOST_LEVELS

LAW, SHAPE = "life-stress law", "common shape"


def assumption_tests(fit: Fit) -> dict[str, LikelihoodRatioTest]:
    """The formula against a life for each level, and that against a shape for each too.

    Levels with under two distinct failures say nothing of either, and are left out.
    """
    model = fit.maximum.model
    if model.ratio is not None:
        return _of_proportion(fit)
    regression, spread = fit.family, Structure(model.family).spread
    if not (isinstance(regression, Regression) and model.columns and spread) or regression.formulas:
        return {}
    conditions = model.data.covariates.only(regression.columns)
    groups = conditions.groups()
    if conditions.stepped or groups.max() >= MOST_LEVELS:
        return {}
    failed = (model.data.upper < np.inf) & (model.data.count > 0)
    rich = [g for g in set(groups) if len(set(model.data.upper[failed & (groups == g)])) > 1]
    if len(rich) < 2:
        return {}
    name = max(regression.columns, key=len) + " level"
    data = model.data.replaced(covariates={**model.data.covariates.stored, name: groups})[
        np.isin(groups, rich)
    ]
    held, levels = (
        {n: v for n, v in fit.fixed.items() if n in Structure(model.family).names},
        f"C(`{name}`)",
    )
    # A test that took a batch's units as independent would reject too often.
    lives = levels + (f" + (1 | `{model.batches.effect.column}`)" if model.batches else "")
    rivals = {
        LAW: (regression, fit.fixed),
        SHAPE: (Regression(model.family, lives, **{spread: levels}), held),
    }
    found = {}
    for title, (rival, fixed) in rivals.items():
        try:
            by_level = quiet_fit(Regression(model.family, lives), data, held)
            found[title] = likelihood_ratio_test(by_level, quiet_fit(rival, data, fixed))
        except (FitError, DataError, ValueError):
            # With no level to spare, or the shape held, there is nothing to test.
            continue
    return found


def _of_proportion(fit: Fit) -> dict[str, LikelihoodRatioTest]:
    try:
        tests = proportionality_test(fit)
    except (FitError, ValueError) as error:
        warn(f"The constant ratio was not tested: {error}")
        return {}
    # With one term, the test of all is the same.
    shown = [*tests.items()][: 1 if len(tests) == 2 else None]
    return {f"constant {fit.maximum.model.ratio} of {term}": test for term, test in shown}


def assumptions_table(tests: dict[str, LikelihoodRatioTest]) -> Table:
    """The tests, with a warning for each that fails."""
    rows = [
        [name, test.statistic, test.degrees_of_freedom, f"{test.p_value:.3g}"]
        for name, test in tests.items()
    ]
    notes = ["Levels with under two distinct failures are left out of these tests."]
    notes *= bool(tests.keys() & {LAW, SHAPE})
    return Table(["Tests of the assumptions"], ["", "chi-square", "df", "p"], rows, notes)


def doubts(tests: dict[str, LikelihoodRatioTest]) -> list[str]:
    return [
        f"The data contradict the {name} (p = {test.p_value:.2g}), so lives at other stresses may "
        "mislead."
        for name, test in tests.items()
        if test.p_value < 0.05
    ]
