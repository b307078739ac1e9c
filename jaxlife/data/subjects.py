"""Start-stop rows as one row for each unit, with the covariates that change as steps."""

from typing import NamedTuple

import jax
import numpy as np

from jaxlife.data.columns import Columns, frozen, without_neutral
from jaxlife.data.covariates import Column, Covariates
from jaxlife.data.labels import NO_LABEL, Labels
from jaxlife.data.step_stress import StepStress
from jaxlife.data.validation import refuse, require_same_length
from jaxlife.errors import DataError
from jaxlife.runtime.arrays import Array, Booleans, Floats, Integers
from jaxlife.runtime.precision import is_traced

# As a share of the time.
_JUST_AFTER = 1e-6


class _Exits(NamedTuple):
    """The bounds on each unit's life."""

    lower: Floats
    upper: Floats


def joined(rows: Columns, subject: object) -> Columns:
    """In the order in which the units first appear. Each row must begin where the last ended."""
    if is_traced(rows) or rows.lower.ndim != 1:
        raise DataError("subject= takes the concrete rows of one data set")
    names = Labels.of(subject.to_numpy() if hasattr(subject, "to_numpy") else subject)
    require_same_length(rows=rows.lower, subject=np.atleast_1d(names.codes))
    refuse(np.asarray(names.codes == NO_LABEL), lambda i: "the subject is missing")
    _, firsts, units = np.unique(names.codes, return_index=True, return_inverse=True)
    starts = np.zeros(len(units)) if rows.entry is None else np.asarray(rows.entry)
    stops = np.maximum(rows.lower, starts)
    order = np.lexsort((rows.upper < np.inf, stops, starts, firsts[units]))
    follows = np.append(False, np.diff(units[order]) == 0)
    earlier = np.roll(order, 1)

    def check(faulty: Booleans, cause: str) -> None:
        by_row = (faulty & follows)[np.argsort(order)]
        refuse(by_row, lambda i: f"the subject {names.texts()[i]!r} {cause}")

    gaps = starts[order] - stops[earlier]
    rounding = 1e-12 * starts[order]
    check(
        gaps < -rounding, "has rows that overlap; each must begin, at entry, where the last ended"
    )
    check(gaps > rounding, "has a gap before this row, and its load in that time is not known")
    check(np.asarray(rows.upper)[earlier] < np.inf, "has a row after its failure")
    for name in "count", "weight":
        if (values := getattr(rows, name)) is not None:
            check(values[order] != values[earlier], f"has rows that differ in their {name}")
    last = order[np.append(~follows[1:], True)]
    exits = _Exits(stops[last], np.asarray(rows.upper)[last])
    columns: dict[str, Column] = {}
    for name, values in (rows.covariates.stored if rows.covariates else {}).items():
        if isinstance(values, StepStress):
            raise DataError(f"{name!r} is in steps already, so it does not go with subject=")
        codes = jax.tree.leaves(values)[0]
        changes = follows & (codes[order] != codes[earlier])
        if isinstance(values, Labels):
            check(
                changes, f"changes in {name!r}, as only numbers can; use a 0/1 column for a level"
            )
        lasting = (stops > starts)[order] | (np.asarray(rows.upper)[order] < np.inf)
        columns[name] = (
            _in_steps(codes[order], starts[order], follows, lasting, exits)
            if changes.any()
            else jax.tree.map(lambda each: each[last], values)
        )
    kept = jax.tree.map(lambda each: each[last], rows._replace(covariates=None))
    whole = without_neutral(
        kept._replace(
            lower=exits.lower, entry=starts[order][~follows], covariates=Covariates(columns) or None
        )
    )
    return frozen(whole)


def _in_steps(
    values: Floats, starts: Floats, follows: Booleans, lasting: Booleans, exits: _Exits
) -> StepStress:
    """From rows in order. The first value holds from age 0, and the last for ever after."""
    units: Integers = np.cumsum(~follows) - 1
    chosen = ~follows | (lasting & (starts > 0))
    units, values, starts, follows = units[chosen], values[chosen], starts[chosen], follows[chosen]
    steps = np.arange(len(units)) - np.flatnonzero(~follows)[units]
    table, stresses = np.full((2, len(exits.lower), steps.max() + 1), np.nan)
    table[units, steps], stresses[units, steps] = np.where(follows, starts, 0.0), values
    _continue_schedules(table, stresses, exits)
    # A unit with fewer steps repeats its last value, at times just after it has left.
    known = ~np.isnan(table)
    last = np.arange(len(table)), known.sum(axis=1) - 1
    later = 1 + _JUST_AFTER * np.arange(1, table.shape[1] + 1)
    return StepStress(
        np.where(known, table, np.outer(_end_of_record(exits.lower, table[last]), later)),
        np.where(known, stresses, stresses[last][:, None]),
    )


def _end_of_record(lower: Array, last_start: Array) -> Floats:
    end = np.maximum(lower, last_start)
    return np.where(end > 0, end, 1.0)


def _continue_schedules(starts: Floats, values: Floats, exits: _Exits) -> None:
    """Give a failed unit each later step that all others with its history took, in place.

    Its likelihood is the same, but its replica may live longer. Missing steps are NaN.
    """
    failed = exits.upper < np.inf
    seen_to = np.where(failed, exits.upper, exits.lower)
    units, histories = np.arange(len(starts)), np.zeros(len(starts), int)
    for step in range(1, starts.shape[1]):
        latest = np.c_[histories, starts[units, step - 1], values[units, step - 1]]
        _, histories, sizes = np.unique(latest, axis=0, return_inverse=True, return_counts=True)
        histories = histories.ravel()
        following = np.c_[starts[units, step], values[units, step]]
        ended = np.isnan(following[:, 0])
        least, most = np.full((2, len(sizes), 2), np.nan)
        np.fmin.at(least, histories, following)
        np.fmax.at(most, histories, following)
        missed = ended & (seen_to[units] > least[histories, 0])
        agreed = (least == most).all(axis=1) & (np.bincount(histories, missed) == 0)
        due = ended & failed[units] & agreed[histories]
        starts[units[due], step], values[units[due], step] = least[histories[due]].T
        shared = (sizes[histories] > 1) & (due | ~ended)
        units, histories = units[shared], histories[shared]
        if not len(units):
            return


def has_unfinished_steps(covariates: Covariates, lower: Array) -> bool:
    """Whether the record of some unit's steps ends as it leaves, at ``lower``.

    Units whose steps are the same have then been selected by how long they lived.
    """

    def are_unfinished(steps: StepStress) -> bool:
        starts, values = steps.starts, steps.values
        if (size := starts.shape[-1]) == 1:
            return False
        gap = starts[:, -1] / _end_of_record(lower, starts[:, -2]) - 1
        repeated = values[:, -1] == values[:, -2]
        return bool((repeated & (gap > 0) & (gap < _JUST_AFTER * (size + 1))).any())

    columns = covariates.stored.values()
    return any(are_unfinished(each) for each in columns if isinstance(each, StepStress))
