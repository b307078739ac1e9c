"""Fits of many data sets in one call."""

import collections
import dataclasses
import functools
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlife.data.lifetimes import Kind, Lifetimes, require_one
from jaxlife.data.rows import Rows
from jaxlife.distributions.base import Family
from jaxlife.distributions.checks import fixed_values, free_names
from jaxlife.distributions.interface import Params
from jaxlife.errors import DataError
from jaxlife.estimation.search import optimum_of
from jaxlife.models.choice import model_of, traced_model
from jaxlife.models.optimum import Optimum
from jaxlife.models.status import Status, tally
from jaxlife.numerics.compiling import kernel
from jaxlife.numerics.effort import Effort
from jaxlife.numerics.padding import tight_bucket_size
from jaxlife.numerics.precision import Floats, Numeric, is_traced, to_host
from jaxlife.progress import announced
from jaxlife.simulation.sharding import Schedule, run_blocks


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Fits:
    """One fit for each data set, as arrays. A fit that found no maximum is NaN."""

    params: dict[str, Floats]
    covariance: Floats
    log_likelihood: Floats
    #: Codes that compare equal to members of ``Status``.
    status: Numeric

    @property
    def converged(self) -> Numeric:
        """Which fits found a maximum."""
        return self.status == Status.CONVERGED

    @property
    def std_errors(self) -> dict[str, Floats]:
        """Standard errors from the observed information."""
        return {name: np.sqrt(self.covariance[:, i, i]) for i, name in enumerate(self.params)}

    def __len__(self) -> int:
        return len(self.status)

    def __repr__(self) -> str:
        return f"<Fits of {len(self):,} data sets: {tally(self.status)}>"


@announced("fitting the data sets")
def fit_many(
    family: Family,
    datasets: Lifetimes | Iterable[Lifetimes],
    fixed: Mapping[str, float] | None = None,
) -> Fits:
    """Fit a family to each of a list of data sets, or of a batch from ``plan.sample``."""
    held = fixed_values(family, fixed)
    free = free_names(family, held)
    if isinstance(datasets, Lifetimes):
        if is_traced(datasets):
            raise TypeError("fit_many needs concrete data; to fit inside a simulation use study")
        if datasets.lower.ndim != 2:
            raise DataError("fit_many needs a list of data sets or a batch; for one, use fit")
        optimum = Optimum.unpack(fit_batch(family, held, to_host(datasets)).T, len(free))
    else:
        optimum = fit_list(family, held, [require_one(data) for data in datasets])
    lost = optimum.status != Status.CONVERGED
    for figures in optimum[:3]:
        figures[lost] = np.nan
    params = dict(zip(free, optimum.params.T, strict=True))
    return Fits(params, optimum.covariance, optimum.log_likelihood, optimum.status)


def fit_list(family: Family, fixed: Params, datasets: list[Lifetimes]) -> Optimum:
    """The ends of the searches for data sets of any sizes, along the first axis."""
    places, batches = zip(*_like_batches(datasets), strict=True)
    packed = np.concatenate([fit_batch(family, fixed, batch) for batch in batches], axis=1)
    in_order = packed[:, np.argsort(np.concatenate(places))]
    return Optimum.unpack(in_order.T, len(free_names(family, fixed)))


def _like_batches(datasets: list[Lifetimes]) -> Iterator[tuple[list[int], Lifetimes]]:
    """Data sets of like size, padded with rows that count no unit, and their places."""
    if not datasets:
        raise DataError("there is no data set to fit")
    by_size = collections.defaultdict(list)
    for place, data in enumerate(datasets):
        by_size[len(data.lower)].append(place)
    groups: dict[int, list[int]] = collections.defaultdict(list)
    for rows, places in by_size.items():
        groups[max(32, 1 << (rows - 1).bit_length())] += places
    for places in groups.values():
        members = [datasets[place] for place in places]
        lengths = np.array([len(data.lower) for data in members])
        used = np.arange(tight_bucket_size(int(lengths.max()))) < lengths[:, None]
        columns = [
            _spread(used, [getattr(d, name) for d in members], 1.0) for name in ("lower", "upper")
        ]
        columns.append(_spread(used, [data.count for data in members], 0.0))
        entry = None
        if any(data.entry is not None for data in members):
            entry = _spread(
                used, [0 * d.lower if d.entry is None else d.entry for d in members], 0.0
            )
        kinds = functools.reduce(Kind.__or__, {data.kinds for data in members})
        yield places, Lifetimes.unchecked(kinds, *columns, entry)


def _spread(used: Numeric, values: list[Floats], fill: float) -> Floats:
    table = np.full(used.shape, fill)
    table[used] = np.concatenate(values)
    return table


def fit_batch(family: Family, fixed: Params, batch: Lifetimes) -> Floats:
    """Packed optima, one in each column."""
    schedule, (total, rows) = Schedule(), batch.lower.shape
    chunk, batch = schedule.chunk(rows, total), batch.following(None)
    if total < chunk:
        batch = batch[np.minimum(np.arange(chunk), total - 1)]
    # Each call sees a window of one compiled size, and fits an equal share of the batch.
    window = chunk * next((k for k in (16, 4) if total >= k * chunk), 1)
    calls = -(-total // (window * schedule.workers())) * schedule.workers()
    share = -(-total // (calls * chunk)) * chunk

    effort = Effort.LIGHT if window == chunk else Effort.TUNED

    def compute(shared: Any, first: int) -> Floats:
        start, count = min(first, len(batch) - window), min(share, total - first)
        part = jax.tree.map(lambda column: column[start : start + window], batch)
        wanted = np.array([first - start, count])
        fitted = batch_kernel(family, chunk, *shared, part, wanted, effort=effort)
        return np.asarray(fitted)[:, first - start :][:, :count]

    return run_blocks(compute, (fixed, np.zeros(())), total, share, schedule)


@kernel(static=2, effort=Effort.TUNED)
def batch_kernel(
    family: Family, chunk: int, fixed: Params, zero: Array, batch: Lifetimes, wanted: Array
) -> Array:
    """Fit ``wanted[1]`` data sets from ``wanted[0]`` on, on the device that holds ``zero``."""

    def fit_one(data: Lifetimes) -> Array:
        return optimum_of(traced_model(family, fixed, Rows.in_place(data))).pack()

    def fit_all(part: Lifetimes) -> Array:
        if (found := model_of(family, fixed).batch_shortcut(part)) is not None:
            return found.pack()
        return jax.vmap(fit_one, out_axes=1)(part)

    def fit_chunk(index: Array, table: Array) -> Array:
        # A chunk that would overrun the batch is moved back, in reading and in writing alike.
        first = wanted[0] + index * chunk
        part = jax.tree.map(lambda c: jax.lax.dynamic_slice_in_dim(c, first, chunk), batch)
        return jax.lax.dynamic_update_slice_in_dim(table, fit_all(part), first, axis=1)

    table = jnp.full((Optimum.length(len(free_names(family, fixed))), len(batch)), zero)
    return jax.lax.fori_loop(0, -(-wanted[1] // chunk), fit_chunk, table)
