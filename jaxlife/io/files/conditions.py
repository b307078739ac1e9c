"""Columns of covariates and of failure modes."""

from typing import Any

import numpy as np

from jaxlife.data.covariates import Covariates
from jaxlife.data.labels import Labels, label_of
from jaxlife.io.files.headings import plain
from jaxlife.io.files.numerals import is_number
from jaxlife.io.files.options import NONE, spelled
from jaxlife.io.files.sheet import Sheet
from jaxlife.io.files.states import means_survived
from jaxlife.numerics.precision import Numeric

_ABSENT = {"", "na", "nan", "n/a", "#n/a", "null", "-", "*", "?"}
_ENDLESS = {"inf", "+inf", "-inf", "infinity", "-infinity", "∞", "-∞"}
_UNKNOWN_CAUSE = {"unknown", "masked", "undetermined"}
_NO_FAILURE = {"none", "no failure", "0"}


def holds_numbers(sheet: Sheet, column: int) -> bool:
    """Whether a covariate is numeric throughout. One that is missing anywhere is refused."""
    cells = sheet.columns[column]
    distinct = dict.fromkeys(cells)
    for cell in distinct:
        word = str(cell).strip().lower()
        if word in _ABSENT | _ENDLESS:
            problem = "infinite" if word in _ENDLESS else "missing"
            raise sheet.cell_error(column, cells.index(cell), f"so that covariate is {problem}")
    return all(map(is_number, distinct))


def labels_in(sheet: Sheet, column: int) -> Labels:
    """Names that differ only in case or spacing are one level, under the first spelling."""
    return Labels.of(_respelled(sheet.columns[column]))


def _respelled(cells: list[Any]) -> list[str]:
    names: dict[str, str] = {}
    keys = {
        c: names.setdefault(" ".join(label_of(c).casefold().split()), label_of(c))
        for c in dict.fromkeys(cells)
    }
    return [keys[cell] for cell in cells]


def declared_categories(frame: Any, sheet: Sheet, covariates: dict[str, int]) -> dict[str, Labels]:
    """The covariates that a data frame itself calls categories, in its order."""
    names = list(frame.columns)
    chosen = {name: frame[names[column]] for name, column in covariates.items()}
    declared = {
        n: s for n, s in chosen.items() if str(s.dtype).lower().startswith(("categor", "enum"))
    }
    return Covariates.columns_of(declared)


def modes_in(sheet: Sheet, column: int) -> Labels:
    """Each row's mode, with none for a word that says the cause is unknown."""
    cells = _respelled(sheet.columns[column])
    unknown = {cell for cell in set(cells) if cell.lower() in _ABSENT | _UNKNOWN_CAUSE}
    return Labels.of([None if cell in unknown else cell for cell in cells])


def states_from_modes(sheet: Sheet, column: int, state: str | None, open_ended: Numeric) -> Numeric:
    """Which rows failed, in a file whose only word on that is its column of modes."""
    cells = sheet.columns[column]
    if state is not None and plain(state) == NONE:
        return np.ones(len(cells), bool)
    words = {cell: label_of(cell).lower() for cell in dict.fromkeys(cells)}
    blank = np.array([words[cell] in _ABSENT for cell in cells])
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
            cells.index(letters[0]),
            f"which may be a mode, or mean that the unit survived. If it survived, name this "
            f"column as {spelled('state')} too; if it failed, give {NONE!r} there",
        )
    survived = {*letters} if doubtful else set()
    survived |= {
        cell for cell, word in words.items() if word in _NO_FAILURE or means_survived(word)
    }
    return ~np.array([cell in survived for cell in cells]) & ~(blank & (state is not None))
