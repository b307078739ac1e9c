"""A data set in words."""

import numpy as np

from jaxlife.data.columns import Columns


def in_words(rows: Columns) -> str:
    """The numbers of units, failures and survivors, and what else is special about them."""
    failed = rows.upper < np.inf
    bounded = failed & (rows.lower != rows.upper)
    details = {
        "before an inspection": rows.units(bounded & (rows.lower == 0)),
        "between inspections": rows.units(bounded & (rows.lower > 0)),
    }
    inexact = ", ".join(f"{number:,} {words}" for words, number in details.items() if number)
    text = f"{_counted(rows.units(True), 'unit')}: {_counted(rows.units(failed), 'failure')}"
    text += f" ({inexact})" if inexact else ""
    text += f", {_counted(rows.units(rows.upper == np.inf), 'survivor')}"
    if rows.entry is not None:
        text += f"; {rows.units(rows.entry > 0):,} entered late"
    if rows.cutoff is not None:
        text += f"; {rows.units(rows.cutoff < np.inf):,} seen only if failed by a cutoff"
    if rows.weight is not None:
        text += f"; weighted to {(rows.count * rows.weight).sum():,.6g} units"
    return text


def _counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
