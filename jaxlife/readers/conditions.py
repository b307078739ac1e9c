"""Columns of covariates and of failure modes."""

from typing import Any

import numpy as np

from jaxlife.data.covariates import Covariates
from jaxlife.data.labels import Labels, label_of
from jaxlife.readers.cells import Cells
from jaxlife.readers.headings import plain
from jaxlife.readers.numerals import is_number
from jaxlife.readers.options import NONE, spelled
from jaxlife.readers.sheet import Sheet
from jaxlife.readers.states import means_survived
from jaxlife.runtime.arrays import Array

_ABSENT = {"", "na", "nan", "n/a", "#n/a", "null", "-", "*", "?"}
_ENDLESS = {"inf", "+inf", "-inf", "infinity", "-infinity", "∞", "-∞"}
_UNKNOWN_CAUSE = {"unknown", "masked", "undetermined"}
_NO_FAILURE = {"none", "no failure", "0"}
_MOST_MODES = 200


def holds_numbers(sheet: Sheet, column: int) -> bool:
    """Whether a covariate is numeric throughout. One that is missing anywhere is refused."""
    cells = sheet.columns[column]
    if cells.numbers is not None and np.isfinite(cells.numbers).all():
        return True
    for cell in cells.distinct:
        if (word := str(cell).strip().lower()) in _ABSENT | _ENDLESS:
            problem = "infinite" if word in _ENDLESS else "missing"
            raise sheet.cell_error(column, cells.row_of(cell), f"so that covariate is {problem}")
    return all(map(is_number, cells.distinct))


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


def declared_categories(
    series: dict[Any, Any], sheet: Sheet, covariates: dict[str, int]
) -> dict[str, Labels]:
    """The covariates that a data frame itself calls categories, in its order."""
    chosen = {name: [*series.values()][column] for name, column in covariates.items() if series}
    declared = {
        n: s
        for n, s in chosen.items()
        if str(getattr(s, "dtype", "")).lower().startswith(("categor", "enum"))
    }
    rows = slice(None) if sheet.places is None else list(sheet.places)
    return Covariates(Covariates.columns_of(declared)).rows(rows).stored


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
    if state is None and not open_ended.any() and blank.any():
        raise sheet.cell_error(
            column,
            int(np.argmax(blank)),
            f"so the unit may have survived, or failed of an unknown cause. If it survived, name "
            f"this column as {spelled('state')} too; if it failed, give {NONE!r} there",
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
        )
    survived = {*letters} if doubtful else set()
    survived |= {
        cell for cell, word in words.items() if word in _NO_FAILURE or means_survived(word)
    }
    return ~cells.each(survived.__contains__) & ~(blank & (state is not None))
