"""A regression's acceleration factors: each tested condition against that of use."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from jaxlife.bayes.posterior_life import PosteriorView
from jaxlife.data.covariates import Covariates
from jaxlife.display.tables import Table, bound_headings
from jaxlife.distributions.interface import Structure
from jaxlife.errors import FitError
from jaxlife.inference.fitted_life import FittedLife, FitView
from jaxlife.limits.estimate import Estimate
from jaxlife.models.quantities import Quantile
from jaxlife.models.quantity_values import values_at
from jaxlife.models.scenario import Scenario
from jaxlife.plots.bands import Result, typical_member
from jaxlife.plots.data_plots import MOST_LEVELS


def acceleration_table(
    results: Sequence[Result],
    use: Covariates | None,
    share: float,
    level: float,
    options: Callable[[Result], dict[str, Any]],
) -> Table | None:
    """With no condition of ``use``, the tested one with the longest life takes its place.

    ``options`` gives a result's arguments for limits.
    """
    first = results[0]
    tested, count = _tested_conditions(first.scenario)
    notes = [f"These span the {count:,} tested conditions."] * (count > len(tested))
    if use is None:
        use = max(tested, key=lambda each: _life(first.at(each), share))
        notes.append("No --at was given, so the reference is the one of these that lasts longest.")
    lives = [result.at(use) for result in results]
    in_proportion = _in_proportion(lives[0].scenario)
    rows: list[list[str | float]] = []
    for condition in (each for each in tested if each.describe() != use.describe()):
        try:
            factors = [
                _factor(life, condition, None if in_proportion else share, options(life))
                for life in lives
            ]
        except FitError as error:
            rows.append([condition.describe(), *["-"] * (3 * len(lives))])
            notes.append(f"There is no factor at {condition.describe()}. {error}")
        else:
            rows.append([condition.describe(), *(x for each in factors for x in each[:3])])
    names = ["MLE" if isinstance(result, FittedLife) else "posterior" for result in results]
    columns = ["tested at", *(title for name in names for title in (name, *bound_headings(level)))]
    meaning = (
        "A factor of 10 means that life at the reference is 10 times that at the tested condition."
        if in_proportion
        else f"Each is the {Quantile().label(share)} at the reference over that at the tested "
        "condition. In this model, other B-lives have other ratios."
    )
    heading = f"Acceleration factors, with {use.describe()} as the reference"
    return Table([heading], columns, rows, [meaning, *notes]) if rows else None


def _factor(
    life: FitView | PosteriorView,
    condition: Covariates,
    share: float | None,
    options: dict[str, Any],
) -> Estimate:
    """The ratio of the time scales, or of the B-lives at ``share``."""
    if share is not None and not all(
        0 < _life(each, share) < np.inf for each in (life, life.at(condition))
    ):
        raise FitError(f"The {Quantile().label(share)} must be positive and finite at both.")
    return life.acceleration_factor(condition, share=share, **options)


def _life(result: Result, share: float) -> float:
    return float(values_at(Quantile(), typical_member(result), np.array([share]))[0])


def _in_proportion(scenario: Scenario) -> bool:
    """Whether a change of condition multiplies every B-life by one factor."""
    model = scenario.model
    structure = Structure(model.family)
    stepped = scenario.conditions is not None and scenario.conditions.stepped
    shifted = structure.origins or structure.whole_line
    others = getattr(model.specification, "formulas", None)
    only_scaled = len(structure.scales) == 1 and not (others or model.ratio)
    return only_scaled and not (shifted or stepped)


def _tested_conditions(scenario: Scenario) -> tuple[list[Covariates], int]:
    """The distinct conditions, with each step of a stress as one, and how many there are.

    Of many, those are kept at which a covariate is lowest, in the middle or highest.
    """
    data = scenario.model.data
    assert data.covariates is not None
    conditions = data.covariates.only(scenario.model.columns).rows(data.count > 0)
    if conditions.stepped:
        starts, steps = conditions.by_step()
        ends = np.where(data.upper < np.inf, data.upper, data.lower)[data.count > 0]
        conditions = steps.rows(starts < ends[:, None])
    distinct = conditions.rows(np.unique(conditions.groups(), return_index=True)[1])
    count = distinct.shape[0]
    chosen = np.arange(count)
    if count > MOST_LEVELS:
        orders = [np.argsort(column, kind="stable") for column in jax.tree.leaves(distinct)]
        chosen = np.unique([order[[0, count // 2, -1]] for order in orders[: MOST_LEVELS // 3]])
    return [distinct.rows(row) for row in chosen], count
