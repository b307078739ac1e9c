"""Numbers as people write them. One decimal mark holds for a whole file."""

import decimal
import numbers
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxlife.readers.cells import Cells
from jaxlife.readers.options import spelled
from jaxlife.readers.questions import one_of
from jaxlife.readers.sheet import Sheet
from jaxlife.runtime.arrays import Array

_GAPS = " \xa0\u2009\u202f'\u2019"
# What each decimal mark allows. Thousands may be grouped by the other mark, spaces or apostrophes.
_FORMS = {
    mark: re.compile(
        rf"[-+]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:(?:[{other}][0-9]{{3}})+"
        rf"|(?:[{_GAPS}][0-9]{{3}})+))(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][-+]?[0-9]+)?"
    )
    for mark, other in [(".", ","), (",", ".")]
}
_CLEANERS = {".": str.maketrans("", "", "," + _GAPS), ",": str.maketrans(",", ".", "." + _GAPS)}


def is_number(cell: object) -> bool:
    """Whether a cell is a number under either decimal mark."""
    if isinstance(cell, str):
        return any(form.fullmatch(cell) for form in _FORMS.values())
    return isinstance(cell, numbers.Real | decimal.Decimal) and not isinstance(cell, bool)


def marks_of(cell: str) -> list[str]:
    """The decimal marks under which a text is a number."""
    return [mark for mark, form in _FORMS.items() if form.fullmatch(cell)]


def decimal_mark(sheet: Sheet, columns: dict[int, Cells]) -> str:
    """The mark that some number proves. With no proof, a number that could be either is refused."""
    doubtful, whole = None, False
    for column, cells in columns.items():
        for cell in cells.distinct if cells.numbers is None else ():
            if not isinstance(cell, str) or ("." not in cell and "," not in cell):
                whole |= isinstance(cell, str) and is_number(cell) and column == next(iter(columns))
                continue
            if len(marks := marks_of(cell)) == 1:
                return marks[0]
            if marks and (doubtful is None or ("," in cell and "," not in doubtful[2])):
                doubtful = column, cells.row_of(cell), cell
    if doubtful is None:
        return "."
    # Commas between columns imply a decimal point, and so does a lone column with three decimals.
    if "," not in doubtful[2] and (
        sheet.delimiter == "," or (sheet.delimiter is None and not whole)
    ):
        return "."
    raise sheet.cell_error(
        *doubtful[:2],
        (
            "where the mark may part decimals or thousands; give the decimal mark with "
            f"{spelled('decimal')}"
        ),
        one_of("decimal", {".": "a point marks decimals", ",": "a comma marks decimals"}),
    )


def number_in(cell: Any, mark: str) -> float:
    """NaN for a cell that is none."""
    if not isinstance(cell, str):
        return float(cell) if is_number(cell) else np.nan
    cell = cell.replace("\u2212", "-")
    return float(cell.translate(_CLEANERS[mark])) if _FORMS[mark].fullmatch(cell) else np.nan


def loose_numbers(cells: Cells, mark: str) -> Array:
    """The column as floats, with NaN for whatever is not one."""
    return (
        cells.each(lambda cell: number_in(cell, mark)) if cells.numbers is None else cells.numbers
    )


def parse_numbers(
    sheet: Sheet, column: int, cells: Cells, mark: str, words: Mapping[str, float] | None = None
) -> Array:
    """The column as floats. ``words`` says what an empty cell, or some other text, stands for."""
    meant = words or {}
    if cells.numbers is None:
        known = cells.each(lambda cell: isinstance(cell, str) and cell.lower() in meant)
        found = cells.changed(lambda cell: meant.get(cell.lower(), cell)).each(
            lambda c: number_in(c, mark)
        )
    else:
        known = np.isnan(cells.numbers) & ("" in meant)
        found = np.where(known, meant[""], cells.numbers) if "" in meant else cells.numbers
    if (faulty := np.isnan(found) & ~known).any():
        row = int(np.argmax(faulty))
        hint = f" with the decimal mark {mark!r}" if is_number(cells[row]) else ""
        raise sheet.cell_error(column, row, f"which is not a number{hint}")
    return found
