"""Dates as people write them, read the same on every machine and in every year."""

import datetime
import re
import zoneinfo

#: A date in figures whose order is not plain from a year of four digits at its start.
IN_FIGURES = re.compile(r"(\d{1,2})([-/.])(\d{1,2})\2(\d{4}|\d{1,2})(?!\d)")
_ZONE = re.compile(
    r"(?P<clock>[^:]*:\d\d(?::\d\d)?(?:[.,]\d+)?(?: ?[AaPp]\.?[Mm]\.?)?)"
    r"\s*(?P<name>[A-Za-z_]+(?:/[\w+-]+)*)?\s*"
    r"(?:(?P<sign>[-+−])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?(?P<year> \d{4})?(?: \(.*\))?"
)
# Only names that mean one thing: CST, IST and BST each stand for several zones.
_OFFSETS = {"Z": 0, "UT": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2}
_OFFSETS |= {"MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3, "JST": 9, "KST": 9, "AEST": 10, "AEDT": 11}
_OFFSETS |= {"EST": -5, "EDT": -4, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
#: The start of the name of a zone that is not known, and so can be set only against itself.
UNKNOWN_ZONE = "unknown "
# Spreadsheets count days from here. Smaller or larger numbers than these are no dates of tests.
_DAY_ZERO, _DAY_NUMBERS = datetime.datetime(1899, 12, 30), (18_000, 73_000)


def is_date(cell: object) -> bool:
    """Whether a cell is a whole date, and not a bare number."""
    return any(moment_of(cell, order) is not None for order in ("dmy", "mdy", "ymd"))


def numbered_day(number: float) -> datetime.datetime | None:
    """A spreadsheet's number for a day, or a date written as 20240131."""
    if _DAY_NUMBERS[0] < number < _DAY_NUMBERS[1]:
        return _DAY_ZERO + datetime.timedelta(days=number)
    if number % 1 == 0 and 19_000_000 < number < 22_000_000:
        return moment_of(re.sub(r"(....)(..)(..)", r"\1-\2-\3", str(int(number))), "ymd")
    return None


def moment_of(cell: object, order: str) -> datetime.datetime | None:
    """``None`` for a cell that is no date in this order."""
    if isinstance(cell, datetime.datetime):
        return cell
    if isinstance(cell, datetime.date):
        return datetime.datetime(cell.year, cell.month, cell.day)
    if not isinstance(cell, str) or len(cell) > 80 or re.fullmatch(r"[\d ]*[.,]?\d*", cell):
        return None
    try:
        return datetime.datetime.fromisoformat(cell)
    except ValueError:
        pass
    try:
        text, zone = _without_zone(cell)
        if figures := IN_FIGURES.match(text):
            parts = dict(zip(order, (figures[1], figures[3], figures[4]), strict=True))
            if len(parts["y"]) == 1:
                return None
            date = datetime.date(_whole_year(int(parts["y"])), int(parts["m"]), int(parts["d"]))
            text = f"{date}{text[figures.end() :]}"
        moment = _parsed(text)
    except (ValueError, OverflowError, KeyError, OSError):
        return None
    return moment and moment.replace(tzinfo=zone)


def _whole_year(year: int) -> int:
    """As POSIX has it."""
    return year if year > 99 else year + (1900 if year >= 69 else 2000)


def _parsed(text: str) -> datetime.datetime | None:
    from dateutil import parser

    class Years(parser.parserinfo):
        def convertyear(self, year: int, century_specified: bool = False) -> int:
            return year if century_specified else _whole_year(year)

    def no_zone(name: str | None, offset: int | None) -> None:
        if name is not None or offset is not None:
            raise ValueError(name)

    # dateutil would fill in a missing part.
    first, second = (
        parser.parse(text, Years(), default=default, tzinfos=no_zone)
        for default in (datetime.datetime(2000, 1, 1), datetime.datetime(2004, 3, 2))
    )
    return first if first == second else None


def _without_zone(text: str) -> tuple[str, datetime.tzinfo | None]:
    """dateutil takes GMT+1 to lie west of Greenwich, and knows the machine's own zone by name."""
    found = _ZONE.fullmatch(text)
    if found is None or not (found["name"] or found["sign"]):
        return text, None
    rest, name = found["clock"] + (found["year"] or ""), found["name"] or ""
    if found["sign"]:
        offset = datetime.timedelta(hours=int(found["hours"]), minutes=int(found["minutes"] or 0))
        return rest, datetime.timezone(offset if found["sign"] == "+" else -offset)
    if "/" in name:
        return rest, zoneinfo.ZoneInfo(name)
    hours = _OFFSETS.get(name.upper())
    return rest, datetime.timezone(
        datetime.timedelta(hours=hours or 0), UNKNOWN_ZONE * (hours is None) + name
    )
