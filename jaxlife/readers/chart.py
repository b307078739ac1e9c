"""Shipments by returns: a Nevada chart, with a column for each period of the calendar or of age."""

import re

import numpy as np

from jaxlife.data.lifetimes import Lifetimes
from jaxlife.errors import DataError
from jaxlife.readers.headings import plain
from jaxlife.readers.numerals import parse_numbers
from jaxlife.readers.options import ReadOptions, spelled
from jaxlife.readers.questions import Choice, UnsettledError, one_of
from jaxlife.readers.sheet import Sheet
from jaxlife.readers.size import require_small
from jaxlife.runtime.arrays import Floats

_EMPTY = dict.fromkeys(("", "-", "*", "na", "n/a"), np.nan)


def periods_in(sheet: Sheet, shipped: int, taken: set[int]) -> list[int]:
    """The columns of returns, which stand to the right of the shipments."""
    found = [i for i in range(shipped + 1, len(sheet.headings)) if i not in taken]
    for column in found:
        if re.search(r"total|sum\b|%|rate|cumul|surviv|remain", plain(sheet.headings[column])):
            left_out = [*map(sheet.name_of, [*sorted(taken), column])]
            raise UnsettledError(
                f"{sheet.headings[column]!r} is no period; name it with {spelled('ignore')}",
                [Choice("it does not matter", {"ignore": left_out})],
            )
    if not found:
        raise DataError(f"no column of returns stands beside {sheet.headings[shipped]!r}")
    require_small(8 * len(found) * sheet.size, "the chart")
    return found


def chart_data(sheet: Sheet, shipped: int, periods: list[int], options: ReadOptions) -> Lifetimes:
    """The shipments stand oldest first, a period apart."""
    mark = options.decimal or ("," if sheet.delimiter == ";" else ".")
    sizes = parse_numbers(sheet, shipped, sheet.columns[shipped], mark)
    table = np.column_stack(
        [parse_numbers(sheet, c, sheet.columns[c], mark, _EMPTY) for c in periods]
    )
    form, returns = options.chart or _form(table), []
    # By age, zeros in the corner that no shipment has reached only fill the table.
    stepped = options.chart is None
    for row, cells in enumerate(table):
        filled = np.flatnonzero(~np.isnan(cells))
        span = (
            np.arange(row, len(cells))
            if form == "calendar"
            else np.arange(len(cells) - row if stepped else filled.max(initial=-1) + 1)
        )
        if form == "calendar" and np.nan_to_num(cells[:row]).any():
            raise sheet.error(
                row,
                "there are returns before this shipment's first period; list the shipments "
                "oldest first, a period apart",
            )
        if np.isnan(cells[span]).any():
            problem = (
                "within the shipment's time in service; write 0 if nothing came back, and give "
                "each period a row"
            )
            raise sheet.cell_error(periods[span[np.isnan(cells[span])][0]], row, problem)
        returns.append(cells[span])
    timing = "within its period" if options.returns == "within" else "at its period's end"
    sheet.notes.append(
        f"a chart by {form}, in which a return fails {timing} ({spelled('returns')} changes that)"
    )
    try:
        return Lifetimes.from_returns(sizes, returns, options.returns)
    except DataError as error:
        raise sheet.error(error.row or 0, error.cause) from None


def _form(table: Floats) -> str:
    """By which corner is empty: the lower left for the calendar, the lower right for age."""
    corner = np.tri(len(table), table.shape[1], -1, dtype=bool)
    corners = {"calendar": table[corner], "age": table[:, ::-1][corner]}
    blank = [form for form, cells in corners.items() if np.isnan(cells).all()]
    unused = [form for form, cells in corners.items() if not np.nan_to_num(cells).any()]
    if len(table) == 1 or len(blank or unused) == 1:
        return (blank or unused)[0]
    raise UnsettledError(
        "the returns may stand by period of the calendar or by age; say which with "
        f"{spelled('chart')}",
        one_of("chart", {"calendar": "each column is a date", "age": "each column is an age"}),
    )
