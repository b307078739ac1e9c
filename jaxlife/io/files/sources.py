"""From a path, a stream or a data frame to a sheet of cells."""

import codecs
import contextlib
import csv
import io
import itertools
import os
import re
import sys
from collections.abc import Iterator
from typing import Any

from jaxlife.errors import DataError
from jaxlife.io.files.options import ReadOptions, spelled
from jaxlife.io.files.sheet import Line, Sheet, find_header, head_lines, sheet_from
from jaxlife.io.files.workbook import SIZE_LIMIT, TOO_LARGE, workbook_sheet

# UTF-32's mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BLANKS = " \t\r\n\x1a\xa0\u2009\u202f\u200b\u3000\ufeff"


def load_sheet(source: Any, options: ReadOptions) -> Sheet:
    """The cells of any source that ``read`` takes."""
    if hasattr(source, "columns"):
        return _frame_sheet(source)
    content = _content(source)
    if isinstance(content, bytes) and content.startswith(b"PK\x03\x04"):
        return workbook_sheet(content, options)
    if options.sheet is not None:
        raise ValueError(f"{spelled('sheet')} applies only to an xlsx workbook")
    text, notes = (content, []) if isinstance(content, str) else _decode(content, options.encoding)
    del content
    sheet = _text_sheet(text.lstrip("\ufeff"), options)
    sheet.notes += notes
    return sheet


def _content(source: Any) -> bytes | str:
    if source == "-":
        source = getattr(sys.stdin, "buffer", sys.stdin)
    if hasattr(source, "read"):
        content = source.read(SIZE_LIMIT + 1)
    elif isinstance(source, str | os.PathLike):
        with open(os.path.expanduser(source), "rb") as file:
            if os.fstat(file.fileno()).st_size > SIZE_LIMIT:
                raise DataError(f"the file {TOO_LARGE}")
            content = file.read(SIZE_LIMIT + 1)
    else:
        raise TypeError(
            f"expected a path, an open file or a data frame, not {type(source).__name__}"
        )
    if len(content) > SIZE_LIMIT:
        raise DataError(f"the input {TOO_LARGE}")
    return content


def _decode(content: bytes, encoding: str | None) -> tuple[str, list[str]]:
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise DataError("this is an old .xls or a protected workbook; save it as xlsx or CSV")
    encoding = encoding or next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if encoding is None and content[:200].count(0) > len(content[:200]) / 4:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    try:
        return content.decode(encoding or "utf-8"), []
    except (LookupError, UnicodeError) as error:
        if encoding is not None:
            raise DataError(
                f"the file cannot be read as {encoding}; give {spelled('encoding')}"
            ) from error
    from charset_normalizer import from_bytes

    # A few accents are too little for a detector, and are most often Western European.
    sample = b"\n".join(
        itertools.islice((row for row in io.BytesIO(content) if not row.isascii()), 200)
    )
    western = not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", sample)
    guess = "cp1252" if western else getattr(from_bytes(sample).best(), "encoding", None)
    if guess is None:
        raise DataError(
            f"this is no text file, or its encoding is unknown; give {spelled('encoding')}"
        )
    return _decode(content, guess)[0], [f"the encoding was taken to be {guess}"]


def _lines(text: str, delimiter: str | None, skipped: int) -> Iterator[Line]:
    rows: Any = (match[0] for match in re.finditer(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+", text))
    if delimiter == " ":
        rows = (row.strip() for row in rows)
    # With one column, a comma may be a decimal mark: split on a character that cannot occur.
    reader = csv.reader(rows, delimiter=delimiter or "\x1f", skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            if reader.line_num > number and any(_swallows_rows(c, delimiter) for c in cells):
                raise DataError(f"line {number + skipped}: a quotation mark is not closed")
            yield number + skipped, [cell.strip(_BLANKS) for cell in cells]
            number = reader.line_num + 1
    except csv.Error as error:
        raise DataError(
            f"line {number + skipped}: {error}; is a quotation mark not closed?"
        ) from error


def _swallows_rows(cell: str, delimiter: str | None) -> bool:
    """Whether a quoted cell runs on over lines that look like rows of data."""
    mark = re.escape(delimiter or "\n")
    return bool(re.search(rf"[\r\n](?:[^\r\n]*{mark})? *\d[\d.,]*\+? *(?:{mark}|[\r\n]|$)", cell))


def _text_sheet(text: str, options: ReadOptions) -> Sheet:
    if "\0" in text[:4096]:
        raise DataError("this is no text file and no xlsx workbook")
    if declared := re.match(r'"?sep=(.)"?[^\r\n\w]*(?:\r\n?|\n)', text, re.IGNORECASE):
        return sheet_from(_lines(text[declared.end() :], declared[1], 1), options, declared[1])

    def merit(delimiter: str | None) -> tuple[Any, ...]:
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
    if merit(delimiter) == (False,) and re.search(r"[;\t]", text[:4096].strip()):
        delimiter = "\t" if "\t" in text[:4096] else ";"
    return sheet_from(_lines(text, delimiter, 0), options, delimiter)


def _frame_sheet(frame: Any) -> Sheet:
    """A pandas or Polars frame. Only their common methods are used, so neither is imported."""
    headings = [str(name) for name in frame.columns]
    if len(set(headings)) < len(headings):
        raise DataError("two columns of the frame have the same name")
    if len(frame) == 0:
        raise DataError("the data are empty")

    def cell(value: Any) -> Any:
        if isinstance(value, str):
            return value.strip(_BLANKS)
        return "" if value is None or type(value).__name__ == "NAType" or value != value else value

    return Sheet(
        headings, [[cell(v) for v in frame[name].to_list()] for name in frame.columns], None
    )
