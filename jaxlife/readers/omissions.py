"""Rows that cannot be used as they stand. None is left out unasked, or without a count."""

from collections.abc import Container

import numpy as np

from jaxlife.errors import DataError, warn
from jaxlife.readers.bounds import Bounds
from jaxlife.readers.candidates import could_be_times
from jaxlife.readers.conditions import missing_cells
from jaxlife.readers.options import ReadOptions, spelled
from jaxlife.readers.questions import Choice
from jaxlife.readers.sheet import Sheet


def without_missing(
    sheet: Sheet, covariates: list[int], declared: Container[int], options: ReadOptions
) -> Sheet:
    """Refuse, or leave out, the rows that lack a covariate. A ``declared`` category is a value."""
    gaps = {
        c: sheet.columns[c].empty() if c in declared else missing_cells(sheet, c, options)
        for c in covariates
    }
    gaps = {column: rows for column, rows in gaps.items() if rows.any()}
    if not gaps:
        return sheet
    lost = np.logical_or.reduce([*gaps.values()])
    each = ", ".join(f"{sheet.headings[c]!r} in {rows.sum():,}" for c, rows in gaps.items())
    counted = f"{lost.sum():,} of {sheet.size:,} rows"
    if options.missing != "drop" or lost.all():
        row, more = int(np.argmax(lost)), int(lost.sum()) - 1
        column = next(column for column, rows in gaps.items() if rows[row])
        problem = f"so that covariate is missing{f', as one is in {more:,} more' * bool(more)}"
        problem += f" ({counted}: {each})"
        if lost.all():
            raise sheet.cell_error(column, row, problem)
        choices = [Choice(f"those {counted} should be left out", {"missing": "drop"})]
        if (cell := sheet.columns[column][row]) != "" and not could_be_times(sheet.columns[column]):
            choices.insert(0, Choice(f"{cell!r} is a level like any other", {"missing": "keep"}))
        problem += f"; to leave those out, give {spelled('missing')} as 'drop'"
        raise sheet.cell_error(column, row, problem, choices)
    warn(f"{counted} were left out for a missing covariate ({each}).")
    return sheet.among(~lost)


def settle_failures_at_zero(sheet: Sheet, bounds: Bounds, options: ReadOptions) -> None:
    """No density has a value there, so they failed before some time, or were never alive."""
    upper, count = bounds.arguments["upper"], bounds.arguments["count"]
    if not (zero := upper == 0).any():
        return
    units = int(zero.sum() if count is None else np.nansum(count[zero]))
    counted = f"{units:,} failure{'s' * (units != 1)} at time 0"
    if options.at_zero is None and units:
        times = np.concatenate([bounds.arguments["lower"], upper])
        first = float(times[times > 0].min(initial=np.inf))
        choices = [Choice("they never worked, and life is that of the others", {"at_zero": "drop"})]
        if first < np.inf:
            when = f"they failed before {first:g}, the first time on record"
            choices.insert(0, Choice(when, {"at_zero": first}))
        row = int(np.argmax(zero) if bounds.rows is None else bounds.rows[np.argmax(zero)])
        raise sheet.error(
            row,
            f"a failure at time 0 has no density ({counted} in all); give {spelled('at_zero')} as "
            "the time by which such units had failed, or as 'drop' to leave them out",
            choices,
        )
    if options.at_zero in (None, "drop"):
        if zero.all():
            raise DataError("the data are empty once the failures at time 0 are left out")
        if units:
            warn(f"{counted} left out, so every figure is for units that worked at first.")
        bounds.keep(~zero)
    else:
        bounds.arguments["upper"] = np.where(zero, float(str(options.at_zero)), upper)
        sheet.notes.append(f"{counted} taken to lie before {options.at_zero}")
