"""A table of raw cells under a header, wherever it came from."""

import dataclasses
import itertools
import re
from array import array
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from jaxlife.errors import DataError
from jaxlife.io.files.headings import names_column, plain, role_of
from jaxlife.io.files.options import COLUMN_OPTIONS, ReadOptions, spelled

#: A row's line number and its cells.
Line = tuple[int, Sequence[Any]]
_HEADER_SEARCH = 60
_STARTS_AS_NUMBER = re.compile(r"\s*[-+>]?\s*[.,]?\d")


@dataclasses.dataclass
class Sheet:
    """Cells are text, or the numbers and dates of a workbook or frame. An empty one is ``""``."""

    headings: list[str]
    columns: list[list[Any]]
    #: Each row's line in the file; a frame has none.
    lines: Sequence[int] | None
    delimiter: str | None = None
    notes: list[str] = dataclasses.field(default_factory=list)

    def error(self, row: int, cause: str) -> DataError:
        """An error about one row, located as its owner would look for it."""
        if self.lines is None:
            return DataError(cause, row)
        error = DataError(f"line {self.lines[row]}: {cause}")
        error.row = row
        return error

    def cell_error(self, column: int, row: int, problem: str) -> DataError:
        cell = self.columns[column][row]
        shown = "empty" if cell == "" else repr(str(cell)[:60])
        return self.error(row, f"{self.headings[column]!r} is {shown}, {problem}")


def is_data(cell: Any) -> bool:
    """Whether a cell looks like a number or a date, and so is no heading."""
    return bool(_STARTS_AS_NUMBER.match(cell)) if isinstance(cell, str) else cell is not None


def header_score(
    cells: Sequence[Any], below: Sequence[Any], options: ReadOptions
) -> tuple[bool, bool, int, int]:
    """How much a row looks like the header: higher is better, and all false is not at all."""
    wanted = [name for option in COLUMN_OPTIONS if (name := getattr(options, option))]
    known = [bool(role_of(c) or any(names_column(w, c) for w in wanted)) for c in cells[:200]]
    filled = [cell for cell in cells if cell != ""]
    if not filled or (any(map(is_data, filled)) and sum(known) < 2) or is_data(filled[0]):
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


def sheet_from(lines: Iterable[Line], options: ReadOptions, delimiter: str | None = None) -> Sheet:
    """Find the header below any title, and gather the columns under it."""
    rest = _filled(lines)
    head = list(head_lines(rest))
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
        headings, body = [str(cell) for cell in head[place][1]], head[place + 1 :]
        notes = [f"the header is on line {head[place][0]}"] if place else []
    elif all(len(cells) == 1 for _, cells in head):
        headings, body, notes = ["time"], head, ["there is no header"]
        if options.decimal is None and (split := [n for n, c in head if "," in str(c[0])]):
            raise DataError(
                f"line {split[0]}: with no header a comma may part two columns or mark decimals; "
                f"add a header such as time,failed or give {spelled('decimal')}"
            )
    else:
        raise DataError(f"line {head[0][0]}: there is no header; add one such as time,failed")
    while headings[-1] == "":
        headings.pop()
    numbers, width = array("q"), len(headings)
    columns: list[list[Any]] = [[] for _ in headings]
    rows = itertools.chain(body, rest)
    # Larger blocks would set off the garbage collector, which walks the whole columns each time.
    while block := list(itertools.islice(rows, 64)):
        numbers.extend(number for number, _ in block)
        table = [
            cells if len(cells) == width else _fitted(number, cells, width)
            for number, cells in block
        ]
        for column, cells in zip(columns, zip(*table, strict=True), strict=True):
            column.extend(cells)
    if not numbers:
        raise DataError(
            "the data are empty: nothing stands under the header "
            f"{plain(', '.join(headings))[:80]!r}"
        )
    return Sheet(headings, columns, numbers, delimiter, notes)


def _fitted(number: int, cells: Sequence[Any], width: int) -> Sequence[Any]:
    if any(cell != "" for cell in cells[width:]):
        raise DataError(
            f"line {number}: there are more values than the {width} headings; give every column a "
            "heading, and quote any number that holds the separator"
        )
    return [*cells[:width], *[""] * (width - len(cells))]
