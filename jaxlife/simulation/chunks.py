"""A family's searches on many data sets, packed into chunks for a device."""

import collections
import functools
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.data.labels import NO_LABEL, Labels
from jaxlife.data.lifetimes import Kind, Lifetimes
from jaxlife.data.rows import Rows
from jaxlife.distributions.base import Family
from jaxlife.distributions.checks import free_names
from jaxlife.distributions.interface import Params, Structure
from jaxlife.errors import DataError
from jaxlife.estimation import fast_paths
from jaxlife.estimation.maximize import optimum_of
from jaxlife.models.family import family_template
from jaxlife.models.optimum import Optimum
from jaxlife.models.status import Status
from jaxlife.plans.progressive import Progressive, padded_rows
from jaxlife.runtime.arrays import Array, Booleans, Floats, PyTree
from jaxlife.runtime.compiling import cached_jit
from jaxlife.runtime.effort import Effort
from jaxlife.runtime.float32 import in_float32, to_float32
from jaxlife.runtime.padding import tight_bucket_size
from jaxlife.simulation.sharding import Schedule, run_blocks

# Of two times that differ by less than this share, float32 keeps under four digits of the gap.
_NARROWEST = 1e-3


def fit_list(
    family: Family, fixed: Params, datasets: Lifetimes | list[Lifetimes], float32: bool = False
) -> Optimum:
    """The ends of the searches for a batch or for data sets of any sizes, along the first axis."""
    size = len(free_names(family, fixed))
    if isinstance(datasets, Lifetimes):
        return Optimum.unpack(fit_batch(family, fixed, datasets, float32).T, size)
    places, batches = zip(*like_batches(datasets, Structure(family).modes), strict=True)
    packed = np.concatenate([fit_batch(family, fixed, batch, float32) for batch in batches], axis=1)
    in_order = packed[:, np.argsort(np.concatenate(places))]
    return Optimum.unpack(in_order.T, size)


def like_batches(
    datasets: list[Lifetimes], modes: tuple[str, ...]
) -> Iterator[tuple[list[int], Lifetimes]]:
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
        columns: list[Any] = [
            _spread(used, [getattr(d, name) for d in members], 1.0) for name in ("lower", "upper")
        ]
        columns.append(_spread(used, [data.mass for data in members], 0.0))
        for name, absent in ("entry", 0.0), ("cutoff", np.inf):
            given = [getattr(data, name) for data in members]
            filled = (
                np.full(n, absent) if c is None else c for c, n in zip(given, lengths, strict=True)
            )
            columns.append(
                None if all(c is None for c in given) else _spread(used, [*filled], absent)
            )
        causes = None
        if modes:
            codes = [data.causes.recoded(modes).codes for data in members]  # type: ignore[union-attr]
            causes = Labels(_spread(used, codes, NO_LABEL), modes)
        kinds = functools.reduce(Kind.__or__, {data.kinds for data in members})
        yield places, Lifetimes.unchecked(kinds, *columns, causes=causes)


def with_like_rows(batch: Lifetimes) -> Lifetimes:
    """A batch with no plan. A progressive test gains unused rows, so like plans share kernels."""
    plan, batch, rows = batch.plan, batch.following(None), batch.lower.shape[1]
    if type(plan) is not Progressive or rows >= (size := padded_rows(plan)):
        return batch
    longer = jax.tree.map(lambda c: np.hstack([c, np.repeat(c[:, :1], size - rows, 1)]), batch)
    return longer.recounted(longer.count * (np.arange(size) < rows))


def _spread(used: Booleans, values: list[Array], fill: float) -> Floats:
    table = np.full(used.shape, fill)
    table[used] = np.concatenate(values)
    return table


def fit_batch(family: Family, fixed: Params, batch: Lifetimes, float32: bool = False) -> Floats:
    """Packed optima, one in each column."""
    schedule, (total, rows) = Schedule(), batch.lower.shape
    chunk, batch = schedule.chunk(rows, total), batch.following(None)
    batch.covariates, batch.causes = None, batch.causes if Structure(family).modes else None
    if total < chunk:
        batch = batch[np.minimum(np.arange(chunk), total - 1)]
    # Each call sees a window of one compiled size, and fits an equal share of the batch.
    window = chunk * next((k for k in (16, 4) if total >= k * chunk), 1)
    calls = -(-total // (window * schedule.workers())) * schedule.workers()
    share = -(-total // (calls * chunk)) * chunk

    effort = Effort.LIGHT if window == chunk else Effort.TUNED

    def compute(shared: PyTree, first: int) -> Floats:
        start, count = min(first, len(batch) - window), min(share, total - first)
        part = jax.tree.map(lambda column: column[start : start + window], batch)
        wanted = np.array([first - start, count])
        fitted = batch_kernel(family, chunk, float32, *shared, part, wanted, effort=effort)
        return np.asarray(fitted)[:, first - start :][:, :count]

    return run_blocks(compute, (fixed, np.zeros(())), total, share, schedule)


@cached_jit(static=3, effort=Effort.TUNED)
def batch_kernel(
    family: Family,
    chunk: int,
    float32: bool,
    fixed: Params,
    zero: Array,
    batch: Lifetimes,
    wanted: Array,
) -> Array:
    """Fit ``wanted[1]`` data sets from ``wanted[0]`` on, on the device that holds ``zero``."""

    def fit_all(held: Params, part: Lifetimes) -> Optimum:
        if (found := fast_paths.of_batch(family, held, part)) is not None:
            return found
        template = family_template(family, held)
        return jax.vmap(
            lambda data: optimum_of(template.likelihood(Rows.in_place(data, template.modes))),
            out_axes=-1,
        )(part)

    def packed(part: Lifetimes) -> Array:
        if not float32:
            return fit_all(fixed, part).pack()
        rounded, whole = to_float32((fixed, part)), survives_rounding(part)
        with in_float32():
            found = fit_all(*rounded)
            status = jnp.where(whole, found.status, Status.NOT_CONVERGED.value)
            return found._replace(status=status).pack()

    def fit_chunk(index: Array, table: Array) -> Array:
        # A chunk that would overrun the batch is moved back, in reading and in writing alike.
        first = wanted[0] + index * chunk
        part = jax.tree.map(lambda c: jax.lax.dynamic_slice_in_dim(c, first, chunk), batch)
        return jax.lax.dynamic_update_slice_in_dim(table, packed(part), first, axis=1)

    table = jnp.full(
        (Optimum.length(len(free_names(family, fixed))), len(batch)),
        zero,
        np.float32 if float32 else None,
    )
    return jax.lax.fori_loop(0, -(-wanted[1] // chunk), fit_chunk, table)


def survives_rounding(batch: Lifetimes) -> Array:
    """Whether float32 holds each data set's times, its spans and their spread to a few digits."""
    last = jnp.where(batch.upper < np.inf, batch.upper, batch.lower)
    used = (batch.count > 0) & (last > 0)
    spans: list[Any] = [
        (batch.lower, batch.upper),
        (batch.entry, last),
        (batch.entry, batch.cutoff),
    ]
    lost = (last < 1e-30) | (last > 1e30)
    for low, high in (span for span in spans if span[0] is not None and span[1] is not None):
        lost |= (low < high) & (high < low * (1 + _NARROWEST))
    failed = used & (batch.upper < np.inf)
    first, latest = jnp.where(failed, last, np.inf).min(-1), jnp.where(failed, last, 0.0).max(-1)
    return ~(used & lost).any(-1) & ((latest == 0) | (latest > first * (1 + _NARROWEST)))
