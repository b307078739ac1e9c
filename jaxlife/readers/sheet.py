"""A table of raw cells under a header, wherever it came from."""

import dataclasses
import itertools
import re
from array import array
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jaxlife.errors import DataError
from jaxlife.readers.cells import Cells
from jaxlife.readers.headings import is_unit, names_column, plain, role_of
from jaxlife.readers.options import COLUMN_OPTIONS, NONE, ReadOptions, spelled
from jaxlife.readers.questions import Choice, UnsettledError, one_of
from jaxlife.runtime.arrays import Array

#: A row's line number and its cells.
Line = tuple[int, Sequence[object]]
BLANKS = " \t\r\n\x1a\xa0\u2009\u202f\u200b\u3000\ufeff"
#: So many rows are searched for the header.
HEADER_SEARCH = 120
NO_HEADER = "there is no header"
_MOST_SHOWN = 300
_STARTS_AS_NUMBER = re.compile(r"\s*[-+>]?\s*[.,]?\d")


@dataclasses.dataclass
class Sheet:
    """Cells are text, or the numbers and dates of a workbook or frame. An empty one is ``""``."""

    headings: list[str]
    columns: list[Cells]
    #: Each row's line in the file; a frame has none.
    lines: Sequence[int] | None
    delimiter: str | None = None
    notes: list[str] = dataclasses.field(default_factory=list)
    #: The decimal mark, where the numbers have been read already.
    mark: str | None = None
    #: Each row's place in a frame, once some are left out.
    places: Sequence[int] | None = None

    @property
    def size(self) -> int:
        return self.columns[0].size

    def among(self, rows: Array) -> "Sheet":
        """Only the rows that a mask picks."""
        lines = None if self.lines is None else np.asarray(self.lines)[rows].tolist()
        columns = [cells.among(rows) for cells in self.columns]
        places = np.flatnonzero(rows) if self.places is None else np.asarray(self.places)[rows]
        return dataclasses.replace(self, columns=columns, lines=lines, places=places.tolist())

    def name_of(self, column: int) -> str:
        """What an option can call a column: its heading, or else its place."""
        heading = self.headings[column]
        usable = 0 < len(heading) <= 80 and heading.isprintable() and plain(heading) != NONE
        unique = usable and [*map(plain, self.headings)].count(plain(heading)) == 1
        return heading if unique else by_place(column)

    def preview(self) -> str:
        """Every column, with a few of its values."""
        names = [self.name_of(column) for column in range(len(self.headings))[:_MOST_SHOWN]]
        lines, width = ["The columns are:"], max(map(len, names))
        for name, cells in zip(names, self.columns, strict=False):
            firsts = dict.fromkeys(str(cells[row]) for row in range(min(self.size, 200)))
            shown = [repr(cell[:20])[1:-1] or "(empty)" for cell in firsts]
            lines.append(f"  {name:{width}}  {' | '.join(shown[:5] + ['...'] * (len(shown) > 5))}")
        if more := len(self.headings) - len(names):
            lines.append(f"  and {more:,} more")
        return "\n".join(lines)

    def error(self, row: int, cause: str, choices: Sequence[Choice] = ()) -> DataError:
        """An error about one row, located as its owner would look for it."""
        if self.lines is None:
            error = DataError(cause, row if self.places is None else self.places[row])
        else:
            error = DataError(f"line {self.lines[row]}: {cause}")
            error.row = row
        return UnsettledError(str(error), choices, error.row) if choices else error

    def cell_error(
        self, column: int, row: int, problem: str, choices: Sequence[Choice] = ()
    ) -> DataError:
        cell = self.columns[column][row]
        shown = "empty" if cell == "" else repr(str(cell)[:60])
        return self.error(row, f"{self.headings[column]!r} is {shown}, {problem}", choices)


def by_place(column: int) -> str:
    """The name of a column that has no heading of its own."""
    return f"column {column + 1}"


def is_data(cell: object) -> bool:
    """Whether a cell looks like a number or a date, and so is no heading."""
    return bool(_STARTS_AS_NUMBER.match(cell)) if isinstance(cell, str) else cell is not None


def is_units_row(cells: Sequence[object]) -> bool:
    """Whether a row gives units, and otherwise only dashes or the codes of a state."""
    others = [cell for cell in cells if not is_unit(cell)]
    filler = r"|-+|none|flag|code|text|id|#|no|bool(ean)?|\w{1,3}/\w{1,3}|\w+ ?[=:] ?[a-z].*"
    return len(others) < len(cells) and all(re.fullmatch(filler, plain(cell)) for cell in others)


def header_score(
    cells: Sequence[object], below: Sequence[object], options: ReadOptions
) -> tuple[bool, bool, int, int]:
    """How much a row looks like the header: higher is better, and all false is not at all."""
    wanted = [name for option in COLUMN_OPTIONS if (name := getattr(options, option))]
    known = [bool(role_of(c) or any(names_column(w, c) for w in wanted)) for c in cells[:200]]
    filled = [cell for cell in cells if cell != ""]
    # A chart of returns has periods for headings.
    charted = any(
        role_of(c) == "shipped" or names_column(options.shipped or "\0", c) for c in cells[:9]
    )
    if not filled or (any(map(is_data, filled)) and sum(known) + charted < 2) or is_data(filled[0]):
        return False, False, 0, 0
    above_data = any(
        is_data(under) for cell, under in zip(cells, below, strict=False) if cell != ""
    )
    return any(known) and (above_data or sum(known) > 1), above_data, sum(known), len(filled)


def find_header(head: list[Line], options: ReadOptions) -> tuple[tuple[int, ...], int]:
    """The score and the place of the likeliest header among the first rows that are not empty."""
    below = [cells for _, cells in head[1:]] + [[]]
    scores = [
        header_score(cells, under, options) for (_, cells), under in zip(head, below, strict=False)
    ]
    return (max(scores), scores.index(max(scores))) if scores else ((False,), 0)


def head_lines(lines: Iterable[Line]) -> Iterator[Line]:
    """The first rows that hold anything, among which the header is sought."""
    return itertools.islice(_filled(lines), HEADER_SEARCH)


def _filled(lines: Iterable[Line]) -> Iterator[Line]:
    return (line for line in lines if any(cell != "" for cell in line[1]))


class Header(NamedTuple):
    """The headings, how many of the first rows they and any title take, and notes on that."""

    headings: list[str]
    rows: int
    notes: list[str]


def header_of(head: list[Line], options: ReadOptions) -> Header:
    """From the first rows that hold anything."""
    if not head:
        raise DataError("the file is empty")
    score, place = find_header(head, options)
    for number, cells in head[:place] if any(score) else []:
        if all(
            is_data(cell) and not re.search(r"[^\W\d_]{3}", str(cell))
            for cell in cells
            if cell != ""
        ):
            raise DataError(
                f"line {head[place][0]}: text in the midst of data that start on line {number}"
            )
    if any(score):
        place -= place > 0 and (_has_units(head[place - 1 :]) or _is_first_row(head[place - 1 :]))
        headings, taken = [str(cell) for cell in head[place][1]], place + 1
        notes = [f"the header is on line {head[place][0]}"] if place else []
        if _has_units(head[place:]):
            units = [*head[taken][1], *[""] * len(headings)]
            headings, taken = [*map(_with_unit, headings, units)], taken + 1
            notes.append(f"line {head[place + 1][0]} has the units")
    elif all(len(cells) == 1 for _, cells in head):
        headings, taken, notes = ["time"], 0, [NO_HEADER]
        if options.decimal is None and (split := [n for n, c in head if "," in str(c[0])]):
            meanings = {",": "the commas mark decimals", ".": "they part the columns"}
            raise UnsettledError(
                f"line {split[0]}: with no header a comma may part two columns or mark decimals; "
                f"add a header such as time,failed or give {spelled('decimal')}",
                one_of("decimal", meanings),
            )
    else:
        width = max(len(cells) for _, cells in head)
        headings, taken, notes = [*map(by_place, range(width))], 0, [NO_HEADER]
    while headings[-1] == "":
        headings.pop()
    return Header(headings, taken, notes)


def _has_units(rows: list[Line]) -> bool:
    """Whether the second row gives the units of the headings in the first."""
    if len(rows) < 3 or not is_units_row(units := rows[1][1]):
        return False
    headings, below = rows[0][1], rows[2][1]
    headed = [heading != "" and not is_data(heading) for heading in headings]
    if len(headed) < len(units) or not all(h for h, u in zip(headed, units, strict=False) if u):
        return False
    # A lone "hours" under a title is the heading itself, and an F or an S can be a state.
    titled = sum(headed) == 1 and role_of(headings[headed.index(True)]) is None
    pairs = zip(units, below, strict=False)
    return not titled and any(is_unit(unit) and is_data(cell) for unit, cell in pairs)


def _is_first_row(rows: list[Line]) -> bool:
    """Whether the second row is data with no number, such as NA and S, under a better header."""
    above, row = rows[0][1], rows[1][1]
    known = [sum(role_of(cell) is not None for cell in cells) for cells in (above, row)]
    return len(above) == len(row) and known[0] > max(known[1], 1) and not any(map(is_data, above))


def _with_unit(heading: str, unit: object) -> str:
    inner = str(unit).strip("()[]- ")
    return f"{heading} ({inner})" if inner and heading else heading


def sheet_from(lines: Iterable[Line], options: ReadOptions, delimiter: str | None = None) -> Sheet:
    """Find the header below any title, and gather the columns under it."""
    rest = _filled(lines)
    head = list(head_lines(rest))
    headings, taken, notes = header_of(head, options)
    numbers, lengths, width = array("q"), array("q"), len(headings)
    columns: list[list[object]] = [[] for _ in headings]
    for number, cells in itertools.chain(head[taken:], rest):
        if len(cells) > width and any(cell != "" for cell in cells[width:]):
            raise DataError(
                f"line {number}: there are more values than the {width} headings; give every "
                "column a heading, and quote any number that holds the separator"
            )
        numbers.append(number)
        lengths.append(len(cells))
        # A short row adds nothing to the columns beyond it, so a wide header costs nothing.
        for column, cell in zip(columns, cells, strict=False):
            column.append(cell)
    if not numbers:
        raise DataError(
            "the data are empty: nothing stands under the header "
            f"{plain(', '.join(headings))[:80]!r}"
        )
    found, rows, reach = [], np.arange(len(numbers)), np.asarray(lengths)
    for place, column in enumerate(columns):
        rows = rows if len(rows) == len(column) else rows[reach[rows] > place]
        found.append(Cells.of(column, None if len(rows) == len(numbers) else rows, len(numbers)))
    return Sheet(headings, found, numbers, delimiter, notes)
