"""What the box of a probability plot says: the parameters, and the counts of units."""

import numpy as np

from jaxlife.data.lifetimes import Lifetimes
from jaxlife.display.tables import number, parameter_label
from jaxlife.distributions.batches import NewBatch
from jaxlife.distributions.interface import LogFunctions, Structure
from jaxlife.inference.family_fit import Fit
from jaxlife.inference.fitted_life import FittedLife
from jaxlife.inference.spacings import title_of
from jaxlife.limits.estimate import from_draws
from jaxlife.plots.bands import Result
from jaxlife.runtime.arrays import RealLike

_MOST_COEFFICIENTS = 8


def figures_of(result: Result) -> list[str]:
    """The estimates, or the posterior's medians, and then the failures and suspensions."""
    scenario, model = result.scenario, result.scenario.model
    if isinstance(result, FittedLife):
        kind = title_of(result.maximum).capitalize()
        names, values = [*result.maximum.params], result.maximum.values
    else:
        kind, names, values = "Posterior medians", [*model.sites], result.table
    found = {name: _middle(each) for name, each in zip(names, values, strict=True)}
    found |= {name: f"{number(float(value))}, fixed" for name, value in model.fixed.items()}
    family = model.specification
    if scenario.kept is not None and not model.columns:
        life = scenario.distribution(values)
        family, found = type(life), {n: _middle(v) for n, v in LogFunctions(life).params.items()}
    own = Structure(family if isinstance(family, type) else model.family).names
    left_out = [name for name in found if name not in own][_MOST_COEFFICIENTS:]
    lines = [
        f"{parameter_label(name, family)} = {value}"
        for name, value in found.items()
        if name not in left_out
    ]
    lines += [f"and {len(left_out)} more coefficients"] * bool(left_out)
    # Of a mode alone, the other modes' failures are suspensions, as its points have them.
    data = model.data if model.columns or scenario.data is None else scenario.data
    lines = [kind, *lines, f"failures = {data.failures:,}", f"suspensions = {data.survivors:,}"]
    if scenario.conditions and not scenario.conditions.stepped:
        life = scenario.distribution(values)
        there = [
            f"{parameter_label(name, type(life))} = {_middle(value)}"
            for name, value in LogFunctions(life).params.items()
            if name not in found and not isinstance(life, NewBatch)
        ]
        lines += [f"At {scenario.where}:", *there] * bool(there)
    return lines


def figures_in_brief(fit: Fit | None, data: Lifetimes) -> str:
    """One group's, for its line in a legend."""
    counts = f"failures = {data.failures:,}, suspensions = {data.survivors:,}"
    if fit is None:
        return f"no fit, {counts}"
    # Where a parameter has a symbol, that alone names it.
    values = (
        f"{parameter_label(name, fit.family).rpartition('(')[2].rstrip(')')} = {number(value)}"
        for name, value in (fit.params | fit.fixed).items()
    )
    return ", ".join([*values, counts])


def _middle(values: RealLike) -> str:
    """An estimate itself, or the median of draws as the tables take it."""
    draws = np.ravel(np.asarray(values, float))
    return number(from_draws(draws, (-np.inf, np.inf), 0.95, "both", "posterior").value)
