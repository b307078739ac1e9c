"""Start-stop rows as one row for each unit, with the covariates that change as steps."""

import jax
import numpy as np

from jaxlife.data.columns import Columns, frozen, without_neutral
from jaxlife.data.covariates import Column, Covariates
from jaxlife.data.labels import NO_LABEL, Labels
from jaxlife.data.step_stress import StepStress
from jaxlife.data.validation import refuse, require_same_length
from jaxlife.errors import DataError
from jaxlife.runtime.arrays import Booleans, Floats, Integers
from jaxlife.runtime.precision import is_traced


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
            _in_steps(codes[order], starts[order], follows, lasting, stops[last])
            if changes.any()
            else jax.tree.map(lambda each: each[last], values)
        )
    kept = jax.tree.map(lambda each: each[last], rows._replace(covariates=None))
    whole = without_neutral(
        kept._replace(
            lower=stops[last], entry=starts[order][~follows], covariates=Covariates(columns) or None
        )
    )
    return frozen(whole)


def _in_steps(
    values: Floats, starts: Floats, follows: Booleans, lasting: Booleans, exits: Floats
) -> StepStress:
    """From rows in order. The first value holds from age 0, and the last for ever after."""
    units: Integers = np.cumsum(~follows) - 1
    chosen = ~follows | (lasting & (starts > 0))
    units, values, starts, follows = units[chosen], values[chosen], starts[chosen], follows[chosen]
    steps = np.arange(len(units)) - np.flatnonzero(~follows)[units]
    size = steps.max() + 1
    # A unit with fewer steps repeats its last value, at times just after it has left.
    table = np.outer(np.where(exits > 0, exits, 1.0), 1 + 1e-6 * np.arange(1, size + 1))
    stresses = np.repeat(values[np.append(~follows[1:], True)][:, None], size, axis=1)
    table[units, steps], stresses[units, steps] = np.where(follows, starts, 0.0), values
    return StepStress(table, stresses)
