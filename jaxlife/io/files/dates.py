"""Ages from start and end dates."""

import datetime
import re
from typing import Any

import numpy as np

from jaxlife.io.files.options import SECONDS_IN, ReadOptions, spelled
from jaxlife.io.files.sheet import Sheet
from jaxlife.numerics.precision import Floats

_NUMERIC = re.compile(r"(\d{1,2})([-/.])(\d{1,2})\2(\d{4}|\d{2})(?!\d)")
_EPOCH = datetime.datetime(1970, 1, 1)


def is_date(cell: Any) -> bool:
    """Whether a cell is a whole date."""
    return _moment(cell, "dmy") is not None or _moment(cell, "mdy") is not None


def _moment(cell: Any, order: str) -> datetime.datetime | None:
    if isinstance(cell, datetime.datetime):
        return cell
    if isinstance(cell, datetime.date):
        return datetime.datetime(cell.year, cell.month, cell.day)
    if not isinstance(cell, str) or len(cell) > 60 or re.fullmatch(r"[\d ]*[.,]?\d*", cell):
        return None
    try:
        return datetime.datetime.fromisoformat(cell)
    except ValueError:
        pass
    from dateutil import parser

    numeric = _NUMERIC.match(cell)
    # dateutil would swap day and month to make a date fit, and fill in a missing part.
    if numeric and int(numeric[3 if order == "dmy" else 1]) > 12:
        return None
    try:
        first, second = (
            parser.parse(cell, default=default, dayfirst=bool(numeric) and order == "dmy")
            for default in (datetime.datetime(2000, 1, 1), datetime.datetime(2004, 3, 2))
        )
    except (ValueError, OverflowError):
        return None
    return first if first == second else None


def _date_order(sheet: Sheet, columns: tuple[int, int]) -> str:
    doubtful = None
    for column in columns:
        for row, cell in enumerate(sheet.columns[column]):
            if isinstance(cell, str) and (parts := _NUMERIC.match(cell)):
                if max(int(parts[1]), int(parts[3])) > 12:
                    return "dmy" if int(parts[1]) > 12 else "mdy"
                doubtful = doubtful or (column, row)
    if doubtful:
        raise sheet.cell_error(
            *doubtful,
            (
                f"where the day or the month may come first; give {spelled('date_order')} as "
                "dmy or mdy"
            ),
        )
    return "dmy"


def ages_between(sheet: Sheet, start: int, end: int, options: ReadOptions) -> tuple[Floats, Any]:
    """Each row's age in the chosen unit, and whether its end date was left empty."""
    order = options.date_order or _date_order(sheet, (start, end))
    zoned: set[bool] = set()

    def seconds(cell: Any) -> float | None:
        if (moment := _moment(cell, order)) is None:
            return None
        zoned.add(moment.tzinfo is not None)
        return moment.timestamp() if moment.tzinfo else (moment - _EPOCH).total_seconds()

    def column_seconds(column: int, empty: float | None) -> Floats:
        cells = sheet.columns[column]
        known = {cell: empty if cell == "" else seconds(cell) for cell in dict.fromkeys(cells)}
        for cell, value in known.items():
            if value is None and cell == "" and column == end:
                raise sheet.cell_error(
                    column,
                    cells.index(cell),
                    f"so give the date on which it still worked with {spelled('as_of')}",
                )
            if value is None:
                raise sheet.cell_error(
                    column, cells.index(cell), f"which is not a date (read as {order})"
                )
        return np.fromiter(map(known.__getitem__, cells), float, len(cells))

    as_of = None if options.as_of is None else seconds(options.as_of)
    if options.as_of is not None and (as_of is None or _NUMERIC.match(str(options.as_of))):
        raise ValueError(
            f"{spelled('as_of')} must be a date such as 2024-12-31, not {options.as_of!r}"
        )
    ages = (column_seconds(end, as_of) - column_seconds(start, None)) / SECONDS_IN[options.unit]
    if len(zoned) > 1:
        raise sheet.error(0, "some dates have a time zone and some do not")
    if (ages < 0).any():
        raise sheet.error(int(np.argmax(ages < 0)), "the end date is before the start date")
    return ages, np.array([cell == "" for cell in sheet.columns[end]])
