"""Columns and rows that would change the answer unseen.

An unused column is doubted where its cells stand to the lifetimes as those of a role would.
"""

import re
from collections.abc import Iterator

import numpy as np

from jaxlife.data.life_tests import doubt_tie_at_end
from jaxlife.data.lifetimes import Lifetimes
from jaxlife.errors import DataError, warn
from jaxlife.readers.candidates import (
    are_calendar_years,
    are_codes,
    are_settings,
    could_be_times,
    numbers_rows,
    rivals_of_time,
    role_choices,
    sample_of,
    state_choices,
)
from jaxlife.readers.cells import Cells
from jaxlife.readers.headings import (
    bare,
    hints_at_age,
    hints_at_time,
    is_bare_unit,
    names_condition,
    names_units,
    perhaps_count,
    plain,
    role_of,
)
from jaxlife.readers.layout import Layout
from jaxlife.readers.moments import is_date
from jaxlife.readers.numerals import is_number, loose_numbers
from jaxlife.readers.options import COLUMN_OPTIONS, NONE, ReadOptions, spelled
from jaxlife.readers.questions import Choice, UnsettledError, one_of
from jaxlife.readers.sheet import Sheet
from jaxlife.readers.states import hints_at_censoring, looks_like_states
from jaxlife.runtime.arrays import Array, Floats

_TOTAL = re.compile(r"(grand |sub ?)?(totals?|sum|average|mean|median)( of .*)?:?|summe|gesamt")
_MEANINGS = {
    "time": "the lifetimes",
    "weight": "case weights",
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
                    meanings = {"skip": "it sums up the others", "keep": "it is a unit"}
                    choices = one_of("total_row", meanings)
                    raise sheet.cell_error(column, cells.row_of(cell), problem, choices)
                totals |= cells.each({cell}.__contains__)
    if options.total_row != "skip":
        return sheet
    totals[-1] |= not totals.any()
    if totals.all():
        raise DataError("the data are empty once the totals are left out")
    sheet.notes.append(f"{totals.sum()} row{'s' * int(totals.sum() > 1)} of totals left out")
    return sheet.among(~totals)


def doubt_last_row(options: ReadOptions, numbers: Array) -> None:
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


def doubt_last_time(layout: Layout, options: ReadOptions, data: Lifetimes) -> None:
    """Warn of survivors in a table that has no states."""
    if "state" not in _settled(layout, options) and data.survivors == 0:
        advice = f"add a column of states; if not, give {spelled('state')} as {NONE!r}"
        doubt_tie_at_end(data.upper, data.count, advice)


def refuse_overlooked(
    sheet: Sheet, unused: list[int], layout: Layout, options: ReadOptions
) -> None:
    """Where a column all but surely holds states, counts or entry ages."""

    def holds(role: str, heading: str, cells: Cells) -> bool:
        if role == "state":
            return looks_like_states(cells) and not (heading == "" and numbers_rows(cells))
        if not is_number(cells.first):
            return False
        if role == "entry":
            started = role_of(heading) == "start" and "start" not in layout
            return started and not are_calendar_years(cells)
        numbers = sample_of(cells)
        # A weight that is never small is a body's.
        weighed = bare(heading).startswith("weight") and np.nanmin(numbers) > 5
        return perhaps_count(heading) and not weighed and not (numbers % 1 > 0).any()

    for role in [r for r in ("state", "count", "entry") if r not in _settled(layout, options)]:
        if found := [c for c in unused if holds(role, sheet.headings[c], sheet.columns[c])]:
            absent = Choice(f"no column is the {role}", {role: NONE})
            names = ", ".join(repr(sheet.name_of(column)) for column in found)
            raise UnsettledError(
                f"{'any of ' * (len(found) > 1)}{names} may hold the {role}; name it with "
                f"{spelled(role)}, or give {NONE!r} there to leave it out",
                state_choices(sheet, unused)
                if role == "state"
                else [*role_choices(sheet, role, found), absent],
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
    if "time" in layout and options.time is None:
        settled.remove("time")
    doubts, grouped = [], _could_be_grouped(sheet, unused)
    rivals = _rival_times(sheet, unused, layout, options)
    for column in unused:
        cells = sheet.columns[column]
        possible = _possible(sheet.headings[column], cells, settled, lower, upper, mark)
        roles = [r for r in possible if r == "state" or r not in settled]
        roles = [r for r in roles if r != "count" or grouped] + ["time"] * (column in rivals)
        roles = list(dict.fromkeys(roles))
        if roles and options.state is not None and plain(options.state) == NONE:
            roles = [role for role in roles if role != "state"]
        if roles:
            doubts.append((column, roles))
    for column, roles in doubts[:_MOST_WARNINGS]:
        heading = sheet.name_of(column)
        choices = "; ".join(f"{_MEANINGS[role]}, name it with {spelled(role)}" for role in roles)
        taken = " Every unit is taken to have failed." * (
            "state" in roles and "state" not in settled
        )
        warn(
            f"The column {heading[:60]!r} was not used.{taken} If it holds {choices}. If it does "
            f"not matter, name it with {spelled('ignore')}."
        )
    if more := doubts[_MOST_WARNINGS:]:
        names = ", ".join(repr(sheet.name_of(column)[:40]) for column, _ in more[:40])
        warn(f"Nor were {len(more)} more columns that may matter: {names}.")


def doubt_covariates(
    sheet: Sheet, covariates: list[int], layout: Layout, options: ReadOptions
) -> None:
    """Warn where a column's heading gives it a role, which naming it a covariate has taken away."""
    for column in covariates:
        name, role = sheet.name_of(column), role_of(sheet.headings[column])
        if role in ("count", "entry") and role not in _settled(layout, options):
            counts = role == "count" and not (sample_of(sheet.columns[column]) % 1 != 0).any()
            if counts or role == "entry":
                warn(
                    f"The column {name!r} was used only as a covariate. If it holds "
                    f"{_MEANINGS[role]}, name it with {spelled(role)}; if not, give {NONE!r} there."
                )


def _could_be_grouped(sheet: Sheet, unused: list[int]) -> bool:
    """A table that names its units, or measures much of each, has a row for each."""
    numeric = [column for column in unused if could_be_times(sheet.columns[column])]
    serials = (
        names_units(sheet.headings[c]) and not numbers_rows(sheet.columns[c]) for c in unused
    )
    return len(numeric) <= 3 and not any(serials)


def _rival_times(
    sheet: Sheet, unused: list[int], layout: Layout, options: ReadOptions
) -> list[int]:
    """A heading such as "hours" may stand over a setting, beside the true time."""
    if "time" not in layout or options.time or not is_bare_unit(sheet.headings[layout["time"]]):
        return []
    repeats = are_settings(sheet.columns[layout["time"]]) and sheet.size > 5
    return [
        column
        for column in rivals_of_time(sheet, unused)
        if not are_settings(sheet.columns[column])
        and (repeats or hints_at_time(sheet.headings[column]))
    ]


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
    if whole and given.all() and _like_counts(values, lower, upper):
        yield "count"
    if not whole and perhaps_count(heading) and values.min() < 5:
        yield "weight"
    times = np.where(upper < np.inf, upper, lower)[given]
    # A column that lies below or above the times stands so to them by its size alone.
    early, late = np.quantile(times[:10_000], [0.1, 0.9])
    overlaps = values.max() > early and values.min() < late and not are_codes(cells)
    if not (overlaps or (hints_at_age(heading) and not are_calendar_years(cells))):
        return
    if (values <= times).all() and (values < times).any() and values.max() > (1 if whole else 0):
        yield from ("entry", "lower")
    elif (values >= times).all() and (values > times).any():
        # A survivor has neither.
        yield from ("upper", "cutoff") if (upper[given] < np.inf).all() else ()
        yield from ("time",) * ("upper" not in settled and hints_at_time(heading))


def _like_counts(values: Array, lower: Floats, upper: Floats) -> bool:
    """Mostly ones, or many survivors, or any numbers for the steps of a table; but no mere code."""
    failed = upper < np.inf
    if values.max() < 2:
        return False
    if not failed.any():
        return True
    ones = (values[failed] == 1).mean() >= (0.5 if values.max() > 2 else 2 / 3)
    many_survive = values[~failed].max(initial=0) > 2 * values[failed].max()
    some = np.stack([lower[:1000], upper[:1000]])
    distinct = np.unique(some, axis=1).shape[1] == some.shape[1]
    steps = np.diff(np.unique(upper[failed][:1000]))
    gridded = len(steps) > 1 and np.isclose(steps, steps.min()).mean() > 0.5
    tabled = distinct and (gridded or (lower < upper)[failed].all())
    skewed = distinct and values.min() == 1 and values.max() > 2 * np.median(values)
    return bool(ones or many_survive or tabled or skewed)


def _rising_whole(numbers: Array) -> bool:
    """As the index of a frame that was filtered before it was saved."""
    return bool((numbers % 1 == 0).all() and len(np.unique(numbers)) == len(numbers))


def _contradicts(cells: Cells, upper: Floats) -> bool:
    """Whether a text hints that a row which was read as a failure is none."""
    if cells.numbers is not None:
        return False
    hinting = {cell for cell in cells.distinct[:2000] if hints_at_censoring(cell)}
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
