"""Columns of covariates and of failure modes."""

import re

import numpy as np

from jaxlife.data.covariates import declared_order
from jaxlife.data.labels import Labels, are_long_names, label_of, same_number
from jaxlife.errors import warn
from jaxlife.readers.cells import Cells
from jaxlife.readers.headings import plain
from jaxlife.readers.numerals import is_number
from jaxlife.readers.options import NONE, ReadOptions, spelled
from jaxlife.readers.questions import Choice
from jaxlife.readers.sheet import Sheet
from jaxlife.readers.states import means_survived
from jaxlife.runtime.arrays import Array

_ABSENT = {"", "na", "nan", "n/a", "#n/a", "null", "-", "*", "?", "."}
_SAS = re.compile(r"\.[a-z_]")
# Beside EU or APAC, NA is a region.
_CODE = re.compile("[A-Z]{2,5}")
_ENDLESS = {"inf", "+inf", "-inf", "infinity", "-infinity", "∞", "-∞"}
_UNKNOWN_CAUSE = {"unknown", "masked", "undetermined"}
_NO_FAILURE = {"none", "no failure", "0"}
_MOST_MODES = 200
#: With more distinct values than this, 2.5 and 2.50 are one measurement and not two names.
MOST_NUMERAL_NAMES = 50


def missing_cells(sheet: Sheet, column: int, options: ReadOptions) -> Array:
    """Which rows of a covariate have no value. Among names, NA can be one too."""
    cells = sheet.columns[column]
    if cells.numbers is not None or options.missing == "keep":
        return cells.empty()
    words = {cell: str(cell).strip().lower() for cell in cells.distinct}
    absent = {cell for cell, word in words.items() if word in _ABSENT or _SAS.fullmatch(word)}
    others = [cell for cell in cells.distinct if cell not in absent]
    absent -= {"-"} if "+" in others else set()
    if absent and 2 * sum(map(is_number, others)) < len(others):
        named = {str(cell) for cell in absent if words[cell] == "na"}
        coded = any(_CODE.fullmatch(str(cell)) for cell in others)
        if named and not coded and options.missing is None:
            warn(
                f"{sheet.headings[column]!r} is {min(named)!r} in some rows, which is taken as a "
                f"level. If it marks a missing value, give {spelled('missing')} as 'drop'; if "
                "not, as 'keep'."
            )
        absent -= named if coded or options.missing is None else set()
    return cells.each(absent.__contains__)


def holds_numbers(sheet: Sheet, column: int) -> bool:
    """Whether a covariate is numeric throughout, and as numbers would lose none of its levels."""
    cells = sheet.columns[column]
    if cells.numbers is not None and np.isfinite(cells.numbers).all():
        return True
    for cell in cells.distinct:
        if str(cell).strip().lower() in _ENDLESS:
            raise sheet.cell_error(column, cells.row_of(cell), "so that covariate is infinite")
    if not all(map(is_number, cells.distinct)):
        return False
    texts = [*map(str, cells.distinct)]
    if are_long_names([int(text) for text in texts if text.isdecimal()], cells.size):
        return False
    return len(texts) > MOST_NUMERAL_NAMES or same_number(texts) is None


def labels_in(sheet: Sheet, column: int) -> Labels:
    """Names that differ only in case or spacing are one level, under the first spelling."""
    cells = sheet.columns[column]
    return _spread(Labels.of(_respelled(cells)), cells)


def _respelled(cells: Cells) -> list[str]:
    names: dict[str, str] = {}
    return [
        names.setdefault(" ".join(label_of(c).casefold().split()), label_of(c))
        for c in cells.distinct
    ]


def _spread(of_distinct: Labels, cells: Cells) -> Labels:
    return Labels(of_distinct.codes[cells.codes], of_distinct.levels)


def declared_orders(series: dict[object, object]) -> dict[int, list[object]]:
    """By column, the levels of those that a data frame itself calls categories."""
    orders = {place: declared_order(values) for place, values in enumerate(series.values())}
    return {place: order for place, order in orders.items() if order is not None}


def categories_in(cells: Cells, order: list[object]) -> Labels:
    return _spread(Labels.of(cells.distinct, order), cells)


def modes_in(sheet: Sheet, column: int) -> Labels:
    """Each row's mode, with none for a word that says the cause is unknown."""
    cells = sheet.columns[column]
    named = [None if c.lower() in _ABSENT | _UNKNOWN_CAUSE else c for c in _respelled(cells)]
    return _spread(Labels.of(named), cells)


def names_survivors(cells: Cells) -> bool:
    """Whether a column of modes also says in words which units did not fail."""
    return any(map(means_survived, cells.few(_MOST_MODES) or ()))


def states_from_modes(sheet: Sheet, column: int, state: str | None, open_ended: Array) -> Array:
    """Which rows failed, in a file whose only word on that is its column of modes."""
    cells = sheet.columns[column]
    if state is not None and plain(state) == NONE:
        return np.ones(cells.size, bool)
    words = {cell: label_of(cell).lower() for cell in cells.distinct}
    blank = cells.each(lambda cell: words[cell] in _ABSENT)
    choices = [
        Choice("such a unit survived", {"state": sheet.name_of(column)}),
        Choice("every unit failed", {"state": NONE}),
    ]
    if state is None and not open_ended.any() and blank.any():
        raise sheet.cell_error(
            column,
            int(np.argmax(blank)),
            f"so the unit may have survived, or failed of an unknown cause. If it survived, name "
            f"this column as {spelled('state')} too; if it failed, give {NONE!r} there",
            choices,
        )
    letters = [cell for cell, word in words.items() if word in ("c", "s")]
    # Beside A and B, a C is a mode. Beside whole words, it may well mean censored.
    doubtful = letters and (words[letters[0]] == "s" or not {"a", "b"} & {*words.values()})
    if doubtful and state is None:
        raise sheet.cell_error(
            column,
            cells.row_of(letters[0]),
            f"which may be a mode, or mean that the unit survived. If it survived, name this "
            f"column as {spelled('state')} too; if it failed, give {NONE!r} there",
            choices,
        )
    survived = {*letters} if doubtful else set()
    survived |= {
        cell for cell, word in words.items() if word in _NO_FAILURE or means_survived(word)
    }
    return ~cells.each(survived.__contains__) & ~(blank & (state is not None))
