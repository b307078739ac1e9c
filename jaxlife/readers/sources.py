"""From a path, a stream or a data frame to a sheet of cells."""

import codecs
import gzip
import io
import itertools
import os
import re
import sys
import zlib
from typing import Any

from jaxlife.errors import DataError
from jaxlife.readers.delimited import text_sheet
from jaxlife.readers.frames import columns_in, frame_sheet, parquet_columns
from jaxlife.readers.options import ReadOptions, spelled
from jaxlife.readers.sheet import Sheet
from jaxlife.readers.size import SIZE_LIMIT, require_small
from jaxlife.readers.workbook import workbook_sheet

# UTF-32's mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WORKBOOKS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def load_sheet(
    source: object, options: ReadOptions, labels: list[str]
) -> tuple[Sheet, dict[object, object]]:
    """The cells of any source that ``read`` takes, and a frame's own columns."""
    opened = callable(getattr(source, "read", None)) and not hasattr(source, "columns")
    if not (opened or isinstance(source, str | os.PathLike)):
        if (columns := columns_in(source)) is None:
            raise TypeError(
                "expected a path, an open file, a data frame or an array, not "
                f"{type(source).__name__}"
            )
        return frame_sheet(columns), columns
    content = _unpacked(_content(source))
    if isinstance(content, bytes) and content.startswith(_WORKBOOKS):
        return workbook_sheet(content, options), {}
    if options.sheet is not None:
        raise ValueError(f"{spelled('sheet')} applies only to a workbook")
    if isinstance(content, bytes) and content.startswith(b"PAR1\x15"):
        return frame_sheet(columns := parquet_columns(content)), columns
    text, notes = (content, []) if isinstance(content, str) else _decode(content, options.encoding)
    del content
    sheet = text_sheet(text.lstrip("\ufeff"), options, labels)
    sheet.notes += notes
    return sheet, {}


def _content(source: Any) -> bytes | str:
    if source == "-":
        source = getattr(sys.stdin, "buffer", sys.stdin)
    if hasattr(source, "read"):
        content = source.read(SIZE_LIMIT + 1)
    else:
        with open(os.path.expanduser(source), "rb") as file:
            require_small(os.fstat(file.fileno()).st_size, "the file")
            content = file.read(SIZE_LIMIT + 1)
    require_small(len(content), "the input")
    return content


def _unpacked(content: bytes | str) -> bytes | str:
    if not (isinstance(content, bytes) and content.startswith(b"\x1f\x8b")):
        return content
    try:
        content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(SIZE_LIMIT + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise DataError(f"this gzip file is damaged ({error})") from error
    require_small(len(content), "the unpacked file")
    return content


def _decode(content: bytes, encoding: str | None) -> tuple[str, list[str]]:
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
