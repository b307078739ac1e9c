"""From data to what a regression's search needs: its layout, its rows, and a first guess."""

import jax
import numpy as np

from jaxlife.data.lifetimes import Lifetimes
from jaxlife.data.rows import Rows
from jaxlife.distributions.base import Family
from jaxlife.distributions.interface import Params, Structure
from jaxlife.models.parameterization.builtin_defaults import defaults_for
from jaxlife.models.parameterization.composite import parameterization_of
from jaxlife.models.parameterization.data_summary import DataSummary, failure_bounds
from jaxlife.models.parameterization.single import Parameterization
from jaxlife.models.regression.equations import Equations
from jaxlife.models.regression.layout import Arranged, Layout, arrange
from jaxlife.numerics.linear import solve_modified
from jaxlife.runtime.arrays import Array, Floats, Scalar
from jaxlife.runtime.precision import array_module

# Survivors only settle the first slopes where the failures alone cannot.
_SURVIVORS_SHARE = 0.05


def arranged(equations: Equations, fixed: Params, data: Lifetimes, length: int) -> Arranged:
    """The layout of rows that are lengthened with unused ones, centred on their failures."""
    tables = equations.tables(data.covariates, data.lower.shape, data.count > 0)
    failed = data.upper < np.inf
    central = data.mass * failed if data.failures else data.mass
    exits: Array = np.where(failed, data.upper, data.lower)

    def weights(starts: Floats | None) -> tuple[Floats, Floats]:
        if starts is None:
            return np.asarray(central), np.asarray(data.mass)
        reached = (starts < exits[:, None]) | (starts == 0)
        last = np.diff(reached, append=False)
        return central[:, None] * last, data.mass[:, None] * reached

    owners = {name: Structure(equations.family).owner(name) for name in tables}
    powers = {
        name: defaults_for(structure.family).time_power(own)
        for name, (structure, own) in owners.items()
    }
    time = float(exits[data.count > 0].std()) or 1.0 if any(powers.values()) else 1.0
    units = {name: time**power for name, power in powers.items()}
    by_name = {name: weights(table.starts) for name, table in tables.items()}
    return arrange(equations, fixed, tables, by_name, units, length)


def survey(
    family: Family, held: Params, layout: Layout, rows: Rows
) -> tuple[Array, Parameterization]:
    """Rough slopes, and the parameterization of the times as they would have been at the centre."""
    xp, scales = array_module(rows, layout), Structure(family).scales
    slopes = xp.concatenate(
        [
            _least_squares(family, name, held, layout, rows)
            if name in scales and name not in layout.starts
            else xp.zeros(len(layout.columns[name]))
            for name, _ in layout.roles
        ]
    )
    parameterization = parameterization_of(family, held, at_centre(family, layout, slopes, rows))
    if not Structure(family).origins:
        return slopes, parameterization
    slopes = xp.concatenate(
        [
            _threshold_slopes(layout, name, rows, parameterization)
            if name in Structure(family).origins
            else own
            for name, own in layout.slopes(slopes).items()
        ]
    )
    if set(Structure(family).origins) <= layout.columns.keys() - held.keys():
        return slopes, parameterization
    # A constant threshold lies below the first failure as it was, wherever the centre puts that.
    first = parameterization_of(family, held, rows)
    return slopes, jax.tree.map(
        _below, parameterization, first, is_leaf=lambda x: isinstance(x, DataSummary)
    )


def _threshold_slopes(
    layout: Layout, name: str, rows: Rows, parameterization: Parameterization
) -> Array:
    """The slopes of the failure times, or the first one's share of them if the scale has slopes."""
    xp, columns, groups = array_module(rows, layout), layout.columns[name], failure_bounds(rows)
    weighted = columns * sum(group.weight for group in groups)
    moments = columns @ sum(xp.where(g.weight > 0, g.time, 0.0) * g.weight for g in groups)
    products = weighted @ columns.T
    slopes = solve_modified(
        products + 1e-9 * products.max(initial=1e-200) * np.eye(len(columns)), moments
    )[0]
    if name in parameterization.fixed:
        return 0 * slopes
    stretched = not layout.columns.keys().isdisjoint(Structure(parameterization.family).scales)
    return (
        slopes * parameterization.summary.first_failure / parameterization.summary.time
        if stretched
        else slopes
    )


def _below(summary: object, actual: DataSummary) -> object:
    if not isinstance(summary, DataSummary):
        return summary
    log_time = array_module(summary).maximum(summary.log_time, actual.log_time)
    return summary._replace(first_failure=actual.first_failure, log_time=log_time)


def at_centre(family: Family, layout: Layout, slopes: Array, rows: Rows) -> Rows:
    """The rows with the first time scale's slopes taken out of their times."""
    for name, own in layout.slopes(slopes).items():
        if name in Structure(family).scales and name not in layout.starts:
            return rows.stretched(-(own @ layout.columns[name]) - layout.offsets.get(name, 0.0))
    return rows


def _least_squares(family: Family, name: str, held: Params, layout: Layout, rows: Rows) -> Array:
    xp, columns = array_module(rows, layout), layout.columns[name]
    groups = failure_bounds(rows)
    if (survivors := rows.survivors) is not None:
        failures = sum(group.weight.sum() for group in groups)
        share = _SURVIVORS_SHARE * xp.maximum(failures, 1) / xp.maximum(survivors.weight.sum(), 1)
        groups.append(survivors._replace(weight=survivors.weight * xp.minimum(share, 1.0)))
    weight: Scalar = sum(group.weight for group in groups)
    total = weight.sum()
    logs: Scalar = sum(xp.where(g.weight > 0, g.log_time, 0.0) * g.weight for g in groups)
    if name in layout.offsets:
        logs = logs - weight * layout.offsets[name]
    weighted = columns * weight
    products, moments = weighted @ columns.T / total, columns @ logs / total
    means = weighted.sum(axis=1) / total
    if name in held:
        moments = moments - means * Structure(family).owner(name)[0].log_scale_of(held[name])
    else:
        products, moments = products - xp.outer(means, means), moments - means * logs.sum() / total
    return (
        solve_modified(products + 1e-9 * np.eye(len(columns)), moments)[0]
        if len(columns)
        else moments
    )
