"""A likelihood as a sum of parts, each with only the distinct rows of one kind.

A search needs each unit's score, so its rows lie in place and every kind of term is computed for
every one. A sampler needs only the total, but needs it tens of thousands of times.
"""

import dataclasses
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar

import jax
import numpy as np

from jaxlife.data.rows import Intervals, Rows, collapse_ties
from jaxlife.distributions.interface import Params
from jaxlife.models.lifetime import LifetimeLikelihood
from jaxlife.runtime.arrays import Array, Floats
from jaxlife.runtime.padding import bucket_size, coarse_bucket_size, pad

# Each size compiles anew, so like data should share one. An interval counts as two times.
_FEWEST_TIMES = 64
_Likelihood = TypeVar("_Likelihood", bound=LifetimeLikelihood)


class _Part(NamedTuple):
    """Rows with their formulas' columns and offsets, all of which have rows on the last axis."""

    rows: Rows
    columns: Params
    offsets: Params
    batches: Array | None


def distinct_parts(likelihood: LifetimeLikelihood) -> tuple[LifetimeLikelihood, ...]:
    """Likelihoods of the same parameters, whose ``centred_log_likelihood`` add up to this one's."""
    parts = _parts(likelihood, None, bucket_size)
    return tuple(_of_part(likelihood, part) for part in parts) or (likelihood,)


def distinct_in_batches(likelihood: _Likelihood, codes: Array) -> list[tuple[_Likelihood, Array]]:
    """Likewise, each with its rows' batches. They are padded less, as every node repeats them."""
    parts = _parts(likelihood, codes, coarse_bucket_size)
    return [(_of_part(likelihood, part), np.asarray(part.batches, np.int32)) for part in parts]


def _of_part(likelihood: _Likelihood, part: _Part) -> _Likelihood:
    changes: dict[str, object] = {"rows": part.rows}
    if (layout := likelihood.layout).columns:
        changes["layout"] = dataclasses.replace(layout, columns=part.columns, offsets=part.offsets)
    return dataclasses.replace(likelihood, **changes)  # type: ignore[type-var]


def _parts(
    likelihood: LifetimeLikelihood, batches: Array | None, padded_size: Callable[[int], int]
) -> Iterator[_Part]:
    layout = likelihood.layout
    if layout.starts:
        # Under a step stress each row has a history of its own.
        return
    for kinds in _by_formula(likelihood.rows):
        parts = [_Part(rows, layout.columns, layout.offsets, batches) for rows in kinds]
        joined = jax.tree.map(lambda *each: np.concatenate(each, axis=-1), *parts)
        if (part := _distinct(joined, padded_size)) is not None:
            yield part


def _by_formula(rows: Rows) -> Iterator[list[Rows]]:
    """The groups that can share one call to the family, since each call is compiled on its own."""

    def only(*kinds: str) -> Rows:
        def of(whole: Rows) -> Rows:
            return Rows(**{kind: getattr(whole, kind) for kind in kinds})

        return of(rows)._replace(causes=rows.causes and tuple(map(of, rows.causes)))

    if rows.failures is not None:
        yield [only("failures")]
    entries = rows.entries and rows.entries._replace(weight=-rows.entries.weight)
    if alive := [Rows(survivors=each) for each in (rows.survivors, entries) if each is not None]:
        yield alive
    if (early := rows.early) and (spans := rows.intervals) and not rows.causes:
        never, width = (
            np.full(len(early.time), -np.inf),
            None if spans.width is None else early.time,
        )
        from_the_start = Intervals(never, never, early.time, early.log_time, width, early.weight)
        yield [Rows(intervals=spans), Rows(intervals=from_the_start)]
    elif rows.early or rows.intervals:
        yield [only("early", "intervals")]
    if rows.cutoffs is not None:
        yield [Rows(cutoffs=rows.cutoffs)]
    if rows.windows is not None:
        yield [Rows(windows=rows.windows)]


def _distinct(part: _Part, padded_size: Callable[[int], int]) -> _Part | None:
    """With ties collapsed and unused rows dropped, and padded by weightless copies of the first."""
    leaves, tree = jax.tree.flatten_with_path(part)
    is_weight = [getattr(path[-1], "name", None) == "weight" for path, _ in leaves]
    arrays = [np.asarray(array) for _, array in leaves]
    weights = np.stack([a for a, own in zip(arrays, is_weight, strict=True) if own], axis=1)
    if not (used := weights.any(axis=1)).any():
        return None
    others = [a for a, own in zip(arrays, is_weight, strict=True) if not own]
    *columns, totals = collapse_ties([*np.vstack(others)[:, used]], weights[used])
    count = len(totals)
    sizes = _FEWEST_TIMES // (1 + part.rows.has_spans), _FEWEST_TIMES, padded_size(count)
    size = next(each for each in sizes if each >= count)
    lines = (pad(column, size, float(column[0])) for column in columns)
    padded_totals = iter(pad(totals.T, size, 0.0))

    def like(array: Array) -> Floats:
        taken = [next(lines) for _ in np.atleast_2d(array)]
        return np.reshape(taken, (*array.shape[:-1], size))

    pairs = zip(arrays, is_weight, strict=True)
    return jax.tree.unflatten(tree, [next(padded_totals) if own else like(a) for a, own in pairs])
