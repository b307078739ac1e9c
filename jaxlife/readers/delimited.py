"""The cells of delimited text."""

import contextlib
import csv
import io
import re
import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from jaxlife.errors import DataError
from jaxlife.readers.conditions import MOST_NUMERAL_NAMES
from jaxlife.readers.durations import seconds_in
from jaxlife.readers.frames import cells_of
from jaxlife.readers.headings import names_column
from jaxlife.readers.numerals import marks_of
from jaxlife.readers.options import ReadOptions, listed
from jaxlife.readers.sheet import (
    BLANKS,
    Line,
    Sheet,
    find_header,
    head_lines,
    header_of,
    sheet_from,
)
from jaxlife.readers.tidying import tidied

if TYPE_CHECKING:
    import pandas

# Below this many characters, importing pandas would take longer than reading row by row.
_LONG_TEXT = 2**18


def _lines(text: str, delimiter: str | None, skipped: int) -> Iterator[Line]:
    rows: Iterator[str] = (
        match[0] for match in re.finditer(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+", text)
    )
    if delimiter == " ":
        rows = (row.strip() for row in rows)
    # With one column, a comma may be a decimal mark: split on a character that cannot occur.
    reader = csv.reader(rows, delimiter=delimiter or "\x1f", skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            if reader.line_num > number and any(_swallows_rows(c, delimiter) for c in cells):
                raise DataError(f"line {number + skipped}: a quotation mark is not closed")
            yield number + skipped, [cell.strip(BLANKS) for cell in cells]
            number = reader.line_num + 1
    except csv.Error as error:
        raise DataError(
            f"line {number + skipped}: {error}; is a quotation mark not closed?"
        ) from error


def _swallows_rows(cell: str, delimiter: str | None) -> bool:
    """Whether a quoted cell runs on over lines that look like rows of data."""
    mark = re.escape(delimiter or "\n")
    return bool(re.search(rf"[\r\n](?:[^\r\n]*{mark})? *\d[\d.,]*\+? *(?:{mark}|[\r\n]|$)", cell))


def text_sheet(text: str, options: ReadOptions, labels: list[str]) -> Sheet:
    """``labels`` names the columns whose numbers are names, and so keep their spelling."""
    if "\0" in text[:4096]:
        raise DataError("this is no text file and no workbook")
    if declared := re.match(r'"?sep=(.)"?[^\r\n\w]*(?:\r\n?|\n)', text, re.IGNORECASE):
        return sheet_from(_lines(text[declared.end() :], declared[1], 1), options, declared[1])

    text = tidied(text)

    def merit(delimiter: str | None) -> tuple[int | tuple[int, ...], ...]:
        head: list[Line] = []
        # A broken row is reported later, once the rows above it have chosen the separator.
        with contextlib.suppress(DataError):
            head.extend(head_lines(_lines(text, delimiter, 0)))
        score, place = find_header(head, options)
        if not any(score):
            return (False,)
        width = len(head[place][1])
        split = (
            sum(len(cells) == width for _, cells in head[place + 1 :]) > (len(head) - place - 1) / 2
        )
        # A separator counts only if it parts the header, and the rows under it in the same way.
        return (
            delimiter is None or (width > 1 and (split or delimiter != " ")),
            score[0],
            split and width > 1,
            score,
        )

    delimiter = max([None, "\t", ";", ",", "|", " "], key=merit)
    if merit(delimiter) == (False,):
        delimiter = _without_header(text[:4096].strip(), options)
    elif delimiter == "\t" and _aligned_by_tabs(text, options):
        return sheet_from(_without_padding(_lines(text, "\t", 0)), options, "\t")
    whole = _by_columns(text, delimiter, options, labels) if len(text) > _LONG_TEXT else None
    return whole or sheet_from(_lines(text, delimiter, 0), options, delimiter)


def _without_header(start: str, options: ReadOptions) -> str | None:
    """The separator, where only the rows can show it."""
    rows = start.splitlines()[:-1] or start.splitlines() or [""]
    if mark := next((mark for mark in "\t;|" if mark in start), None):
        return mark
    numbers = all(marks_of(row.strip(BLANKS + '"+')) for row in rows if row.strip())
    grouped = numbers and len({row.count(",") for row in rows}) > 1
    if "," in start and not grouped and (options.decimal == "." or not numbers):
        return "," if options.decimal != "," else " " if " " in start else None
    return (
        " "
        if not numbers and all(len(row.split()) > 1 for row in rows) and not _timed(rows)
        else None
    )


def _timed(rows: list[str]) -> bool:
    return any(seconds_in(row.strip()) is not None or row.rstrip().endswith(" +") for row in rows)


def _without_padding(lines: Iterator[Line]) -> Iterator[Line]:
    return ((number, [cell for cell in cells if cell != ""]) for number, cells in lines)


def _aligned_by_tabs(text: str, options: ReadOptions) -> bool:
    """Whether every row has as many values as the header, but not all under their headings."""
    head = list(head_lines(_lines(text, "\t", 0)))
    first, headings = head[find_header(head, options)[1]]
    named, shifted = [bool(cell) for cell in headings], False
    for number, cells in _lines(text, "\t", 0):
        filled = [cell != "" for cell in cells]
        if number > first and any(filled):
            if sum(filled) != sum(named):
                return False
            shifted |= filled[: len(named)] + [False] * (len(named) - len(filled)) != named
            if number > head[-1][0] and not shifted:
                break
    return shifted


def _by_columns(
    text: str, delimiter: str | None, options: ReadOptions, labels: list[str]
) -> Sheet | None:
    """By pandas' reader, for rows so plain that it must give what reading them one by one would."""
    import pandas

    head = list(head_lines(_lines(text, delimiter, 0)))
    headings, taken, notes = header_of(head, options)
    skipped = head[taken - 1][0] if taken else 0
    body = text[re.match(rf"(?:[^\r\n]*(?:\r\n?|\n|$)){{{skipped}}}", text).end() :]  # type: ignore[union-attr]
    rows, width = (
        max(body.count("\n"), body.count("\r")),
        max(len(cells) for _, cells in head[max(taken - 1, 0) :]),
    )
    mark = _plain_mark(body, delimiter, head[taken:], options)
    if (
        mark is None
        or delimiter == " "
        or '"' in body
        or "\0" in body
        or rows * width > 2 * len(body)
    ):
        return None

    def places_of(names: list[str]) -> list[int]:
        return [i for i, each in enumerate(headings) if any(names_column(n, each) for n in names)]

    # From 3.1 on, pandas keeps every digit unasked, and warns if it is asked.
    early = [*map(int, pandas.__version__.split(".")[:2])] < [3, 1]
    content = body.encode()
    exact = {"float_precision": "round_trip"} if early and _has_long_numbers(content, mark) else {}

    def parsed(as_text: list[int]) -> pandas.DataFrame:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            return pandas.read_csv(
                io.BytesIO(content),
                sep=delimiter or "\x1f",
                names=range(width),
                index_col=False,
                dtype=dict.fromkeys(as_text, object),
                decimal=mark,
                keep_default_na=False,
                na_values=[""],
                skipinitialspace=True,
                skip_blank_lines=False,
                low_memory=False,
                **exact,
            )

    try:
        frame = parsed(named := places_of(labels))
        if spelt := [c for c in places_of(listed(options.covariates)) if _may_be_names(frame[c])]:
            frame = parsed(named + spelt)
    except (ValueError, Warning):
        return None
    columns = [cells_of(frame[place]) for place in range(width)]
    if any(cells.first != "" for cells in columns[len(headings) :]):
        return None
    sheet = Sheet(
        headings,
        columns[: len(headings)],
        range(skipped + 1, skipped + 1 + len(frame)),
        delimiter,
        notes,
        mark,
    )
    if all(cells.has_empty for cells in sheet.columns):
        filled = ~np.logical_and.reduce([cells.empty() for cells in sheet.columns])
        return sheet.among(filled) if filled.any() else None
    return sheet


def _may_be_names(series: "pandas.Series") -> bool:
    """Whether only their spelling could tell some of these numbers apart."""
    if series.dtype.kind not in "iuf":
        return False
    return series.abs().max() > 2**53 or len(series.iloc[:2000].unique()) <= MOST_NUMERAL_NAMES


def _has_long_numbers(content: bytes, mark: str) -> bool:
    """Up to 15 digits with no exponent, pandas' quick parser rounds as Python's does."""
    for first in range(0, len(content), 2**18):
        letters = np.frombuffer(content[first : first + 2**18 + 16], np.uint8)
        run = (letters - np.uint8(ord("0")) < 10) | (letters == ord(mark))
        if (run[:-1] & (letters[1:] | 32 == ord("e"))).any():
            return True
        for reach in 1, 2, 4, 8:
            run = run[:-reach] & run[reach:]
        if run.any():
            return True
    return False


def _plain_mark(
    body: str, delimiter: str | None, head: list[Line], options: ReadOptions
) -> str | None:
    """The decimal mark, if no cell could leave it in doubt."""
    if delimiter == ",":
        return None if options.decimal == "," else "."
    present = [mark for mark in ".," if mark in body]
    if options.decimal or not present:
        return options.decimal or "."
    proofs = (marks_of(str(cell)) for _, cells in head for cell in cells)
    return present[0] if len(present) == 1 and present in proofs else None
