"""A regression's searches on many data sets, each with covariates of its own.

The formulas are worked out once, on all the rows together. So the data sets share one layout, and
differ only in its columns. One that this does not suit is left ``NOT_CONVERGED``, for a single fit.
"""

import dataclasses
import math
from collections.abc import Iterator, Mapping
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.data.covariates import Column, Covariates
from jaxlife.data.labels import Labels
from jaxlife.data.lifetimes import Lifetimes
from jaxlife.data.rows import Rows
from jaxlife.distributions.base import Family
from jaxlife.distributions.interface import Params, Structure
from jaxlife.errors import DataError
from jaxlife.estimation.maximize import optimum_of
from jaxlife.models.choice import family_model
from jaxlife.models.collapse import can_collapse
from jaxlife.models.optimum import Optimum
from jaxlife.models.parameterization.builtin_defaults import defaults_for
from jaxlife.models.regression import preparation
from jaxlife.models.regression.layout import Layout
from jaxlife.models.regression.likelihood import RegressionLikelihood
from jaxlife.models.regression.model import RegressionModel
from jaxlife.models.specification import CovariateSpecification
from jaxlife.models.status import Status
from jaxlife.runtime import hardware
from jaxlife.runtime.arrays import Array, Booleans, Floats, Integers, PyTree
from jaxlife.runtime.compiling import cached_jit
from jaxlife.runtime.effort import Effort
from jaxlife.runtime.float32 import in_float32, to_float32
from jaxlife.runtime.precision import widen
from jaxlife.simulation.chunks import like_batches, survives_rounding
from jaxlife.simulation.sharding import Schedule, run_blocks

# Fewer data sets than this would not repay compiling, and longer ones fill a core by themselves.
_FEWEST, _LONGEST = 64, 4096
# Beyond this many coefficients, a batch's search is no quicker than a loop.
_MOST_COEFFICIENTS = 16
# So many rows are worked on at a time.
_ROWS = 2**18
# No power of two, whose rows would compete for the same lines of the cache.
_MOST_IN_A_CPU_CHUNK = 144
# In the spread of all the rows: the least of one data set's own, and how far its centre may lie.
_LEAST_SPREAD, _FARTHEST = 0.03, 3.0

#: The places of some data sets, the names of what is estimated, and the ends of their searches.
Fitted: TypeAlias = tuple[Integers, tuple[str, ...], Optimum]


def fit_abreast(
    specification: CovariateSpecification,
    fixed: Mapping[str, float] | None,
    datasets: Lifetimes | list[Lifetimes],
    float32: bool,
) -> Iterator[Fitted]:
    """Each group of the data sets that can be fitted together."""
    structure = Structure(specification.family)
    # With a threshold or a spike, where a search ends depends on the centre that it starts from.
    fickle = structure.origins or can_collapse(specification.family)
    if fickle or specification.effect is not None or structure.awaits_knots:
        return
    for places, batch in _batches(datasets, specification.columns, structure.modes):
        parts = min(math.ceil(batch.lower.size / _ROWS), len(places) // _FEWEST)
        for some in np.array_split(np.arange(len(places)), parts):
            part = jax.tree.map(lambda c, own=slice(some[0], some[-1] + 1): c[own], batch)
            if found := _fit_batch(specification, fixed, part, float32):
                yield places[some], *found


def _batches(
    datasets: Lifetimes | list[Lifetimes], names: tuple[str, ...], modes: tuple[str, ...]
) -> Iterator[tuple[Integers, Lifetimes]]:
    """With only the covariates that have these names."""
    groups = (
        [(list(range(len(datasets))), datasets.following(None))]
        if isinstance(datasets, Lifetimes)
        else like_batches(datasets, modes)
    )
    for places, batch in groups:
        if len(places) < _FEWEST or (rows := batch.lower.shape[1]) > _LONGEST:
            continue
        if isinstance(datasets, Lifetimes):
            columns = {name: _column(datasets, name) for name in names}
        else:
            members = [datasets[place] for place in places]
            columns = {name: _stacked(members, name, rows) for name in names}
        if all(isinstance(each, np.ndarray | Labels) for each in columns.values()):
            batch.covariates, batch.causes = Covariates(columns), batch.causes if modes else None
            yield np.array(places), batch


def _column(data: Lifetimes, name: str) -> Column:
    return None if data.covariates is None else data.covariates.stored.get(name)


def _stacked(members: list[Lifetimes], name: str, rows: int) -> Column:
    """If all have numbers, or all have the same levels. Unused rows repeat the last."""
    columns = [_column(data, name) for data in members]
    first = columns[0]
    if labelled := isinstance(first, Labels):
        columns = [
            c.codes if isinstance(c, Labels) and c.levels == first.levels else None for c in columns
        ]
    if set(map(type, columns)) != {np.ndarray}:
        return None
    lengths = np.array([*map(len, columns)])[:, None]
    index = lengths.cumsum(axis=0) - lengths + np.minimum(np.arange(rows), lengths - 1)
    table = np.concatenate(columns)[index]
    return Labels(table, first.levels) if labelled else table


def _fit_batch(
    specification: CovariateSpecification,
    fixed: Mapping[str, float] | None,
    batch: Lifetimes,
    float32: bool,
) -> tuple[tuple[str, ...], Optimum] | None:
    (total, rows), pooled = batch.lower.shape, jax.tree.map(np.ravel, batch)
    try:
        model = family_model(specification, fixed, pooled)
        assert isinstance(model, RegressionModel)
        # A basis such as ``poly`` is each data set's own.
        learns = any(design.formula.basis_calls for design in model.designs.values())
        if learns or len(model.sites) > _MOST_COEFFICIENTS:
            return None
        layout, held, _ = preparation.arranged(model.equations, model.fixed, pooled, total * rows)
    except DataError:
        # Single fits say which data set is at fault.
        return None
    own = jax.tree.map(
        lambda c: np.moveaxis(c.reshape(*c.shape[:-1], total, rows), -2, 0),
        (layout.columns, layout.offsets),
    )
    batch = batch.following(None)
    batch.covariates, schedule = None, Schedule()
    chunk = schedule.chunk(rows, total)
    # A chunk takes as many steps as its hardest member. Where the likelihood is concave all take
    # about as many, and a long chunk takes most of them in float32.
    linear = layout.columns.keys() == {Structure(model.family).scale} and not model.fixed
    concave = linear and defaults_for(model.family).log_concave
    if not (concave or hardware.is_accelerator(schedule.places()[0])):
        chunk = min(chunk, _MOST_IN_A_CPU_CHUNK)

    def compute(shared: PyTree, first: int) -> Array:
        chosen = np.minimum(first + np.arange(chunk), total - 1)
        members = jax.tree.map(lambda column: column[chosen], (batch, *own))
        return regression_kernel(model.family, float32, *shared, *members)

    shared = widen((held, dataclasses.replace(layout, columns={}, offsets={})))
    found = Optimum.unpack(run_blocks(compute, shared, total, chunk, schedule).T, len(model.sites))
    suited = np.all([_is_typical(columns, batch.mass) for columns in own[0].values()], axis=0)
    # A single fit refuses what looks like a serial number.
    levels = [len(each) for design in model.designs.values() for each in design.levels.values()]
    suited &= batch.count.sum(axis=1) >= 2 * max(levels, default=0)
    found.status[~suited] = Status.NOT_CONVERGED
    return tuple(model.sites), found


def _is_typical(columns: Floats, mass: Array) -> Booleans:
    """Whether each data set's columns span what those of all do, so that it lacks no level."""
    if not columns.shape[1]:
        return np.ones(len(columns), bool)
    weighted = columns * (mass / mass.sum(axis=1, keepdims=True))[:, None]
    centres = weighted.sum(axis=2)
    spreads = weighted @ columns.swapaxes(1, 2) - centres[:, :, None] * centres[:, None]
    apart = centres - centres.mean(axis=0)
    unit = spreads.mean(axis=0).diagonal().max() + (apart**2).mean(axis=0).max()
    wide = np.linalg.eigvalsh(spreads)[:, 0] > _LEAST_SPREAD**2 * unit
    return wide & ((apart**2).max(axis=1) < _FARTHEST**2 * unit)


@cached_jit(static=2, effort=Effort.LIGHT)
def regression_kernel(
    family: Family,
    float32: bool,
    held: Params,
    layout: Layout,
    batch: Lifetimes,
    columns: Params,
    offsets: Params,
) -> Array:
    """Packed optima, one in each column."""
    trusted = survives_rounding(batch) if float32 else True
    if float32:
        held, layout, batch, columns, offsets = to_float32((held, layout, batch, columns, offsets))

    def fit(data: Lifetimes, columns: Params, offsets: Params) -> Optimum:
        own = dataclasses.replace(layout, columns=columns, offsets=offsets)
        rows = Rows.in_place(data, Structure(family).modes)
        return optimum_of(RegressionLikelihood.of(family, held, own, rows))

    with in_float32(float32):
        found = jax.vmap(fit, out_axes=-1)(batch, columns, offsets)
        status = jnp.where(trusted, found.status, Status.NOT_CONVERGED.value)
        return found._replace(status=status).pack()
