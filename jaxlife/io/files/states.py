"""Which rows failed. A flag is trusted only where its heading or its word says what it means."""

import re
from typing import Any

import numpy as np

from jaxlife.io.files.headings import plain, role_of
from jaxlife.io.files.options import spelled
from jaxlife.io.files.sheet import Sheet
from jaxlife.numerics.precision import Numeric

_TRUE, _FALSE = {"1", "true", "t", "yes", "y"}, {"0", "false", "f", "no", "n"}
_FAILED = {"f", "fail", "failed", "failure", "broken", "dead", "died"}
_SURVIVED = {"s", "susp", "suspended", "suspension", "c", "censored", "right censored", "survived"}
_SURVIVED |= {"survivor", "running", "working", "alive", "ok", "pass", "passed", "not failed"}


def _word(cell: Any) -> str:
    return re.sub(r"(?<=\d)[.,]0+$", "", plain(cell))


def looks_like_states(cells: list[Any]) -> bool:
    """Whether a column holds nothing but flags or words for failing and surviving."""
    if len(distinct := set(map(str, cells))) > 20:
        return False
    words = {_word(cell) for cell in distinct} - {""}
    if words <= _TRUE | _FALSE:
        return bool(words & _TRUE and words & _FALSE)
    return bool(words & _FAILED and words & _SURVIVED) or (words <= _SURVIVED and words != {"c"})


def has_state_words(cells: list[Any]) -> bool:
    """Whether any cell is a flag, or a word for failing or surviving."""
    return not (_TRUE | _FALSE | _FAILED | _SURVIVED).isdisjoint(map(_word, set(map(str, cells))))


def means_survived(word: str) -> bool:
    """Whether a word says that a unit did not fail. A lone letter could as well name a mode."""
    return _word(word) in _SURVIVED - {"c", "s"}


def parse_states(sheet: Sheet, column: int, failed_value: Any) -> Numeric:
    """True for each row that failed."""
    cells, heading = sheet.columns[column], sheet.headings[column]
    words = {cell: _word(cell) for cell in dict.fromkeys(cells)}
    seen, role = set(words.values()), role_of(heading)

    def refuse(allowed: set[str], problem: str) -> None:
        if odd := [cell for cell, word in words.items() if word not in allowed]:
            raise sheet.cell_error(column, cells.index(odd[0]), problem)

    refuse(seen - {""}, "so it is not known whether that unit failed")
    option = spelled("failed_value")
    if failed_value is not None:
        failed = _synonyms(_word(failed_value), seen)
        others = [word for word in words.values() if word not in failed]
        survived = _synonyms(others[0], seen) - failed if others else set()
        absent = "" if failed & seen else f", and no row is {failed_value!r}"
        refuse(failed | survived, f"a third state{absent}; with {option} there must be just two")
        if absent and survived & _FAILED - _FALSE:
            refuse(set(), f"and no row is {failed_value!r}; check {option}")
    elif seen & (_FAILED | _SURVIVED) - _FALSE or (seen == {"f"} and role != "failed"):
        refuse(_FAILED | _SURVIVED, f"which is no known state; use F and S, or give {option}")
        failed = _FAILED
    elif role in ("failed", "censored") and seen != {"f"}:
        refuse(
            _TRUE | _FALSE, f"which is not 0/1, yes/no or true/false; recode it, or give {option}"
        )
        failed = _TRUE if role == "failed" else _FALSE
        # A heading such as "censored (0 = yes)" overrules its own first word.
        if re.search(r"[=:]", heading):
            refuse(
                set(),
                f"and its heading defines a code; confirm which value means failed with {option}",
            )
    else:
        shown = " and ".join(sorted(seen)[:4])
        raise sheet.error(
            0,
            (
                f"{heading!r} holds {shown}, and tools disagree on which means failed; say so "
                f"with {option}"
            ),
        )
    verdicts = {cell: word in failed for cell, word in words.items()}
    return np.fromiter(map(verdicts.__getitem__, cells), bool, len(cells))


def _synonyms(word: str, seen: set[str]) -> set[str]:
    groups = (_TRUE, _FALSE) if seen <= _TRUE | _FALSE else (_FAILED, _SURVIVED)
    return next((group for group in groups if word in group), {word})
