"""Whether a component has closed in on a few failures, where the likelihood has no bound."""

import functools
import math

import jax.numpy as jnp
import numpy as np

from jaxlife.data.rows import Rows
from jaxlife.distributions.base import Family, LifetimeDistribution
from jaxlife.distributions.interface import LogFunctions, Structure
from jaxlife.models.parameterization.data_summary import DataSummary, failure_bounds
from jaxlife.runtime.arrays import Array

_QUARTILES = math.log(-math.log(0.75)), math.log(-math.log(0.25))
# A component's quartiles in log time, as a share of the spread of all the failures.
_NARROW, _VANISHING = 0.05, 1e-4
_FEW_FAILURES = 5.0
# Where a likelihood region runs into a spike, limits follow it until a component is this narrow.
_NARROWEST = 0.01


def can_collapse(family: Family) -> bool:
    """Whether the family has components that the data do not tell apart, or a threshold in one."""
    if (recipe := Structure(family).recipe) is None:
        return False
    unlabelled = len(recipe.parts) > 1 and not recipe.recorded
    return (
        unlabelled
        or bool(Structure(family).origins)
        or any(can_collapse(p.family) for p in recipe.parts)
    )


def log_width(component: LifetimeDistribution) -> Array:
    """The distance between the quartiles of log age."""
    logs = LogFunctions(component)
    # One call, since each may compile a search.
    first, last = logs.log_quantile(np.reshape(_QUARTILES, (2, *[1] * len(logs.shape))))
    return (last - first) / (jnp.abs(last) if Structure(component).whole_line else 1.0)


def narrowness(member: LifetimeDistribution, summary: DataSummary) -> Array:
    """In logs, by how much the narrowest unlabelled component is narrower than a limit allows."""
    recipe = Structure(member).recipe
    found: list[Array] = [jnp.array(-np.inf)]
    for component in LogFunctions(member).components if recipe else ():
        if Structure(component).recipe:
            found.append(narrowness(component, summary))
        elif recipe and len(recipe.parts) > 1 and not recipe.recorded:
            found.append(jnp.log(_NARROWEST * summary.spread / log_width(component)))
    return jnp.stack(found).max()


def collapsed(
    central: LifetimeDistribution, by_row: LifetimeDistribution, rows: Rows, summary: DataSummary
) -> Array:
    """``central`` is a member of the family, and ``by_row`` the like for each row."""
    if not can_collapse(type(central)):
        return jnp.array(False)
    return _collapsed(central, by_row, rows, summary)


def _collapsed(
    central: LifetimeDistribution, by_row: LifetimeDistribution, rows: Rows, summary: DataSummary
) -> Array:
    structure = Structure(central)
    if structure.recipe is None:
        if structure.origin is None:
            return jnp.array(False)
        return (
            summary.first_failure - LogFunctions(central).origin
            < 1e-6 * summary.time * summary.spread
        )
    components = LogFunctions(central).components
    pairs = zip(components, LogFunctions(by_row).components, strict=True)
    found = [_collapsed(component, own, rows, summary) for component, own in pairs]
    if len(components) > 1 and not structure.recipe.recorded:
        for component, failures in zip(components, _failures_of_each(by_row, rows), strict=True):
            if not Structure(component).recipe:
                width = log_width(component) / summary.spread
                # Such a peak can be higher than any regular one, and says nothing of the product.
                found.append(
                    (width < _VANISHING) | ((width < _NARROW) & (failures < _FEW_FAILURES))
                )
    return functools.reduce(jnp.logical_or, found)


def _failures_of_each(by_row: LifetimeDistribution, rows: Rows) -> Array:
    """How many of the failures each component accounts for."""
    logs = LogFunctions(by_row)
    found = jnp.zeros(len(logs.components))
    for group in failure_bounds(rows):
        shares = jnp.exp(jnp.stack(logs.log_shares(logs.locate(*group[:2])[1])))
        counts = jnp.where(group.weight > 0, group.weight * shares, 0.0)
        found += counts.reshape(len(found), -1).sum(axis=1)
    return found
