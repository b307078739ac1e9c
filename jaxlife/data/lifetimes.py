"""The one container for censored lifetimes.

Beside its public members, other packages may ask ``Lifetimes`` for ``kinds``, ``kinds_present``,
``reached``, ``mass``, ``causes``, ``first_failure``, ``tied_first_failures``, ``last_time``,
``following``, ``replaced``, ``recounted``, ``one_by_one`` and ``unchecked``.
"""

from __future__ import annotations

import enum
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import jax
import numpy as np
from numpy.typing import ArrayLike

from jaxlife.data import validation
from jaxlife.data.columns import Columns, annotated, bounds, exits, without_neutral
from jaxlife.data.covariates import Covariates
from jaxlife.data.description import in_words
from jaxlife.data.labels import Labels
from jaxlife.data.life_tests import (
    failure_times,
    modes_of_rows,
    one_test,
    require_room,
    rows_of_test,
)
from jaxlife.data.plan_names import PLANS
from jaxlife.data.returns import rows_of_returns
from jaxlife.data.subjects import joined
from jaxlife.data.validation import column, doubt_row_order, refuse
from jaxlife.errors import DataError
from jaxlife.runtime.arrays import Array, PyTree, RealLike, Scalar
from jaxlife.runtime.precision import array_module, is_traced, refuse_durations


class Kind(enum.IntFlag):
    """The kinds of row that a data set may hold. Known while tracing, unlike the rows."""

    POINTS = enum.auto()
    EARLY = enum.auto()
    INTERVALS = enum.auto()


_EVERY_KIND = Kind.POINTS | Kind.EARLY | Kind.INTERVALS


@jax.tree_util.register_pytree_node_class
class Lifetimes:
    """Rows that each bound the lifetime of ``count`` units.

    ``lower == upper`` is a failure, ``upper == inf`` a survivor (right-censored), ``lower == 0`` a
    failure before ``upper`` (left-censored), and anything else a failure in ``(lower, upper]``. A
    leading axis, as from ``plan.sample``, makes a batch of data sets.

    Args:
        lower: The age to which each row's units are known to have worked.
        upper: The age by which they are known to have failed.
        count: The units in each row, by default one.
        entry: Left truncation: the age at which watching began.
        covariates: A dict of columns or a data frame, with a value for each row.
        mode: Each failure's cause; ``None`` for a survivor or an unknown cause.
        cutoff: Right truncation: the row was seen only because it failed by this age.
        weight: A positive multiplier of each row's log-likelihood.
        subject: The unit in whose life each row is a span, from ``entry`` on. A unit's spans become
            one row, and a covariate that changes between them a ``StepStress``.

    Raises:
        DataError: For a row that cannot be a lifetime, which it names.

    Examples:
        >>> import jaxlife as jl
        >>> jl.Lifetimes([5, 8, 0], [5, float("inf"), 2], count=[1, 10, 2])
        Lifetimes(13 units: 3 failures (2 before an inspection), 10 survivors)
    """

    lower: Array
    upper: Array
    count: Array
    entry: Array | None
    cutoff: Array | None = None
    weight: Array | None = None
    #: ``mode`` as codes.
    causes: Labels | None = None
    covariates: Covariates | None = None
    #: The ``Plan`` that the test followed, where it is known. Plans are built on this file.
    plan: Any
    #: The kinds of row that may be present.
    kinds: Kind

    def __init__(
        self,
        lower: ArrayLike,
        upper: ArrayLike,
        count: ArrayLike | None = None,
        entry: ArrayLike | None = None,
        *,
        covariates: object = None,
        mode: object = None,
        cutoff: ArrayLike | None = None,
        weight: ArrayLike | None = None,
        subject: object = None,
    ) -> None:
        others = {"covariates": covariates, "mode": mode, "cutoff": cutoff, "weight": weight}
        doubt_row_order(
            lower=lower, upper=upper, count=count, entry=entry, subject=subject, **others
        )
        rows = bounds(column(lower, "lower"), column(upper, "upper"), count, entry)
        rows = annotated(rows, covariates, mode, cutoff, weight)
        self._hold(rows if subject is None else joined(rows, subject), _EVERY_KIND, None)
        if not is_traced(rows):
            self.kinds = self.kinds_present()

    @classmethod
    def _of(cls, columns: Iterable[PyTree], kinds: Kind, plan: object = None) -> Lifetimes:
        """With no checks, since JAX may put any object at a leaf."""
        data = cls.__new__(cls)
        data._hold(columns, kinds, plan)
        return data

    def _hold(self, columns: Iterable[PyTree], kinds: Kind, plan: object) -> None:
        self.lower, self.upper, self.count, self.entry, *others = columns
        self.cutoff, self.weight, self.causes, self.covariates = others
        self.kinds, self.plan = kinds, plan

    @property
    def _columns(self) -> Columns:
        others = self.cutoff, self.weight, self.causes, self.covariates
        return Columns(self.lower, self.upper, self.count, self.entry, *others)

    @property
    def mode(self) -> Array | None:
        """Each failure's cause as text, with ``None`` for survivors and unknown causes."""
        return None if self.causes is None else self.causes.texts()

    @property
    def mass(self) -> Array:
        """What multiplies each row's log-likelihood: its count and its weight."""
        return self.count if self.weight is None else self.count * self.weight

    def kinds_present(self) -> Kind:
        """The kinds of row that concrete data do hold."""
        bounded = (self.lower != self.upper) & (self.upper < np.inf)
        if not bounded.any():
            return Kind.POINTS
        started = self.reached > 0
        kinds = Kind(0) if bounded.all() else Kind.POINTS
        kinds |= Kind.EARLY if (bounded & ~started).any() else 0
        return kinds | (Kind.INTERVALS if (bounded & started).any() else 0)

    @classmethod
    def complete(
        cls,
        times: ArrayLike,
        *,
        covariates: object = None,
        mode: object = None,
        cutoff: ArrayLike | None = None,
        weight: ArrayLike | None = None,
    ) -> Lifetimes:
        """Every unit was seen to fail.

        Args:
            times: The failure times.
            covariates: A dict of columns or a data frame, with a value for each row.
            mode: Each failure's cause; ``None`` for a survivor or an unknown cause.
            cutoff: Right truncation: the row was seen only because it failed by this age.
            weight: A positive multiplier of each row's log-likelihood.

        Returns:
            The data, with a ``Complete`` plan unless they have cutoffs or weights.

        Raises:
            DataError: For a row that cannot be a lifetime, which it names.

        Examples:
            >>> import jaxlife as jl
            >>> jl.Lifetimes.complete([12, 30, 47])
            Lifetimes(3 units: 3 failures, 0 survivors; Complete(n=3))
        """
        doubt_row_order(times=times, covariates=covariates, mode=mode, cutoff=cutoff, weight=weight)
        times = failure_times(times, "time")
        validation.require_same_length(time=times)
        rows = annotated(exits(times, True), covariates, mode, cutoff, weight)
        # Truncated or weighted rows are no plain sample, so nothing can simulate them as one.
        plain = rows.cutoff is None and rows.weight is None
        return cls._of(rows, Kind.POINTS, PLANS["Complete"](times.shape[-1]) if plain else None)

    @classmethod
    def right_censored(
        cls,
        time: ArrayLike,
        *,
        failed: ArrayLike | None = None,
        censored: ArrayLike | None = None,
        count: ArrayLike | None = None,
        entry: ArrayLike | None = None,
        covariates: object = None,
        mode: object = None,
        cutoff: ArrayLike | None = None,
        weight: ArrayLike | None = None,
    ) -> Lifetimes:
        """Each unit failed at its time or outlived it.

        Args:
            time: Each row's age.
            failed: Flags that are true for a failure.
            censored: Or flags that are true for a survivor. Give exactly one of the two.
            count: The units in each row, by default one.
            entry: Left truncation: the age at which watching began.
            covariates: A dict of columns or a data frame, with a value for each row.
            mode: Each failure's cause; ``None`` for a survivor or an unknown cause.
            cutoff: Right truncation: the row was seen only because it failed by this age.
            weight: A positive multiplier of each row's log-likelihood.

        Returns:
            The data, with no plan.

        Raises:
            DataError: For a row that cannot be a lifetime, which it names.
            TypeError: Unless exactly one of ``failed`` and ``censored`` is given.

        Examples:
            >>> import jaxlife as jl
            >>> jl.Lifetimes.right_censored([12, 30, 47], failed=[1, 0, 1])
            Lifetimes(3 units: 2 failures, 1 survivor)
        """
        if (failed is None) == (censored is None):
            raise TypeError("give exactly one of failed= and censored=")
        name, given = ("failed", failed) if censored is None else ("censored", censored)
        others = {"covariates": covariates, "mode": mode, "cutoff": cutoff, "weight": weight}
        doubt_row_order(time=time, **{name: given}, count=count, entry=entry, **others)
        time, marked = column(time, "time"), validation.flags(given, name)
        validation.require_same_length(time=time, **{name: marked})
        if not is_traced(time):
            validation.require_times(time, "time")
        rows = exits(time, marked if censored is None else ~marked, count, entry)
        return cls._of(annotated(rows, covariates, mode, cutoff, weight), Kind.POINTS)

    @classmethod
    def type_i(cls, failures: RealLike, n: int, end: float, *, mode: object = None) -> Lifetimes:
        """A test that stopped at a time.

        Args:
            failures: The failure times, which may be none.
            n: The number of units on test.
            end: The time at which the test stops.
            mode: Each failure's cause; ``None`` for a survivor or an unknown cause.

        Returns:
            The data, with a ``TypeI`` plan.

        Raises:
            DataError: If a failure is after the end, or there are more failures than units.

        Examples:
            >>> import jaxlife as jl
            >>> jl.Lifetimes.type_i([12, 30], n=10, end=50)
            Lifetimes(10 units: 2 failures, 8 survivors; TypeI(n=10, end=50.0))
        """
        doubt_row_order(failures=failures, mode=mode)
        times, plan = one_test(failures), PLANS["TypeI"](n, end)
        require_room(len(times), n)
        refuse(times > end, lambda i: f"the failure at {times[i]:g} is after the end ({end:g})")
        return cls._of_test(times, [end], [n - len(times)], mode).following(plan)

    @classmethod
    def type_ii(
        cls, failures: RealLike, n: int, left: int = 0, *, mode: object = None
    ) -> Lifetimes:
        """A test that stopped at its last failure.

        Args:
            failures: The failure times.
            n: The number of units on test.
            left: How many more units failed unseen before the first of ``failures``.
            mode: Each failure's cause; ``None`` for a survivor or an unknown cause.

        Returns:
            The data, with a ``TypeII`` plan.

        Raises:
            DataError: If there is no failure, or there are more failures than units.

        Examples:
            >>> import jaxlife as jl
            >>> jl.Lifetimes.type_ii([12, 30], n=10)
            Lifetimes(10 units: 2 failures, 8 survivors; TypeII(n=10, failures=2, left=0))
        """
        doubt_row_order(failures=failures, mode=mode)
        times = one_test(failures)
        validation.require_same_length(failures=times)
        require_room(len(times) + left, n)
        plan = PLANS["TypeII"](n, len(times) + left, left)
        return cls._of_test(times, [times.max()], [n - plan.failures], mode, left).following(plan)

    @classmethod
    def progressive(
        cls, failures: RealLike, removals: ArrayLike, *, mode: object = None
    ) -> Lifetimes:
        """A progressive Type II test.

        Args:
            failures: The failure times, in ascending order.
            removals: How many survivors were withdrawn at each.
            mode: Each failure's cause; ``None`` for a survivor or an unknown cause.

        Returns:
            The data, with a ``Progressive`` plan.

        Raises:
            DataError: Unless the failures ascend, with a whole number of removals for each.

        Examples:
            >>> import jaxlife as jl
            >>> jl.Lifetimes.progressive([12, 30, 47], removals=[2, 0, 3]).describe()
            '8 units: 3 failures, 5 survivors'
        """
        doubt_row_order(failures=failures, removals=removals, mode=mode)
        times, removals = one_test(failures), column(removals, "removals")
        validation.require_same_length(failures=times, removals=removals)
        validation.require_counts(removals, "removals")
        refuse(
            np.diff(times, prepend=0.0) < 0,
            lambda i: f"failures must ascend to match their removals, but {times[i]:g} does not",
        )
        return cls._of_test(times, times, removals, mode).following(PLANS["Progressive"](removals))

    @classmethod
    def from_returns(
        cls, shipped: ArrayLike, returns: Sequence[ArrayLike], timing: str = "within"
    ) -> Lifetimes:
        """The lifetimes in a chart of shipments by returns, in periods.

        Args:
            shipped: Each shipment's size.
            returns: For each shipment, its returns in each period of service that it has finished.
                A data frame has a row for each shipment.
            timing: Whether a return failed ``"within"`` its period, or at that period's ``"end"``.

        Returns:
            The data, in which each shipment's other units are survivors at its present age.

        Raises:
            DataError: If a count is no whole number, or a shipment has more returns than units.

        Examples:
            >>> import jaxlife as jl
            >>> data = jl.Lifetimes.from_returns([100, 120], [[1, 3], [2]])
            >>> data.failures, data.survivors
            (6, 214)
        """
        return cls(*rows_of_returns(shipped, returns, timing))

    @classmethod
    def _of_test(
        cls, failures: Array, ends: ArrayLike, survivors: ArrayLike, mode: object, unseen: int = 0
    ) -> Lifetimes:
        lower, upper, count = rows_of_test(failures, ends, survivors, unseen)
        return cls(lower, upper, count, mode=modes_of_rows(mode, len(failures), len(lower)))

    @classmethod
    def unchecked(cls, kinds: Kind, *columns: PyTree, **others: PyTree) -> Lifetimes:
        """Lower, upper, count and others as they are, for rows that jaxlife itself has made."""
        return cls._of(Columns(*columns, **others), kinds)

    def replaced(self, **changes: PyTree) -> Lifetimes:
        """The data with other arguments to their constructor, checked afresh and with no plan."""
        columns = self._columns._asdict()
        columns["mode"] = columns.pop("causes")
        return Lifetimes(**columns | changes)

    def one_by_one(self) -> Lifetimes:
        """A row for each unit."""
        units = self[np.repeat(np.arange(len(self)), self.count.astype(int))]
        return units.recounted(np.ones(len(units)))

    def recounted(self, count: Array) -> Lifetimes:
        """The same rows with no plan and other counts, which are not checked."""
        return self._of(self._columns._replace(count=count), self.kinds)

    def following(self, plan: object) -> Lifetimes:
        """The same rows, taken to have followed this plan or, with ``None``, no plan."""
        return self._of(self._columns, self.kinds, plan)

    def tree_flatten(self) -> tuple[Columns, tuple[Kind, object]]:
        return self._columns, (self.kinds, self.plan)

    @classmethod
    def tree_unflatten(cls, static: tuple[Kind, object], columns: Iterable[PyTree]) -> Lifetimes:
        return cls._of(columns, *static)

    @property
    def reached(self) -> Array:
        """The latest age that each row's units are known to have reached."""
        if self.entry is None:
            return self.lower
        return array_module(self.lower, self.entry).maximum(self.lower, self.entry)

    @property
    def units(self) -> Scalar:
        """How many units there are."""
        return self._columns.units(True)

    @property
    def failures(self) -> Scalar:
        """How many units are known to have failed, at a known time or not."""
        return self._columns.units(self.upper < np.inf)

    @property
    def survivors(self) -> Scalar:
        """How many units were still working when last seen."""
        return self._columns.units(self.upper == np.inf)

    def __len__(self) -> int:
        """The number of rows, or of data sets in a batch."""
        return len(self.lower)

    def __iter__(self) -> Iterator[Lifetimes]:
        return (self[i] for i in range(len(self)))

    def __getitem__(self, index: object) -> Lifetimes:
        """Chosen rows, which no longer follow the plan, or chosen data sets of a batch."""
        xp = array_module(self, index)
        index = np.asarray(index) if hasattr(index, "to_numpy") else index
        chosen = jax.tree.map(lambda values: xp.atleast_1d(xp.asarray(values)[index]), self)
        if chosen.lower.size == 0:
            raise DataError("the data are empty: the selection holds no row")
        whole_tests = self.lower.ndim > 1 and not _reaches_rows(index)
        chosen = chosen.following(self.plan if whole_tests else None)
        if xp is np:
            # So that chosen rows are the same data as those rows built afresh.
            chosen._hold(without_neutral(chosen._columns), chosen.kinds_present(), chosen.plan)
        return chosen

    @property
    def last_time(self) -> float:
        """The latest time that was recorded."""
        return float(np.max(np.where(self.upper < np.inf, self.upper, self.lower)[self.count > 0]))

    @property
    def first_failure(self) -> float:
        """The earliest time by which a unit had failed."""
        return float(self.upper[self.count > 0].min())

    @property
    def tied_first_failures(self) -> float:
        """How many units failed at exactly the time of ``first_failure``."""
        return float(
            self.mass[(self.lower == self.first_failure) & (self.lower == self.upper)].sum()
        )

    def rounded(self, resolution: float) -> Lifetimes:
        """Each exact failure as an interval about its recorded time.

        Args:
            resolution: The interval's width: the step to which times were rounded.

        Returns:
            New data, with no plan.

        Raises:
            ValueError: If the resolution is not positive, or is too fine to tell from the times.

        Examples:
            >>> import jaxlife as jl
            >>> data = jl.Lifetimes.complete([12, 30]).rounded(1.0)
            >>> print(data.lower, data.upper)
            [11.5 29.5] [12.5 30.5]
        """
        refuse_durations(resolution, "resolution")
        if np.ndim(resolution) or not 0 < resolution < np.inf:
            raise ValueError(f"resolution must be one positive time, not {resolution!r}")
        half = np.where(self.lower == self.upper, resolution / 2, 0.0)
        # A recorded time can be nearer than half a step to the start of watching.
        lower = np.maximum(self.lower - half, 0.0 if self.entry is None else self.entry)
        if ((lower == self.upper + half) & (half > 0)).any():
            raise ValueError(f"resolution {resolution:g} is too fine to tell from these times")
        latest = np.inf if self.cutoff is None else self.cutoff
        return self.replaced(lower=lower, upper=np.minimum(self.upper + half, latest))

    def describe(self) -> str:
        """The numbers of units, failures and survivors, in words.

        Returns:
            One line of text.

        Examples:
            >>> import jaxlife as jl
            >>> jl.datasets.fans().describe()
            '70 units: 12 failures, 58 survivors'
        """
        return in_words(self._columns)

    def __repr__(self) -> str:
        if is_traced(self) or np.ndim(self.lower) != 1:
            return f"Lifetimes(shape={np.shape(self.lower)}, plan={self.plan})"
        return f"Lifetimes({self.describe()}{'' if self.plan is None else f'; {self.plan}'})"


def _reaches_rows(index: PyTree) -> bool:
    """Whether an index into a batch picks among the rows of its data sets."""
    if isinstance(index, tuple | slice):
        return isinstance(index, tuple)
    return np.ndim(index) > 1 and array_module(index).asarray(index).dtype == bool
