"""What became of each row. A flag is trusted only where its heading or word says what it means."""

import enum
import re

import numpy as np

from jaxlife.readers.cells import Cells
from jaxlife.readers.headings import plain, role_of
from jaxlife.readers.moments import is_date
from jaxlife.readers.options import ReadOptions, listed, spelled
from jaxlife.readers.questions import Choice
from jaxlife.readers.sheet import Sheet
from jaxlife.runtime.arrays import Array


class State(enum.IntEnum):
    """``RIGHT`` says more plainly than ``SURVIVED`` that a time beside it is only a lower bound."""

    FAILED = 0
    LEFT = 1
    INTERVAL = 2
    SURVIVED = 3
    RIGHT = 4


_TRUE, _FALSE = {"1", "true", "t", "yes", "y"}, {"0", "false", "f", "no", "n"}
_FAILED = {"f", "fail", "failed", "failure", "broken", "dead", "died", "exact", "uncensored"}
_SURVIVED = {"s", "susp", "suspended", "suspension", "c", "censored", "right censored", "survived"}
_SURVIVED |= {"survivor", "running", "working", "alive", "ok", "pass", "passed", "not failed"}
_SURVIVED |= {"in service", "still running", "unfailed", "no failure", "runout", "run out"}
_KINDS = {"left": State.LEFT, "interval": State.INTERVAL, "right": State.RIGHT}
_KINDS |= {f"{word} censored": state for word, state in _KINDS.items()}
_HINTS = r"\b(censor|suspen|surviv|run ?out|in service|still\b|not? fail|unfail|truncat|intact)"
_MOST_STATES = 20


def _word(cell: object) -> str:
    if isinstance(cell, str) and re.fullmatch(r"\+?\d+([.,]\d*)?[eE][-+]?\d{1,2}", cell):
        cell = float(cell.replace(",", "."))
    return re.sub(r"(?<=\d)[.,]0+$", "", re.sub(r"(?<=[a-z])[-_](?=[a-z])", " ", plain(cell)))


def _words(cells: Cells) -> set[str]:
    return {*map(_word, cells.few(_MOST_STATES) or ())}


def looks_like_states(cells: Cells) -> bool:
    """Whether a column holds nothing but flags or words for failing and surviving."""
    if (words := _words(cells)) <= _TRUE | _FALSE:
        return bool(words & _TRUE and words & _FALSE)
    return bool(words & _FAILED and words & _SURVIVED) or (words <= _SURVIVED and words != {"c"})


def says_both_fates(cells: Cells) -> bool:
    """Whether the words alone, under any heading, tell failures from survivors."""
    words = _words(cells)
    return bool(words & _FAILED and words & _SURVIVED and words <= {*_FAILED, *_SURVIVED, *_KINDS})


def has_state_words(cells: Cells) -> bool:
    """Whether any cell is a flag, or a word for failing or surviving."""
    return not (_TRUE | _FALSE | _FAILED | _SURVIVED | {*_KINDS}).isdisjoint(_words(cells))


def means_survived(cell: object) -> bool:
    """Whether a word says that a unit did not fail. A lone letter could as well name a mode."""
    return _word(cell) in _SURVIVED - {"c", "s"}


def hints_at_censoring(cell: object) -> bool:
    """Whether a text may say that a time is not that of a failure."""
    return isinstance(cell, str) and (
        means_survived(cell) or _word(cell) in _KINDS or bool(re.search(_HINTS, _word(cell)))
    )


def ways_to_read(sheet: Sheet, column: int) -> list[Choice]:
    """A column as the states: one choice if its words say what they mean, or else one for each."""
    cells, name = sheet.columns[column], sheet.name_of(column)
    seen, kinds = _words(cells), cells.few(_MOST_STATES) or []
    flagged = role_of(name) in ("failed", "censored") and not re.search("[=:]", name)
    known = (
        _TRUE | _FALSE if flagged and seen <= _TRUE | _FALSE else {*_FAILED, *_SURVIVED, *_KINDS}
    )
    if seen <= known and not cells.has_empty:
        return [Choice(f"{name!r} holds the states", {"state": name})]
    values = {_word(cell): str(cell) for cell in kinds} | ({"": ""} if cells.has_empty else {})

    def way(word: str, fate: str) -> Choice:
        rows, value = cells.each(lambda cell: _word(cell) == word).sum(), values[word]
        options: dict[str, object] = {"state": name, f"{fate}_value": value}
        if fate == "failed" and (len(values) > 2 or "" in values):
            options["survived_value"] = [each for each in values.values() if each != value]
        where = f"where {name!r} is {value!r} ({rows:,} of {cells.size:,} rows)"
        return Choice(f"units {fate} only {where}", options)

    words = sorted(values, reverse=True)
    fates = ("failed", "survived") if len(values) > 2 else ("failed",)
    return [way(word, fate) for fate in fates for word in words]


def parse_states(sheet: Sheet, column: int, options: ReadOptions) -> Array:
    """A ``State`` for each row."""
    cells, heading = sheet.columns[column], sheet.headings[column]
    if (
        options.failed_value is None
        and options.survived_value is None
        and is_date(cells.first)
        and "fail" in plain(heading)
    ):
        return np.where(cells.empty(), State.SURVIVED, State.FAILED)
    words = {cell: _word(cell) for cell in cells.distinct}
    seen, role, option = set(words.values()), role_of(heading), spelled("failed_value")

    def choices() -> list[Choice]:
        coded = options.failed_value is not None or options.survived_value is not None
        return [] if coded else ways_to_read(sheet, column)

    def refuse(allowed: set[str], problem: str) -> None:
        if odd := [cell for cell, word in words.items() if word not in allowed]:
            raise sheet.cell_error(column, cells.row_of(odd[0]), problem, choices())

    if options.survived_value is not None:
        failed = seen - _meant(options.survived_value, seen)
        if options.failed_value is not None:
            refuse(
                seen - failed | _meant(options.failed_value, seen),
                "which is neither of the states that were named",
            )
        elif failed == seen or failed & _SURVIVED - {"c", "s"}:
            refuse(
                seen - _SURVIVED if failed != seen else set(),
                f"and would count as failed; check {spelled('survived_value')}",
            )
        refuse(seen - ({""} & failed), "so it is not known whether that unit failed")
        return cells.each(lambda cell: State.FAILED if words[cell] in failed else State.SURVIVED)
    refuse(
        seen - {""},
        "so it is not known whether that unit failed; if it survived, give '' as "
        f"{spelled('survived_value')}",
    )
    kinds: dict[str, State] = {}
    if options.failed_value is not None:
        failed = _meant(options.failed_value, seen)
        others = [word for word in words.values() if word not in failed]
        survived = _meant(others[0], seen) - failed if others else set()
        absent = "" if failed & seen else f", and no row is {options.failed_value!r}"
        problem = (
            f"a third state{absent}; list every value that means failed with {option}, or else "
            f"survived with {spelled('survived_value')}"
        )
        refuse(failed | survived, problem)
        if absent and survived & _FAILED - _FALSE:
            refuse(set(), f"and no row is {options.failed_value!r}; check {option}")
    elif seen & {*_FAILED, *_SURVIVED, *_KINDS} - _FALSE or (seen == {"f"} and role != "failed"):
        if seen & {"left", "interval"} or "right" in seen:
            refuse(
                seen - {"censored", "c"},
                "which does not say on which side; write Left, Right or Interval",
            )
        known = {*_FAILED, *_SURVIVED, *_KINDS}
        refuse(
            known,
            f"which is no known state; use F and S, or give {option} or "
            f"{spelled('survived_value')}",
        )
        failed, kinds = _FAILED, _KINDS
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
            f"{heading!r} holds {shown}, and tools disagree on which means failed; say so with "
            f"{option}",
            choices(),
        )
    return cells.each(
        lambda c: kinds.get(words[c], State.FAILED if words[c] in failed else State.SURVIVED)
    )


def _meant(values: object, seen: set[str]) -> set[str]:
    """The words that an option names, with their synonyms."""
    groups = (_TRUE, _FALSE) if seen <= _TRUE | _FALSE else (_FAILED, _SURVIVED)
    named = {*map(_word, listed(values))}
    return named.union(*(group for group in groups if named & group))
