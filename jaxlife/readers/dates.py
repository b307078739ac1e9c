"""Ages from start and end dates."""

import datetime

import numpy as np

from jaxlife.errors import warn
from jaxlife.readers.moments import IN_FIGURES, UNKNOWN_ZONE, moment_of, numbered_day
from jaxlife.readers.numerals import is_number, marks_of, number_in
from jaxlife.readers.options import ReadOptions, spelled
from jaxlife.readers.questions import one_of
from jaxlife.readers.sheet import Sheet
from jaxlife.runtime.arrays import Array

_EPOCH = datetime.datetime(1970, 1, 1)


def day_of(cell: object, order: str = "dmy") -> datetime.datetime | None:
    """A cell that is known to stand for a date, as which a number can too."""
    if not is_number(cell):
        return moment_of(cell, order)
    return numbered_day(number_in(cell, marks_of(cell)[0] if isinstance(cell, str) else "."))


def _date_order(sheet: Sheet, columns: tuple[int, int]) -> str:
    """The one order in which the figures are dates, or else an error."""
    found = [
        (column, cell, parts)
        for column in columns
        for cell in sheet.columns[column].distinct
        if isinstance(cell, str) and (parts := IN_FIGURES.match(cell))
    ]
    if not found:
        return "dmy"
    (column, cell, _), option = found[0], spelled("date_order")
    first, middle, last = np.array([[int(p[i]) for i in (1, 3, 4)] for *_, p in found]).T
    late = np.flatnonzero(np.maximum(first, middle) > 12)
    year_first = all(moment_of(text, "ymd") for _, text, _ in found)
    if year_first and first.max() > 31:
        return "ymd"
    # Years change less from row to row than days do.
    if not len(late) or (year_first and np.ptp(first) <= np.ptp(last)):
        which = "the day, the month or the year" if year_first else "the day or the month"
        problem = f"where {which} may come first; give {option} as dmy, mdy or ymd"
        firsts = {"dmy": "day", "mdy": "month"} | ({"ymd": "year"} if year_first else {})
        choices = one_of("date_order", {o: f"the {part} comes first" for o, part in firsts.items()})
        raise sheet.cell_error(column, sheet.columns[column].row_of(cell), problem, choices)
    order = "dmy" if first[late[0]] > 12 else "mdy"
    if year_first:
        warn(
            f"Dates such as {cell!r} were read as {order}, but the year may come first; say "
            f"which with {option}."
        )
    return order


def seconds_between(
    sheet: Sheet, start: int, end: int, options: ReadOptions
) -> tuple[Array, Array]:
    """Each row's age, and whether its end date was left empty."""
    order = options.date_order or _date_order(sheet, (start, end))
    zones: set[str] = set()

    def seconds(cell: object) -> float:
        if (moment := day_of(cell, order)) is None:
            return np.nan
        name = moment.tzname() or ""
        zones.add(name if name.startswith(UNKNOWN_ZONE) else "known" * bool(moment.tzinfo))
        return moment.timestamp() if moment.tzinfo else (moment - _EPOCH).total_seconds()

    def column_seconds(column: int, empty: float) -> Array:
        found = sheet.columns[column].each(lambda cell: empty if cell == "" else seconds(cell))
        if np.isnan(found).any():
            row, problem = int(np.argmax(np.isnan(found))), f"which is not a date (read as {order})"
            if column == end and sheet.columns[end][row] == "":
                problem = f"so give the date on which it still worked with {spelled('as_of')}"
                today = {str(datetime.date.today()): "those units still work today"}
                raise sheet.cell_error(column, row, problem, one_of("as_of", today))
            raise sheet.cell_error(column, row, problem)
        return found

    as_of = np.nan if options.as_of is None else seconds(options.as_of)
    if options.as_of is not None and (np.isnan(as_of) or IN_FIGURES.match(str(options.as_of))):
        raise ValueError(
            f"{spelled('as_of')} must be a date such as 2024-12-31, not {options.as_of!r}"
        )
    ages = column_seconds(end, as_of) - column_seconds(start, np.nan)
    if len(zones) > 1:
        unknown = sorted(z.removeprefix(UNKNOWN_ZONE) for z in zones - {"", "known"})
        problem = "some dates have a time zone and some do not"
        if unknown and "" not in zones:
            problem = (
                f"the time zone {unknown[0]!r} can mean several; write an offset such as +01:00"
            )
        raise sheet.error(0, problem)
    if (ages < 0).any():
        raise sheet.error(int(np.argmax(ages < 0)), "the end date is before the start date")
    return ages, sheet.columns[end].empty()
