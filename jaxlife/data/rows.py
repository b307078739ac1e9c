"""Lifetimes sorted by kind of row, with logs taken once: the form that kernels work on."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxlife.data.lifetimes import Kind, Lifetimes
from jaxlife.numerics.padding import bucket_size, pad
from jaxlife.numerics.precision import Floats, Numeric, array_module, log_of_time

# Intervals this wide lose too few digits, even in float32, to need the costly path for narrow ones.
_WIDE = 0.01


class Points(NamedTuple):
    """Weighted times. An unused row has weight 0."""

    time: Numeric
    log_time: Numeric
    weight: Numeric

    @classmethod
    def at(cls, time: Numeric, weight: Numeric) -> Points:
        return cls(time, log_of_time(time), weight)


class Intervals(NamedTuple):
    """Weighted intervals. The width is kept, since float32 could not recover it from the ends."""

    lower: Numeric
    log_lower: Numeric
    upper: Numeric
    log_upper: Numeric
    width: Numeric
    weight: Numeric

    @classmethod
    def between(cls, lower: Numeric, upper: Numeric, weight: Numeric) -> Intervals:
        return cls(lower, log_of_time(lower), upper, log_of_time(upper), upper - lower, weight)


class Rows(NamedTuple):
    """One data set. A kind of row that cannot occur is ``None``, and costs nothing."""

    failures: Points | None = None
    survivors: Points | None = None
    early: Points | None = None
    intervals: Intervals | None = None
    entries: Points | None = None
    #: The result of ``signed_exits``, where a plan has it at hand.
    signed: tuple[Numeric, Numeric] | None = None

    @classmethod
    def in_place(cls, data: Lifetimes) -> Rows:
        """Every group at full length, with zero weight on rows of other kinds. Traceable."""
        where = array_module(data).where
        start, upper, count = data.reached, data.upper, data.count
        failed, survived, early, inside = _masks(data)
        spare = _spare_time(data)
        rows = cls()
        if Kind.POINTS in data.kinds:
            exits = Points.at(where(failed | survived, start, spare), count * failed)
            rows = cls(exits, exits._replace(weight=count * survived))
        if Kind.EARLY in data.kinds:
            rows = rows._replace(early=Points.at(where(early, upper, spare), count * early))
        if Kind.INTERVALS in data.kinds:
            ends = where(inside, start, spare / 2), where(inside, upper, spare)
            rows = rows._replace(intervals=Intervals.between(*ends, count * inside))
        if data.entry is not None:
            late = (data.entry > 0) & (count > 0)
            rows = rows._replace(entries=Points.at(where(late, data.entry, spare), count * late))
        return rows

    @classmethod
    def compact(cls, data: Lifetimes, size: Callable[[int], int] = bucket_size) -> Rows:
        """Each group on its own, with ties collapsed, padded to a size that is compiled for."""
        spare = _spare_time(data).item()

        def group(chosen: Numeric, *columns: Floats) -> list[Floats]:
            collapsed = collapse_ties([c[chosen] for c in columns], data.count[chosen])
            length, fills = size(len(collapsed[0])), (spare / 2, spare, 0.0)[-len(collapsed) :]
            return [pad(c, length, fill) for c, fill in zip(collapsed, fills, strict=True)]

        failed, survived, early, inside = _masks(data)
        start, entry = data.reached, data.entry
        points = Kind.POINTS in data.kinds
        intervals = Intervals.between(*group(inside, start, data.upper)) if inside.any() else None
        if intervals is not None and (intervals.width > _WIDE * intervals.lower).all():
            intervals = intervals._replace(width=None)
        return cls(
            Points.at(*group(failed, start)) if points else None,
            Points.at(*group(survived, start)) if points else None,
            Points.at(*group(early, data.upper)) if early.any() else None,
            intervals,
            None if entry is None else Points.at(*group((entry > 0) & (data.count > 0), entry)),
        )

    @property
    def right_censored(self) -> bool:
        """Whether there are only failures and survivors, all watched from age 0."""
        return self.early is None and self.intervals is None and self.entries is None

    def groups(self) -> list[Rows]:
        """Each kind of row that is present, as a data set of its own."""
        present: Any = zip(self._fields[:5], self, strict=False)
        return [Rows(**{name: group}) for name, group in present if group is not None]

    @property
    def length(self) -> int:
        """Of the longest group, padding included."""
        return max(group.weight.shape[-1] for group in self[:5] if group is not None)

    def _exits(self) -> tuple[Points, Numeric]:
        """Failures and survivors as one group, and which of its rows are failures."""
        failures, survivors = self.failures, self.survivors
        if failures is None or survivors is None:
            only = failures or survivors
            assert only is not None
            return only, (only.weight > 0) & (survivors is None)
        if failures.time is survivors.time:
            return failures._replace(weight=failures.weight + survivors.weight), failures.weight > 0
        joined = Points(*(jnp.concatenate(pair) for pair in zip(failures, survivors, strict=True)))
        return joined, jnp.pad(failures.weight > 0, (0, len(survivors.weight)))

    def signed_exits(self) -> tuple[Numeric, Numeric]:
        """The log times of failures and survivors, and their units, negative for survivors."""
        if self.signed is not None:
            return self.signed
        exits, failed = self._exits()
        log_time = jnp.where(exits.weight > 0, exits.log_time, -np.inf)
        return log_time, jnp.where(failed, exits.weight, -exits.weight)

    def lifetimes(self) -> Lifetimes:
        """The same simulated data as ``Lifetimes``, unchecked."""
        parts, kinds = [], Kind.POINTS
        if self.early is not None:
            parts.append((jnp.zeros_like(self.early.time), self.early.time, self.early.weight))
            kinds |= Kind.EARLY
        if self.intervals is not None:
            parts.append((self.intervals.lower, self.intervals.upper, self.intervals.weight))
            kinds |= Kind.INTERVALS
        exits, failed = self._exits()
        parts.append((exits.time, jnp.where(failed, exits.time, np.inf), exits.weight))
        columns = [jnp.concatenate(pieces) for pieces in zip(*parts, strict=True)]
        return Lifetimes.unchecked(kinds, *columns, None)


def _spare_time(data: Lifetimes) -> Numeric:
    """The earliest recorded time. Unused rows sit there, where no family's formulas overflow."""
    where = array_module(data).where
    recorded = where(data.upper < np.inf, data.upper, data.lower)
    earliest = where((recorded > 0) & (data.count > 0), recorded, np.inf).min(-1, keepdims=True)
    return where(earliest < np.inf, earliest, 1.0)


def _masks(data: Lifetimes) -> tuple[Numeric, Numeric, Numeric, Numeric]:
    """The rows that are failures, survivors, early failures and intervals."""
    counted, started = data.count > 0, data.reached != 0
    failed, survived = data.lower == data.upper, data.upper == np.inf
    bounded = counted & ~failed & ~survived
    return counted & failed, counted & survived & started, bounded & ~started, bounded & started


def collapse_ties(columns: list[Floats], weight: Floats) -> list[Floats]:
    """The distinct rows of the columns in ascending order, then the total weight of each."""
    if len(weight) == 0:
        return [*columns, weight]
    order = columns[0].argsort() if len(columns) == 1 else np.lexsort(columns[::-1])
    columns = [values[order] for values in columns]
    changes = functools.reduce(np.logical_or, [values[1:] != values[:-1] for values in columns])
    starts = np.concatenate([[True], changes]).nonzero()[0]
    return [*(values[starts] for values in columns), np.add.reduceat(weight[order], starts)]
