"""A fitted model's maxima on other data, as bootstraps and tests of fit need them."""

import functools
import itertools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from jaxlife.data.lifetimes import Kind, Lifetimes
from jaxlife.data.rows import Rows
from jaxlife.errors import FitError, warn
from jaxlife.estimation.maximize import solve
from jaxlife.estimation.maximum import Maximum
from jaxlife.estimation.newton import NewtonState, minimize, optimum_at
from jaxlife.estimation.search import concluded
from jaxlife.models.choice import family_model
from jaxlife.models.lifetime import LifetimeModel, Template
from jaxlife.models.status import Status
from jaxlife.numerics.derivatives import end_to_end
from jaxlife.numerics.staging import staged
from jaxlife.numerics.vector_log import in_a_batch
from jaxlife.runtime.arrays import Array, Floats, Scalar
from jaxlife.runtime.compiling import cached_jit
from jaxlife.runtime.threads import core_count, run_all
from jaxlife.simulation.replicas import block_length, stacked

# So many blocks are made, and then shared among the cores.
_BLOCKS_AT_ONCE = 8
# A Newton step this short leaves about its square, so it is taken without a look at where it ends.
_LAST_STEP, _LAST_DECREMENT = 1e-4, 1e-6
# In float64, an interval of this share of its start keeps ten digits as a plain difference.
_NARROW = 1e-5


class Refits(NamedTuple):
    """Some data sets, and the parameters that each gives, in rows."""

    datasets: list[Lifetimes]
    params: Floats
    #: Whether the search ended at a maximum, or else on an edge such as a fraction of 1. An edge
    #: is a smaller model, which counts as any other does. A spike is neither.
    found: NDArray[np.bool_]


class _Needs(NamedTuple):
    """The costly terms that some data sets call for. Inspections seldom give either."""

    densities: bool
    widths: bool

    @classmethod
    def of(cls, datasets: list[Lifetimes], kinds: Kind) -> "_Needs":
        if kinds == Kind.POINTS:
            return cls(densities=True, widths=True)
        lower = np.concatenate([each.reached for each in datasets])
        width = np.concatenate([each.upper for each in datasets]) - lower
        narrow = (width > 0) & (width < _NARROW * abs(lower))
        return cls(bool((width == 0).any()), bool(narrow.any()))

    def rows(self, data: Lifetimes, modes: tuple[str, ...]) -> Rows:
        rows = Rows.in_place(data, modes)
        rows = rows if self.densities else rows.without_densities()
        if not self.widths and rows.intervals is not None:
            rows = rows._replace(intervals=rows.intervals._replace(width=None))
        return rows


def refits(maximum: Maximum[LifetimeModel], datasets: Iterable[Lifetimes]) -> Iterator[Refits]:
    """A few hundred at a time. All have the same conditions, row for row.

    Each search starts from the estimates. One that is lost is done again from every usual start.
    """
    model, pending = maximum.model, iter(datasets)
    if (first := next(pending, None)) is None:
        return
    size, pending = block_length(len(first)), itertools.chain([first], pending)
    template, kinds = model.template(first), kinds_like(model.data, first)

    def of_block(needs: _Needs, block: list[Lifetimes]) -> Floats:
        batch = stacked(block, size, kinds, template.modes)
        return np.asarray(_climb_each(needs, template, maximum.values, batch, effort=model.effort))

    while some := list(itertools.islice(pending, _BLOCKS_AT_ONCE * size)):
        blocks = [some[place : place + size] for place in range(0, len(some), size)]
        climb = functools.partial(of_block, _Needs.of(some, kinds))
        table = np.concatenate(run_all(climb, blocks, core_count()))[: len(some)]
        params, found = table[:, 2:], (table[:, 0] > 0) & np.isfinite(table).all(axis=1)
        for place in np.flatnonzero(~found & (table[:, 1] > 0)):
            again = solve(family_model(model.specification, model.fixed, some[place]))
            params[place], found[place] = again.params, again.status == Status.CONVERGED
        yield Refits(some, params, found)


def kinds_like(data: Lifetimes, replica: Lifetimes) -> Kind:
    """Any inspected test may show any kind of row."""
    return Kind.POINTS if data.kinds == replica.kinds == Kind.POINTS else ~Kind(0)


def refitted_params(maximum: Maximum[LifetimeModel], datasets: Iterable[Lifetimes]) -> Floats:
    """With a row for each data set, which is NaN where no maximum was found."""
    parts = [np.where(r.found[:, None], r.params, np.nan) for r in refits(maximum, datasets)]
    return np.vstack([np.empty((0, len(maximum.values))), *parts])


def warn_of_lost(lost: int, total: int, what: str, instead: str) -> None:
    """No sample is left out of a bootstrap without a word."""
    message = f"{lost:,} of {total:,} bootstrap samples had no {what}"
    if not lost < total / 2:
        raise FitError(f"{message}; use {instead}.")
    if lost:
        warn(f"{message}; the limits rest on the others.")


def _arrived(state: NewtonState) -> Scalar:
    return state.definite & (state.length < _LAST_STEP) & (state.decrement < _LAST_DECREMENT)


@cached_jit(static=1)
@in_a_batch()
def _climb_each(needs: _Needs, template: Template, values: Array, batch: Lifetimes) -> Array:
    """For each data set: whether it has a maximum or an edge, its failures, and its parameters."""

    def climb(data: Lifetimes) -> Array:
        likelihood = template.likelihood(needs.rows(data, template.modes))
        start = likelihood.locate(values)
        derivatives, reach = staged()(likelihood.derivatives), likelihood.reach
        state = minimize(
            lambda point: (derivatives(point).negated(), None), start, reach=reach, until=_arrived
        )
        found = optimum_at(state, start, reach, _arrived(state))
        report = likelihood.report(found.params)
        found = concluded(found, report, likelihood.failures)
        on_edge = (found.status == Status.NO_MAXIMUM.value) & ~report.collapsed
        usable = (found.status == Status.CONVERGED.value) | (on_edge & (not likelihood.unbounded))
        return end_to_end([usable, likelihood.failures, found.params])

    # One after another, so that none waits for a slower one.
    return jax.lax.map(climb, batch)
