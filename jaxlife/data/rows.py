"""Lifetimes sorted by kind of row, with logs taken once: the form that kernels work on."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.data.labels import NO_LABEL, Labels
from jaxlife.data.lifetimes import Kind, Lifetimes
from jaxlife.data.validation import refuse
from jaxlife.errors import DataError
from jaxlife.runtime.arrays import Array, Floats, PyTree, Real, Scalar
from jaxlife.runtime.padding import bucket_size, pad
from jaxlife.runtime.precision import array_module, is_traced, log_of_time

# Intervals this wide lose too few digits, even in float32, to need the costly path for narrow ones.
_WIDE = 0.01
# So many of the first fields of ``Rows`` are kinds of row.
_KINDS = 7


class Points(NamedTuple):
    """Weighted times. An unused row has weight 0."""

    time: Array
    log_time: Array
    weight: Array

    @classmethod
    def at(cls, time: Array, weight: Array) -> Points:
        return cls(time, log_of_time(time), weight)

    def stretched(self, factor: Array, log_factor: Array) -> Points:
        return Points(self.time * factor, self.log_time + log_factor, self.weight)


class Intervals(NamedTuple):
    """Weighted intervals. The width is kept, since float32 could not recover it from the ends."""

    lower: Array
    log_lower: Array
    upper: Array
    log_upper: Array
    width: Array | None
    weight: Array

    @classmethod
    def between(cls, lower: Array, upper: Array, weight: Scalar) -> Intervals:
        return cls(lower, log_of_time(lower), upper, log_of_time(upper), upper - lower, weight)

    def with_early(self, early: Points) -> Intervals:
        """Rows in place, joined by the early failures as intervals that have no start."""
        first = early.weight != 0
        lower, log_lower = (jnp.where(first, -np.inf, each) for each in self[:2])
        upper, log_upper = map(jnp.where, (first, first), early[:2], self[2:4])
        return Intervals(lower, log_lower, upper, log_upper, self.width, self.weight + early.weight)

    def trimmed(self) -> Intervals:
        """Concrete intervals, without their widths if none is narrow."""
        wide = self.width is None or (self.width > _WIDE * self.lower).all()
        return self._replace(width=None) if wide else self

    def stretched(self, factor: Array, log_factor: Array) -> Intervals:
        return Intervals(
            self.lower * factor,
            self.log_lower + log_factor,
            self.upper * factor,
            self.log_upper + log_factor,
            None if self.width is None else self.width * factor,
            self.weight,
        )


class Rows(NamedTuple):
    """One data set. A kind of row that cannot occur is ``None``, and costs nothing."""

    failures: Points | None = None
    survivors: Points | None = None
    early: Points | None = None
    intervals: Intervals | None = None
    entries: Points | None = None
    #: Right-truncated rows that were watched from age 0, and those that entered late too.
    cutoffs: Points | None = None
    windows: Intervals | None = None
    #: For each of a model's failure modes, the same rows with the weights of that mode's failures.
    causes: tuple[Rows, ...] | None = None
    #: The result of ``signed_exits``, where a plan has it at hand.
    signed: tuple[Array, Array] | None = None
    #: The result of ``lifetimes``, where a simulation has it at hand.
    whole: Lifetimes | None = None

    @classmethod
    def in_place(cls, data: Lifetimes, modes: tuple[str, ...] = ()) -> Rows:
        """Every group at full length, with zero weight on rows of other kinds. Traceable."""
        where = array_module(data).where
        start, upper, count = data.reached, data.upper, data.mass
        failed, survived, early, inside = _masks(data)
        late, cut, windowed = _truncations(data)
        unused = _padding_time(data)

        def points(chosen: Array, time: Array | None) -> Points:
            return Points.at(where(chosen, time, unused), count * chosen)

        def spans(chosen: Array, low: PyTree, high: PyTree) -> Intervals:
            ends = where(chosen, low, unused / 2), where(chosen, high, unused)
            return Intervals.between(*ends, count * chosen)

        rows = cls()
        if Kind.POINTS in data.kinds:
            exits = Points.at(where(failed | survived, start, unused), count * failed)
            rows = cls(exits, exits._replace(weight=count * survived))
        rows = rows._replace(
            early=points(early, upper) if Kind.EARLY in data.kinds else None,
            intervals=spans(inside, start, upper) if Kind.INTERVALS in data.kinds else None,
            entries=None if late is None else points(late, data.entry),
            cutoffs=None if cut is None else points(cut, data.cutoff),
            windows=None if windowed is None else spans(windowed, data.entry, data.cutoff),
        )
        if not modes:
            return rows
        failing = cls(rows.failures, None, rows.early, rows.intervals)
        return rows._replace(causes=tuple(map(failing.weighted, _of_each_mode(data, modes))))

    @classmethod
    def padded(cls, data: Lifetimes, modes: tuple[str, ...] = (), least: int = 0) -> Rows:
        """In place, lengthened to a compiled size by copies of the first that count no unit."""
        longer, length = data.following(None), bucket_size(max(len(data), least))
        longer.covariates, longer.causes = None, data.causes if modes else None
        longer = jax.tree.map(lambda c: pad(c, length, c[0]).astype(c.dtype, copy=False), longer)
        longer.count[len(data) :] = 0.0
        longer.kinds = data.kinds_present()
        if Kind.INTERVALS in longer.kinds:
            # These cost next to nothing then, and like data share a kernel with or without them.
            longer.kinds |= Kind.EARLY
        rows = cls.in_place(longer, modes)
        if not _masks(data)[0].any():
            rows = rows.without_densities()
        spans = {name: getattr(rows, name) for name in ("intervals", "windows")}
        return rows._replace(**{name: each and each.trimmed() for name, each in spans.items()})

    @classmethod
    def by_unit(cls, data: Lifetimes, modes: tuple[str, ...] = ()) -> Rows:
        """With ties collapsed, and all of a unit's terms in one row, so that it has one score."""
        if data.entry is None and data.cutoff is None and not modes:
            return cls.compact(data)
        codes = None if data.causes is None or not modes else data.causes.codes
        given = [data.lower, data.upper, data.entry, data.cutoff, codes]
        *found, mass = collapse_ties([each for each in given if each is not None], data.mass)
        lower, upper, entry, cutoff, codes = (
            None if each is None else found.pop(0) for each in given
        )
        causes = None if codes is None else Labels(codes, data.causes.levels)  # type: ignore[union-attr]
        distinct = Lifetimes.unchecked(data.kinds, lower, upper, mass, entry, cutoff, causes=causes)
        # How many rows are tied varies between like data sets, which should share a kernel.
        return cls.padded(distinct, modes, least=min(len(data), 256))

    @classmethod
    def compact(cls, data: Lifetimes, modes: tuple[str, ...] = ()) -> Rows:
        """Each group on its own, with ties collapsed, padded to a size that is compiled for."""
        if modes:
            # A failure's mode is a further term of its own row.
            return cls.by_unit(data, modes)
        unused, mass = _padding_time(data).item(), data.mass

        def group(chosen: Array, *columns: Array) -> list[Floats]:
            collapsed = collapse_ties([c[chosen] for c in columns], mass[chosen])
            length, fills = (
                bucket_size(len(collapsed[0])),
                (unused / 2, unused, 0.0)[-len(collapsed) :],
            )
            return [pad(c, length, fill) for c, fill in zip(collapsed, fills, strict=True)]

        def points(chosen: Array, time: Any) -> Points | None:
            return Points.at(*group(chosen, time)) if np.any(chosen) else None

        def spans(chosen: Array, low: Any, high: Any) -> Intervals | None:
            return (
                Intervals.between(*group(chosen, low, high)).trimmed() if np.any(chosen) else None
            )

        failed, survived, early, inside = _masks(data)
        late, cut, windowed = _truncations(data)
        start, exact = data.reached, Kind.POINTS in data.kinds
        return cls(
            Points.at(*group(failed, start)) if exact else None,
            Points.at(*group(survived, start)) if exact else None,
            points(early, data.upper),
            spans(inside, start, data.upper),
            points(late, data.entry),
            points(cut, data.cutoff),
            spans(windowed, data.entry, data.cutoff),
        )

    def without_densities(self) -> Rows:
        """For inspections that saw no failure's time."""
        if self.intervals is None:
            return self
        causes = self.causes and tuple(map(Rows.without_densities, self.causes))
        return self._replace(failures=None, causes=causes)

    @property
    def right_censored(self) -> bool:
        """Whether there are only failures and survivors, none of them truncated."""
        return all(group is None for group in self[2:_KINDS])

    @property
    def linked(self) -> bool:
        """Whether a unit can have terms in several groups: for its truncation, or its mode."""
        return any(group is not None for group in self[4 : _KINDS + 1])

    @property
    def aligned(self) -> bool:
        """Whether the groups are known to share their rows."""
        pair = self.failures, self.survivors
        return self.right_censored and None not in pair and pair[0].time is pair[1].time  # type: ignore[union-attr]

    @property
    def units(self) -> Scalar:
        """In each row, of one group or of rows in place."""
        return sum(group.weight for group in self[:4] if group is not None)

    def units_in(self, *kinds: str) -> Scalar:
        """In each row in place, of these kinds alone."""
        return sum(group.weight for name, group in self.present().items() if name in kinds)

    def failure_intervals(self) -> tuple[Real, Array] | None:
        """The ends of each row in place that is an early failure or an interval, if any is."""
        early, spans = self.early, self.intervals
        if spans is None:
            return None if early is None else (0.0, early.time)
        if early is None:
            return spans.lower, spans.upper
        first = early.weight != 0
        return jnp.where(first, 0.0, spans.lower), jnp.where(first, early.time, spans.upper)

    @property
    def has_spans(self) -> bool:
        """Whether any row needs the probability of an interval, which takes much code."""
        return self.intervals is not None or self.windows is not None

    def present(self) -> dict[str, Any]:
        """Each kind of row that is present, by its name."""
        named = zip(self._fields[:_KINDS], self, strict=False)
        return {name: group for name, group in named if group is not None}

    def groups(self) -> list[Rows]:
        """Each kind of row that is present, as a data set of its own."""
        return [Rows(**{name: group}) for name, group in self.present().items()]

    def independent(self) -> list[Rows]:
        """Pieces whose rows are independent. Rows that are linked must lie in place."""
        return [self] if self.linked or self.aligned else self.groups()

    def weighted(self, factor: Array) -> Rows:
        """Rows in place, with each one's weight multiplied."""
        groups = self.present().items()
        return Rows(
            **{name: group._replace(weight=group.weight * factor) for name, group in groups}
        )

    def stretched(self, log_factor: Array) -> Rows:
        """Rows in place, with each one's times multiplied."""
        factor = array_module(log_factor).exp(log_factor)
        groups = {name: g.stretched(factor, log_factor) for name, g in self.present().items()}
        causes = self.causes and tuple(each.stretched(log_factor) for each in self.causes)
        return Rows(**groups, causes=causes)

    @property
    def length(self) -> int:
        """Of the longest group, padding included."""
        return max(group.weight.shape[-1] for group in self.present().values())

    def _exits(self) -> tuple[Points, Array]:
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

    def signed_exits(self) -> tuple[Array, Array]:
        """The log times of failures and survivors, and their units, negative for survivors."""
        if self.signed is not None:
            return self.signed
        exits, failed = self._exits()
        log_time = jnp.where(exits.weight > 0, exits.log_time, -np.inf)
        return log_time, jnp.where(failed, exits.weight, -exits.weight)

    def lifetimes(self) -> Lifetimes:
        """The same simulated data as ``Lifetimes``, unchecked."""
        if self.whole is not None:
            return self.whole
        parts: list[tuple[Array, Array, Array]] = []
        kinds = Kind.POINTS
        if self.early is not None:
            parts.append((jnp.zeros_like(self.early.time), self.early.time, self.early.weight))
            kinds |= Kind.EARLY
        if self.intervals is not None:
            parts.append((self.intervals.lower, self.intervals.upper, self.intervals.weight))
            kinds |= Kind.INTERVALS
        exits, failed = self._exits()
        parts.append((exits.time, jnp.where(failed, exits.time, np.inf), exits.weight))
        columns = [jnp.concatenate(pieces) for pieces in zip(*parts, strict=True)]
        return Lifetimes.unchecked(kinds, *columns)


def _padding_time(data: Lifetimes) -> Array:
    """The earliest recorded time. Unused rows sit there, where no family's formulas overflow."""
    where = array_module(data).where
    recorded = where(data.upper < np.inf, data.upper, data.lower)
    earliest = where((recorded > 0) & (data.count > 0), recorded, np.inf).min(-1, keepdims=True)
    return where(earliest < np.inf, earliest, 1.0)


def _masks(data: Lifetimes) -> tuple[Array, Array, Array, Array]:
    """The rows that are failures, survivors, early failures and intervals."""
    counted, started = data.count > 0, data.reached != 0
    failed, survived = data.lower == data.upper, data.upper == np.inf
    bounded = counted & ~failed & ~survived
    return counted & failed, counted & survived & started, bounded & ~started, bounded & started


def _truncations(data: Lifetimes) -> tuple[PyTree, PyTree, PyTree]:
    """The rows with only an entry, only a cutoff, and both; ``None`` where there can be none."""
    late = None if data.entry is None else (data.entry > 0) & (data.count > 0)
    cut = None if data.cutoff is None else (data.cutoff < np.inf) & (data.count > 0)
    if late is None or cut is None:
        return late, cut, None
    return late & ~cut, cut & ~late, late & cut


def _of_each_mode(data: Lifetimes, modes: tuple[str, ...]) -> list[Array]:
    if not modes:
        return []
    require_modes(data, modes)
    assert data.causes is not None
    codes = data.causes.recoded(modes).codes
    return [codes == place for place in range(len(modes))]


def require_modes(data: Lifetimes, modes: tuple[str, ...]) -> None:
    """Refuse data whose failure modes are not those of a model."""
    if data.causes is None:
        raise DataError(
            f"the model has the failure modes {', '.join(modes)}, but the data record none; give "
            "them as mode=, or list the families without names if the causes are unknown"
        )
    if not is_traced(data):
        refuse(
            (data.causes.codes != NO_LABEL) & (data.causes.recoded(modes).codes == NO_LABEL),
            lambda i: (
                f"the mode {np.asarray(data.mode)[i]!r} is not among the model's: "
                f"{', '.join(modes)}. An unknown cause is None"
            ),
        )


def collapse_ties(columns: Sequence[Array], weight: Array) -> list[Array]:
    """The distinct rows of the columns in ascending order, then the total weight of each."""
    if len(weight) == 0:
        return [*columns, weight]
    order = columns[0].argsort() if len(columns) == 1 else np.lexsort(columns[::-1])
    columns = [values[order] for values in columns]
    changes = functools.reduce(np.logical_or, [values[1:] != values[:-1] for values in columns])
    starts = np.concatenate([[True], changes]).nonzero()[0]
    return [*(values[starts] for values in columns), np.add.reduceat(weight[order], starts)]
