"""The cells of a workbook: xlsx, xls or ods."""

import contextlib
import io
import warnings
import zipfile
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from jaxlife.errors import DataError
from jaxlife.readers.headings import plain
from jaxlife.readers.options import ReadOptions, spelled
from jaxlife.readers.questions import UnsettledError, one_of
from jaxlife.readers.sheet import Line, Sheet, find_header, head_lines, sheet_from
from jaxlife.readers.size import require_small

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element

    from openpyxl.worksheet._read_only import ReadOnlyWorksheet


def workbook_sheet(content: bytes, options: ReadOptions) -> Sheet:
    """The named sheet, or the only one that holds lifetimes."""
    kind = "xlsx" if content.startswith(b"PK") else "old .xls"
    try:
        if kind == "xlsx":
            archive = zipfile.ZipFile(io.BytesIO(content))
            # Python's zipfile never unpacks more than a member declares.
            require_small(
                sum(each.file_size for each in archive.infolist()), "the unpacked workbook"
            )
            if "content.xml" not in archive.namelist():
                return _xlsx_sheet(content, options)
            kind = "ods"
            _check_ods(archive.read("content.xml"))
        return _other_sheet(content, options)
    except DataError:
        raise
    except Exception as error:  # the readers let through whatever their parsers raise
        raise DataError(
            f"this is not a readable {kind} workbook ({type(error).__name__}: {error})"
        ) from error


def _xlsx_sheet(content: bytes, options: ReadOptions) -> Sheet:
    """By openpyxl, which can tell an empty cell from an error or a formula with no value."""
    import openpyxl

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
        names = [sheet.title for sheet in values.worksheets]
        name, sheet = _chosen(names, lambda each: _lines(values[each]), options)
        if any(cells.has_empty for cells in sheet.columns):
            _refuse_uncalculated(values[name], formulas[name])
        return sheet


def _other_sheet(content: bytes, options: ReadOptions) -> Sheet:
    from python_calamine import CalamineWorkbook

    book = CalamineWorkbook.from_filelike(io.BytesIO(content))

    errors = {} if content.startswith(b"PK") else _xls_errors(content)

    def lines(name: str) -> Iterator[Line]:
        with warnings.catch_warnings():
            # Merged ranges go unused, so either default serves; older releases lack the option.
            warnings.filterwarnings("ignore", ".*load_merged_cells", DeprecationWarning)
            rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        for (row, column), text in errors.get(name, {}).items():
            rows += [[] for _ in range(len(rows), row + 1)]
            rows[row] += [""] * (column + 1 - len(rows[row]))
            rows[row][column] = text
        return enumerate(([c.strip() if isinstance(c, str) else c for c in row] for row in rows), 1)

    return _chosen(book.sheet_names, lines, options)[1]


def _xls_errors(content: bytes) -> dict[str, dict[tuple[int, int], str]]:
    """By sheet, row and column. To calamine they are empty, which could pass for a survivor."""
    import xlrd

    book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO(), ragged_rows=True)
    return {
        sheet.name: {
            (row, column): xlrd.error_text_from_code[sheet.cell_value(row, column)]
            for row in range(sheet.nrows)
            for column, kind in enumerate(sheet.row_types(row))
            if kind == xlrd.XL_CELL_ERROR
        }
        for sheet in book.sheets()
    }


def _check_ods(content: bytes) -> None:
    """A few bytes can repeat a cell a billion times, and an error would read as an empty cell."""
    from defusedxml import ElementTree

    def attribute(node: "Element", ending: str) -> str | None:
        return next((value for key, value in node.items() if key.endswith(ending)), None)

    rows = height = columns = width = 0
    filled = False
    for _, node in ElementTree.iterparse(io.BytesIO(content)):
        if node.tag.endswith("table-cell"):
            columns += int(attribute(node, "columns-repeated") or 1)
            if "error" in node.attrib.values():
                raise DataError(f"line {rows + 1}: a formula gives an error")
            if attribute(node, "value-type"):
                width, filled = max(width, columns), True
        elif node.tag.endswith("}table-row"):
            rows += int(attribute(node, "rows-repeated") or 1)
            height, columns, filled = rows if filled else height, 0, False
            require_small(8 * height * width, "the unpacked workbook")
            node.clear()
        elif node.tag.endswith("}table"):
            rows = height = width = 0


def _chosen(
    names: list[str], lines: Callable[[str], Iterator[Line]], options: ReadOptions
) -> tuple[str, Sheet]:
    if options.sheet is not None:
        fitting = [name for name in names if plain(name) == plain(options.sheet)]
    else:
        heads = {name: list(head_lines(lines(name))) for name in names}
        fitting = [name for name in names if find_header(heads[name], options)[0][0]]
        fitting = fitting or [name for name in names if heads[name]] or names[:1]
    if len(fitting) != 1:
        raise UnsettledError(
            f"choose one of the sheets {', '.join(map(repr, names))} with {spelled('sheet')}",
            one_of("sheet", {name: f"the data are on {name!r}" for name in fitting or names}),
        )
    sheet = sheet_from(lines(fitting[0]), options)
    sheet.notes += [f"the sheet is {fitting[0]!r}"] if len(names) > 1 else []
    return fitting[0], sheet


def _lines(sheet: "ReadOnlyWorksheet") -> Iterator[Line]:
    # Some programs write a wrong size, which would cut rows off.
    sheet.reset_dimensions()
    for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
        yield number, ["" if c is None else c.strip() if isinstance(c, str) else c for c in row]


def _refuse_uncalculated(values: "ReadOnlyWorksheet", formulas: "ReadOnlyWorksheet") -> None:
    """A formula that was never calculated reads as empty, which could pass for a survivor."""
    for row, (number, written) in zip(values.iter_rows(), _lines(formulas), strict=False):
        for cell, source in zip(row, written, strict=False):
            if cell.value is None and source != "" and cell.data_type not in ("s", "str"):
                raise DataError(
                    f"line {number}: a formula has no stored value; open the workbook and save it"
                )
