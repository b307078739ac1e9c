"""A table of raw cells under a header, wherever it came from."""

import dataclasses
import itertools
import re
from array import array
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxlife.errors import DataError
from jaxlife.readers.cells import Cells
from jaxlife.readers.headings import names_column, plain, role_of
from jaxlife.readers.options import COLUMN_OPTIONS, ReadOptions, spelled
from jaxlife.runtime.arrays import Array

#: A row's line number and its cells.
Line = tuple[int, Sequence[Any]]
BLANKS = " \t\r\n\x1a\xa0\u2009\u202f\u200b\u3000\ufeff"
_HEADER_SEARCH = 60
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
        return dataclasses.replace(
            self, columns=columns, lines=lines, places=np.flatnonzero(rows).tolist()
        )

    def error(self, row: int, cause: str) -> DataError:
        """An error about one row, located as its owner would look for it."""
        if self.lines is None:
            return DataError(cause, row if self.places is None else self.places[row])
        error = DataError(f"line {self.lines[row]}: {cause}")
        error.row = row
        return error

    def cell_error(self, column: int, row: int, problem: str) -> DataError:
        cell = self.columns[column][row]
        shown = "empty" if cell == "" else repr(str(cell)[:60])
        return self.error(row, f"{self.headings[column]!r} is {shown}, {problem}")


def is_data(cell: object) -> bool:
    """Whether a cell looks like a number or a date, and so is no heading."""
    return bool(_STARTS_AS_NUMBER.match(cell)) if isinstance(cell, str) else cell is not None


def header_score(
    cells: Sequence[Any], below: Sequence[Any], options: ReadOptions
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


def find_header(head: list[Line], options: ReadOptions) -> tuple[tuple[Any, ...], int]:
    """The score and the place of the likeliest header among the first rows that are not empty."""
    below = [cells for _, cells in head[1:]] + [[]]
    scores = [
        header_score(cells, under, options) for (_, cells), under in zip(head, below, strict=False)
    ]
    return (max(scores), scores.index(max(scores))) if scores else ((False,), 0)


def head_lines(lines: Iterable[Line]) -> Iterator[Line]:
    """The first rows that hold anything, among which the header is sought."""
    return itertools.islice(_filled(lines), _HEADER_SEARCH)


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
        headings, taken = [str(cell) for cell in head[place][1]], place + 1
        notes = [f"the header is on line {head[place][0]}"] if place else []
    elif all(len(cells) == 1 for _, cells in head):
        headings, taken, notes = ["time"], 0, ["there is no header"]
        if options.decimal is None and (split := [n for n, c in head if "," in str(c[0])]):
            raise DataError(
                f"line {split[0]}: with no header a comma may part two columns or mark decimals; "
                f"add a header such as time,failed or give {spelled('decimal')}"
            )
    else:
        raise DataError(f"line {head[0][0]}: there is no header; add one such as time,failed")
    while headings[-1] == "":
        headings.pop()
    return Header(headings, taken, notes)


def sheet_from(lines: Iterable[Line], options: ReadOptions, delimiter: str | None = None) -> Sheet:
    """Find the header below any title, and gather the columns under it."""
    rest = _filled(lines)
    head = list(head_lines(rest))
    headings, taken, notes = header_of(head, options)
    numbers, lengths, width = array("q"), array("q"), len(headings)
    columns: list[list[Any]] = [[] for _ in headings]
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
