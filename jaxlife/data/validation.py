"""Checks that turn what a user typed into columns of numbers, or say what is wrong."""

import collections
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from jaxlife.errors import DataError, warn
from jaxlife.runtime.arrays import Array, Floats
from jaxlife.runtime.padding import aligned_empty
from jaxlife.runtime.precision import as_real, is_traced, refuse_durations

_LONG = 2**16


def column(values: Any, name: str) -> Array:
    """A float64 copy of the values with at least one axis; tracers pass through."""
    if is_traced(values):
        return as_real(values)
    if np.ma.is_masked(values):
        refuse(np.ma.getmaskarray(values), lambda i: f"{name} is masked, so its value is unknown")
    try:
        array = np.asarray(values)
        refuse_durations(array, name)
        if array.dtype.kind == "c":
            raise DataError(f"{name} must be plain numbers, not complex ones")
        numeric = array.dtype.kind in "biuf"
        return _own_copy(np.array(array if numeric else values, np.float64, ndmin=1, copy=None))
    except DataError:
        raise
    except (TypeError, ValueError) as error:
        for row, value in enumerate(values if np.iterable(values) else ()):
            try:
                float(value)
            except (TypeError, ValueError):
                raise DataError(f"{name} is {value!r}, which is not a number", row) from error
        raise DataError(f"{name} must be a sequence of numbers") from error


def _own_copy(values: Floats) -> Floats:
    if values.ndim == 1 and len(values) < _LONG:
        return values.copy()
    # The columns of a batch, and long ones, go to JAX as they are.
    copy = aligned_empty(values.shape)
    copy[...] = values
    return copy


def refuse(faulty: Array, cause: Callable[[tuple[int, ...]], str]) -> None:
    """Raise for the first faulty row."""
    if not faulty.any():
        return
    index = tuple(int(i) for i in np.unravel_index(np.argmax(faulty), faulty.shape))
    others = int(faulty.sum()) - 1
    where = f" in data set {', '.join(map(str, index[:-1]))}" if len(index) > 1 else ""
    more = f" (and {others:,} more like it)" if others else ""
    raise DataError(cause(index) + where + more, index[-1])


def require_same_length(**columns: Array | None) -> None:
    """Refuse columns of unequal length, or of none."""
    (first, reference), *rest = ((n, c) for n, c in columns.items() if c is not None)
    for name, values in rest:
        if values.shape != reference.shape:
            sizes = ["×".join(map(str, each.shape)) or "no list" for each in (reference, values)]
            raise DataError(
                f"unequal lengths: {first} has {sizes[0]} values and {name} has {sizes[1]}",
                min(values.size, reference.size) if values.ndim == reference.ndim == 1 else None,
            )
    if reference.size == 0:
        raise DataError("the data are empty")


def doubt_row_order(**given: Any) -> None:
    """Warn if pandas would pair the rows of these otherwise than by position, as jaxlife does.

    Each may be a series, a frame, or a dict of series.
    """
    indexes = [
        (name, values.index)
        for argument, each in given.items()
        for name, values in (each.items() if isinstance(each, dict) else [(argument, each)])
        if hasattr(values, "iloc")
    ]
    if not indexes:
        return
    (first, ours), *others = indexes
    for second, theirs in others:
        if not ours.equals(theirs) and len(ours) == len(theirs) and set(ours) == set(theirs):
            warn(
                f"The indexes of {first} and {second} hold the same rows in different orders, but "
                "rows are paired by position. Sort them alike, or pass .to_numpy() if the "
                "positions are right."
            )
            return


def require_distinct_names(names: Iterable[object], what: str) -> None:
    """Refuse two keys that are the same as text, such as 1 and "1", since one would be lost."""
    for name, count in collections.Counter(map(str, names)).items():
        if count > 1:
            raise DataError(f"{count} {what} are called {name!r}")


def require_times(times: Array, name: str) -> None:
    """Refuse NaN, negative and infinite times."""
    if times.min() >= 0 and times.max() < np.inf:
        return
    refuse(np.isnan(times), lambda i: f"{name} is NaN")
    refuse(times < 0, lambda i: f"{name} is negative ({times[i]:g})")
    refuse(np.isinf(times), lambda i: f"{name} is infinite; give the last time the unit was seen")


def require_counts(count: Array, name: str) -> None:
    """Refuse anything but whole numbers of units."""
    whole = (count >= 0) & (count < np.inf) & (count == np.floor(count))
    refuse(~whole, lambda i: f"{name} is {count[i]:g}, not a whole number of units")


def flags(values: object, name: str) -> Array:
    """Booleans from 0/1 or booleans. Other codes are refused, because tools disagree on them."""
    if isinstance(values, np.ndarray) and type(values) is np.ndarray and values.dtype == bool:
        return np.atleast_1d(values)
    numbers = column(values, name)
    if not is_traced(numbers):
        refuse(
            (numbers != 0) & (numbers != 1),
            lambda i: f"{name} is {numbers[i]:g}, but a flag must be 0, 1, False or True",
        )
    return numbers == 1


def check_rows(lower: Array, upper: Array, count: Floats | None, entry: Floats | None) -> None:
    """Refuse rows that describe no possible lifetime."""
    require_times(lower, "the lower bound")
    if not (upper >= lower).all():
        refuse(np.isnan(upper), lambda i: "the upper bound is NaN; write inf for a survivor")
        refuse(upper < 0, lambda i: f"the upper bound is negative ({upper[i]:g})")
        refuse(upper < lower, lambda i: f"lower ({lower[i]:g}) is above upper ({upper[i]:g})")
    refuse(
        upper == 0,
        lambda i: (
            "a failure at time 0 has no density; give the time by which it had failed, "
            "as Lifetimes(lower=0, upper=that time) or with jaxlife.read(..., at_zero=that time), "
            'or leave dead-on-arrival units out, as at_zero="drop" does'
        ),
    )
    if count is not None:
        require_counts(count, "count")
        if not count.any(axis=-1).all():
            raise DataError("the data are empty: every count is 0")
    if entry is not None:
        require_times(entry, "entry")
        failed_unseen = (lower == 0) & (upper < np.inf)
        exit_time = np.where(failed_unseen, upper, lower)
        refuse(
            np.where(failed_unseen, entry >= upper, entry > lower),
            lambda i: f"entry ({entry[i]:g}) is after exit ({exit_time[i]:g})",
        )


def check_cutoffs(cutoff: Array, upper: Array, entry: Array | None) -> None:
    """Refuse rows that could not have been seen, given that only failures by ``cutoff`` are."""
    refuse(np.isnan(cutoff), lambda i: "the cutoff is NaN; write inf where there is none")
    refuse(
        (upper == np.inf) & (cutoff < np.inf),
        lambda i: (
            f"a survivor has a cutoff ({cutoff[i]:g}), which says that only failures were seen; "
            "make it inf or, if the unit is known to fail by then, make that its upper bound"
        ),
    )
    refuse(
        upper > cutoff, lambda i: f"the failure ({upper[i]:g}) is after the cutoff ({cutoff[i]:g})"
    )
    if entry is not None:
        refuse(entry >= cutoff, lambda i: f"entry ({entry[i]:g}) is not before the cutoff")


def check_weights(weight: Array) -> None:
    """Refuse anything but positive, finite weights."""
    refuse(
        ~((weight > 0) & (weight < np.inf)),
        lambda i: f"weight is {weight[i]:g}, but must be positive and finite",
    )
