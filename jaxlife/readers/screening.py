"""Columns and rows that would change the answer unseen.

No unused column is taken to be harmless until its cells, or else its heading, show that it is.
"""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxlife.errors import DataError, warn
from jaxlife.readers.cells import Cells
from jaxlife.readers.headings import names_condition, names_units, perhaps_count, plain, role_of
from jaxlife.readers.layout import Layout, numbers_rows
from jaxlife.readers.moments import is_date
from jaxlife.readers.numerals import is_number, loose_numbers
from jaxlife.readers.options import COLUMN_OPTIONS, NONE, ReadOptions, spelled
from jaxlife.readers.sheet import Sheet
from jaxlife.readers.states import hints_at_censoring, looks_like_states
from jaxlife.runtime.arrays import Array, Floats

_TOTAL = re.compile(r"(grand |sub ?)?(totals?|sum|average|mean|median)( of .*)?:?|summe|gesamt")
_MEANINGS = {
    "state": "which units failed",
    "count": "numbers of units",
    "entry": "ages at which watching began",
    "lower": "the last ages at which units still worked",
    "upper": "ages by which units had failed",
    "cutoff": "ages by which a unit had to fail to be seen",
}
_MOST_WARNINGS = 8


def without_totals(sheet: Sheet, options: ReadOptions, labels: set[int]) -> Sheet:
    """A row that sums up the others is no unit. ``labels`` are columns of the user's own names."""
    totals = np.zeros(sheet.size, bool)
    for column, cells in enumerate(sheet.columns if options.total_row != "keep" else ()):
        # Only the last few of a column's distinct words are looked at, since totals come last.
        for cell in cells.distinct[-50:] if cells.numbers is None and column not in labels else ():
            if isinstance(cell, str) and _TOTAL.fullmatch(plain(cell)):
                if options.total_row is None:
                    problem = (
                        "which is not a number or a name but marks a row of totals; give "
                        f"{spelled('total_row')} as 'skip' to leave it out, or else as 'keep'"
                    )
                    raise sheet.cell_error(column, cells.row_of(cell), problem)
                totals |= cells.each({cell}.__contains__)
    if options.total_row != "skip":
        return sheet
    totals[-1] |= not totals.any()
    if totals.all():
        raise DataError("the data are empty once the totals are left out")
    sheet.notes.append(f"{totals.sum()} row{'s' * int(totals.sum() > 1)} of totals left out")
    return sheet.among(~totals)


def doubt_last_row(sheet: Sheet, options: ReadOptions, numbers: Array) -> None:
    """Warn of a total that has no label."""
    summed = (
        len(numbers) > 3
        and 0 < numbers[-1] < np.inf
        and np.isclose(numbers[:-1].sum(), numbers[-1], 1e-9, 0)
    )
    if summed and options.total_row is None:
        warn(
            f"The last row's {numbers[-1]:g} is the sum of those above, so it may be a total. Give "
            f"{spelled('total_row')} as 'skip' to leave it out, or else as 'keep'."
        )


def refuse_overlooked(
    sheet: Sheet, unused: list[int], layout: Layout, options: ReadOptions
) -> None:
    """Where a column all but surely holds states, counts or entry ages."""
    settled = _settled(layout, options)
    for column in unused:
        heading, cells = sheet.headings[column], sheet.columns[column]
        numeric = is_number(cells.first)
        suspicions = {
            "state": "state" not in settled
            and looks_like_states(cells)
            and not (heading == "" and numbers_rows(cells)),
            "count": numeric and perhaps_count(heading),
            "entry": numeric and role_of(heading) == "start" and "start" not in layout,
        }
        for role, suspected in suspicions.items():
            if suspected and role not in settled:
                raise DataError(
                    f"{heading!r} may hold the {role}; name it with {spelled(role)}, or "
                    f"give {NONE!r} there to leave it out"
                )


def _settled(layout: Layout, options: ReadOptions) -> set[str]:
    """The roles that no other column can have."""
    settled = {*layout, *(role for role in COLUMN_OPTIONS if getattr(options, role) is not None)}
    if settled & {"upper", "mode", "suspensions", "failures"}:
        settled.add("state")
    if "time" in settled and settled & {"failures", "suspensions"}:
        settled.add("count")
    if "start" in settled:
        settled |= {"lower", "upper"}
    return settled


def doubt_unused(
    sheet: Sheet,
    unused: list[int],
    layout: Layout,
    options: ReadOptions,
    ages: tuple[Floats, Floats],
    mark: str,
) -> None:
    """Warn of each column that could hold a part of the lifetimes, whose rows have these bounds."""
    settled, (lower, upper) = _settled(layout, options), ages
    if (upper == np.inf).any():
        settled.add("state")
    doubts = []
    for column in unused:
        heading, cells = sheet.headings[column], sheet.columns[column]
        roles = [
            r
            for r in _possible(heading, cells, settled, lower, upper, mark)
            if r == "state" or r not in settled
        ]
        if roles and options.state is not None and plain(options.state) == NONE:
            roles = [role for role in roles if role != "state"]
        if roles:
            doubts.append((heading, roles))
    for heading, roles in doubts[:_MOST_WARNINGS]:
        choices = "; ".join(f"{_MEANINGS[role]}, name it with {spelled(role)}" for role in roles)
        taken = " Every unit is taken to have failed." * (
            "state" in roles and "state" not in settled
        )
        warn(
            f"The column {heading[:60]!r} was not used.{taken} If it holds {choices}. If it does "
            f"not matter, name it with {spelled('ignore')}."
        )
    if more := [repr(heading[:40]) for heading, _ in doubts[_MOST_WARNINGS:]]:
        warn(f"Nor were {len(more)} more columns that may matter: {', '.join(more[:40])}.")


def _possible(
    heading: str, cells: Cells, settled: set[str], lower: Floats, upper: Floats, mark: str
) -> Iterator[str]:
    """The roles that the cells allow, where the heading does not rule them out."""
    open_state, named = "state" not in settled, names_units(heading) or names_condition(heading)
    if not is_number(cells.first) or cells.sparse:
        if _contradicts(cells, upper) or (open_state and not named and _sorts_units(cells)):
            yield "state"
        return
    if (
        named
        or numbers_rows(cells)
        or (heading == "" and _rising_whole(loose_numbers(cells, mark)))
    ):
        return
    numbers = loose_numbers(cells, mark)
    given = ~np.isnan(numbers)
    values, whole = numbers[given], bool((numbers[given] % 1 == 0).all())
    if open_state and (not given.all() or (whole and np.abs(values).max() < 10 and cells.few(4))):
        yield "state"
    if values.min() < 0 or not values.any():
        return
    if whole and (values != 1).any():
        yield "count"
    times = np.where(upper < np.inf, upper, lower)[given]
    if (values <= times).all() and (values < times).any() and values.max() > (1 if whole else 0):
        yield from ("entry", "lower")
    elif (values >= times).all() and (values > times).any():
        yield from ("upper", "cutoff")


def _rising_whole(numbers: Array) -> bool:
    """As the index of a frame that was filtered before it was saved."""
    return bool((numbers % 1 == 0).all() and len(np.unique(numbers)) == len(numbers))


def _contradicts(cells: Cells, upper: Floats) -> bool:
    """Whether a text hints that a row which was read as a failure is none."""
    if cells.numbers is not None:
        return False
    hinting: set[Any] = {cell for cell in cells.distinct[:2000] if hints_at_censoring(cell)}
    if not hinting or cells.sparse:
        return bool(hinting)
    rows: Array = cells.each(hinting.__contains__)
    return bool((rows & (upper < np.inf)).any())


def _sorts_units(cells: Cells) -> bool:
    """Whether the cells put the units into a few kinds, of which empty can be one."""
    if cells.has_empty:
        return True
    kinds = cells.few(30)
    return (
        kinds is not None
        and not is_date(cells.first)
        and (len(kinds) < cells.size or cells.size < 4)
    )
