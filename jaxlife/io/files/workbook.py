"""The cells of an xlsx workbook."""

import contextlib
import io
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from jaxlife.errors import DataError
from jaxlife.io.files.headings import plain
from jaxlife.io.files.options import ReadOptions, spelled
from jaxlife.io.files.sheet import Line, Sheet, find_header, head_lines, sheet_from

SIZE_LIMIT = 2**29
TOO_LARGE = (
    f"is larger than {SIZE_LIMIT >> 20} MiB; count equal rows, or build Lifetimes from arrays"
)


def workbook_sheet(content: bytes, options: ReadOptions) -> Sheet:
    """The named sheet, or the only one that holds lifetimes."""
    import openpyxl

    try:
        # Python's zipfile never unpacks more than a member declares.
        if (
            sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(content)).infolist())
            > SIZE_LIMIT
        ):
            raise DataError(f"the unpacked workbook {TOO_LARGE}")
        with warnings.catch_warnings(), contextlib.ExitStack() as stack:
            warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
            values, formulas = (
                stack.enter_context(
                    contextlib.closing(
                        openpyxl.load_workbook(io.BytesIO(content), True, data_only=only)
                    )
                )
                for only in (True, False)
            )
            name = _choose(values, options)
            sheet = sheet_from(_lines(values[name]), options)
            if any("" in column for column in sheet.columns):
                _refuse_uncalculated(values[name], formulas[name])
            sheet.notes += [f"the sheet is {name!r}"] if len(values.worksheets) > 1 else []
            return sheet
    except DataError:
        raise
    except Exception as error:  # openpyxl lets through whatever its parsers raise
        raise DataError(
            f"this is not a readable xlsx workbook ({type(error).__name__}: {error})"
        ) from error


def _choose(book: Any, options: ReadOptions) -> str:
    names = [sheet.title for sheet in book.worksheets]
    if options.sheet is not None:
        fitting = [name for name in names if plain(name) == plain(options.sheet)]
    else:
        heads = {name: list(head_lines(_lines(book[name]))) for name in names}
        fitting = [name for name in names if find_header(heads[name], options)[0][0]]
        fitting = fitting or [name for name in names if heads[name]] or names[:1]
    if len(fitting) != 1:
        raise DataError(
            f"choose one of the sheets {', '.join(map(repr, names))} with {spelled('sheet')}"
        )
    return fitting[0]


def _lines(sheet: Any) -> Iterator[Line]:
    # Some programs write a wrong size, which would cut rows off.
    sheet.reset_dimensions()
    for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
        yield number, ["" if c is None else c.strip() if isinstance(c, str) else c for c in row]


def _refuse_uncalculated(values: Any, formulas: Any) -> None:
    """A formula that was never calculated reads as empty, which could pass for a survivor."""
    for row, (number, written) in zip(values.iter_rows(), _lines(formulas), strict=False):
        for cell, source in zip(row, written, strict=False):
            if cell.value is None and source != "" and cell.data_type not in ("s", "str"):
                raise DataError(
                    f"line {number}: a formula has no stored value; open the workbook and save it"
                )
