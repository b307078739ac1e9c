"""Numbers as people write them. One decimal mark holds for a whole file."""

import decimal
import numbers
import re
from typing import Any

import numpy as np

from jaxlife.io.files.options import spelled
from jaxlife.io.files.sheet import Sheet
from jaxlife.numerics.precision import Floats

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


def is_number(cell: Any) -> bool:
    """Whether a cell is a number under either decimal mark."""
    if isinstance(cell, str):
        return any(form.fullmatch(cell) for form in _FORMS.values())
    return isinstance(cell, numbers.Real | decimal.Decimal) and not isinstance(cell, bool)


def decimal_mark(sheet: Sheet, columns: dict[int, list[Any]]) -> str:
    """The mark that some number proves. With no proof, a number that could be either is refused."""
    doubtful, whole = None, False
    for column, cells in columns.items():
        for row, cell in enumerate(cells):
            if not isinstance(cell, str) or ("." not in cell and "," not in cell):
                whole |= isinstance(cell, str) and cell != "" and column == next(iter(columns))
                continue
            marks = [mark for mark, form in _FORMS.items() if form.fullmatch(cell)]
            if len(marks) == 1:
                return marks[0]
            if marks and (doubtful is None or ("," in cell and "," not in doubtful[2])):
                doubtful = column, row, cell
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
    )


def parse_numbers(sheet: Sheet, column: int, cells: list[Any], mark: str) -> Floats:
    """The column as floats."""
    matches, cleaner = _FORMS[mark].fullmatch, _CLEANERS[mark]

    def parse(row: int, cell: Any) -> float:
        if isinstance(cell, str):
            if matches(cell := cell.replace("\u2212", "-")):
                return float(cell.translate(cleaner))
        elif is_number(cell):
            return float(cell)
        hint = f" with the decimal mark {mark!r}" if is_number(cell) else ""
        raise sheet.cell_error(column, row, f"which is not a number{hint}")

    return np.fromiter(map(parse, range(len(cells)), cells), float, len(cells))
