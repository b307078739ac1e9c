"""What a column could be, judged by its cells. A heading only puts the candidates in order."""

import itertools
from collections.abc import Iterable

import numpy as np

from jaxlife.readers.cells import Cells
from jaxlife.readers.durations import seconds_in
from jaxlife.readers.headings import (
    bare,
    hints_at_age,
    hints_at_state,
    hints_at_time,
    names_condition,
    names_units,
    role_of,
)
from jaxlife.readers.moments import is_date
from jaxlife.readers.numerals import is_number, loose_numbers, marks_of, number_in
from jaxlife.readers.options import NONE
from jaxlife.readers.questions import Choice
from jaxlife.readers.sheet import Sheet
from jaxlife.readers.states import looks_like_states, ways_to_read
from jaxlife.runtime.arrays import Floats

# So many of a column's distinct cells show what it holds.
_SAMPLE = 300
_SPANS = {
    ("lower", "upper"): "each unit failed between {!r} and {!r}",
    ("entry", "time"): "each was watched from the age {!r} to the age {!r}",
}


def sample_of(cells: Cells) -> Floats:
    """Some distinct cells as numbers or durations, with NaN for any other text."""
    if cells.numbers is not None:
        spread = cells.numbers[:: cells.size // (10 * _SAMPLE) + 1]
        return np.unique(spread[~np.isnan(spread)])

    def number(cell: object) -> float:
        if (seconds := seconds_in(cell)) is not None:
            return seconds
        if not isinstance(cell, str):
            return number_in(cell, ".")
        return number_in(text := cell.rstrip("+ "), next(iter(marks_of(text)), "."))

    return np.array([number(cell) for cell in cells.distinct[:_SAMPLE] if cell != ""])


def could_be_times(cells: Cells) -> bool:
    """Whether the cells are mostly numbers, none is negative, and they are more than flags."""
    found = sample_of(cells)
    numbers = found[~np.isnan(found)]
    mostly = 2 * len(numbers) > len(found) and not cells.sparse
    return mostly and numbers.min() >= 0 and not {*numbers} <= {0, 1}


def are_codes(cells: Cells) -> bool:
    """Whether they are a few small whole numbers, as for a sex or a stage."""
    numbers = sample_of(cells)
    few = len(numbers) <= min(5, max(cells.size // 2, 1)) or {*numbers} <= {0, 1, 2}
    return few and bool(np.isin(numbers, range(10)).all())


def are_settings(cells: Cells) -> bool:
    """Whether a few values repeat, as the stresses of a test do."""
    return cells.few(min(cells.size // 2, 8)) is not None


def are_calendar_years(cells: Cells) -> bool:
    numbers = sample_of(cells)
    return len(numbers) > 1 and bool(np.isin(numbers, range(1900, 2100)).all())


def numbers_rows(cells: Cells) -> bool:
    """Whether each number is one more than the last, as counts or ages would hardly be."""
    if not is_number(cells.first) or cells.sparse:
        return False
    numbers = loose_numbers(cells, ".")
    return bool((np.diff(numbers) == 1).all() and (len(numbers) > 2 or numbers[0] in (0, 1)))


def rivals_of_time(sheet: Sheet, columns: Iterable[int]) -> list[int]:
    """Those that could be the time, unless cells or heading show them to be something else."""

    def is_rival(heading: str, cells: Cells) -> bool:
        if not could_be_times(cells) or numbers_rows(cells) or are_codes(cells):
            return False
        other = not heading or names_units(heading) or names_condition(heading)
        return hints_at_time(heading) or not (other or are_calendar_years(cells))

    return [c for c in columns if is_rival(sheet.headings[c], sheet.columns[c])]


def dates_among(sheet: Sheet, columns: Iterable[int]) -> list[int]:
    return [column for column in columns if is_date(sheet.columns[column].first)]


def time_choices(sheet: Sheet, columns: list[int]) -> list[Choice]:
    """Every column that could be the time, the likeliest first, and then pairs of ages or dates."""
    likely = rivals_of_time(sheet, columns)
    possible = [column for column in columns if could_be_times(sheet.columns[column])]
    pairs = [
        Choice(when.format(*names), dict(zip(roles, names, strict=True)))
        for pair in itertools.pairwise(possible)
        if _are_ends(sheet, *pair) and (names := [*map(sheet.name_of, pair)])
        for roles, when in _SPANS.items()
    ]

    def rank(column: int) -> tuple[bool, ...]:
        heading = sheet.headings[column]
        return column not in likely, bare(heading) == "age", not hints_at_time(heading)

    possible.sort(key=rank)
    singles = role_choices(sheet, "time", possible)
    headed = any(role_of(sheet.headings[column]) in ("start", "lower") for column in possible)
    spans = itertools.combinations(map(sheet.name_of, dates_among(sheet, columns)[:6]), 2)
    return [
        *(pairs + singles if headed else singles + pairs),
        *(Choice(f"life ran from {a!r} to {b!r}", {"start": a, "end": b}) for a, b in spans),
    ]


def _are_ends(sheet: Sheet, first: int, last: int) -> bool:
    """Whether one is never above the other, and not for its size alone."""
    low, high = (loose_numbers(sheet.columns[column], ".") for column in (first, last))
    overlap = np.fmax.reduce(low) >= np.fmin.reduce(high) or hints_at_age(sheet.headings[first])
    return bool(overlap and not (low > high).any() and not numbers_rows(sheet.columns[first]))


def could_be_states(heading: str, cells: Cells) -> bool:
    """Flags, words for failing, or two kinds of anything."""
    if looks_like_states(cells) or role_of(heading) in ("state", "failed", "censored"):
        return True
    kinds = cells.few(3 if hints_at_state(heading) else 2) or []
    return not cells.sparse and (2 <= len(kinds) < cells.size) and not names_condition(heading)


def state_choices(sheet: Sheet, columns: Iterable[int]) -> list[Choice]:
    """Every column that could hold the states, in each way that it could."""
    possible = [c for c in columns if could_be_states(sheet.headings[c], sheet.columns[c])]
    possible.sort(key=lambda column: not hints_at_state(sheet.headings[column]))
    choices = [choice for column in possible for choice in ways_to_read(sheet, column)]
    return [*choices, Choice("every unit failed", {"state": NONE})]


def role_choices(sheet: Sheet, role: str, columns: Iterable[int]) -> list[Choice]:
    """Each column in a role such as the count."""
    return [Choice(f"{n!r} is the {role}", {role: n}) for n in map(sheet.name_of, columns)]
