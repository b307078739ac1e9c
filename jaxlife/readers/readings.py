"""Files with a row for each reading of a unit, whose rows must not each count as a unit."""

from collections.abc import Mapping

import numpy as np
from scipy.special import gammaln

from jaxlife.data.labels import Labels
from jaxlife.errors import DataError, warn
from jaxlife.readers.bounds import Bounds
from jaxlife.readers.cells import Cells
from jaxlife.readers.headings import names_condition, names_units
from jaxlife.readers.options import spelled
from jaxlife.readers.questions import Choice, UnsettledError
from jaxlife.readers.sheet import Sheet
from jaxlife.runtime.arrays import Booleans, Floats, Integers

# The first rows show the pattern as well as all would.
_ROWS_SEARCHED = 20_000
# With no heading to go by, a pattern counts if luck would give it less often than this.
_BY_LUCK = 0.002


def doubt_readings(sheet: Sheet, unused: list[int], bounds: Bounds) -> None:
    """Refuse a column whose repeated values each have the history of one life."""
    if bounds.rows is not None or bounds.layout.keys() & {"entry", "count", "lower"}:
        return
    times, failed = _exits(bounds.arguments)
    times, failed = times[:_ROWS_SEARCHED], failed[:_ROWS_SEARCHED]
    for column in unused:
        heading, cells = sheet.headings[column], sheet.columns[column]
        if cells.sparse or cells.has_empty or names_condition(heading):
            continue
        units = _first_codes(cells)
        if units.max() + 1 == len(units):
            continue
        luck, named = _chance_of_history(units, times, failed), names_units(heading)
        name = sheet.name_of(column)
        cause = (
            f"{name!r} has {units.max() + 1:,} values in {len(units):,} rows, and each one's rows "
            f"look like readings of one unit. If so, name it with {spelled('subject')}; if each "
            f"row is a unit, with {spelled('ignore')}"
        )
        if luck < _BY_LUCK or (named and luck < 1):
            ignored = [*bounds.options.ignored, name]
            choices = [
                Choice(f"each {name!r} is one unit", {"subject": name}),
                Choice("each row is a unit", {"ignore": ignored}),
            ]
            raise UnsettledError(cause, choices)
        if named and luck == 1:
            warn(f"{cause}.")


def _first_codes(cells: Cells) -> Integers:
    values = cells.codes if cells.numbers is None else cells.numbers
    return np.unique(values[:_ROWS_SEARCHED], return_inverse=True)[1]


def _exits(arguments: Mapping[str, Floats]) -> tuple[Floats, Booleans]:
    failed = arguments["upper"] < np.inf
    return np.where(failed, arguments["upper"], arguments["lower"]), failed


def _chance_of_history(units: Integers, times: Floats, failed: Booleans) -> float:
    """That separate units would by luck look this much like readings; ``inf`` if they do not."""
    order = np.lexsort((times, units))
    same, steps = np.diff(units[order]) == 0, np.diff(times[order])
    recovers = same & failed[order][:-1] & ~failed[order][1:]
    if (steps[same] == 0).any() or recovers.any():
        return np.inf
    sizes, failures = np.bincount(units), np.bincount(units, failed)
    starts = times[order][np.append(True, ~same)]
    even = same.sum() > 3 and np.allclose(steps[same], steps[same][0]) and np.ptp(starts) == 0
    if even and len(sizes) > 1 and np.ptp(sizes) > 0:
        return 0.0
    if ((failures == 0) | (failures == sizes)).all():
        # With no change of state to show it, readings are at least written down in order.
        in_order = (np.diff(order)[same] > 0).all() and 2 * same.sum() >= len(units)
        return 1.0 if in_order else np.inf
    orders = gammaln(sizes + 1) - gammaln(failures + 1) - gammaln(sizes - failures + 1)
    # Many failures after many survivals are rather a group in which lives were long.
    return float(np.exp(-orders.sum())) if failures.max() == 1 else 1.0


def as_spans(sheet: Sheet, column: int, bounds: Bounds) -> None:
    """Give each row its subject and, if it is a reading, the time of the one before as its entry.

    A unit that was found both working and failed ends at its first failure. One that is never said
    to work failed at its last reading.
    """
    if bounds.rows is not None:
        raise DataError(
            f"{spelled('subject')} does not go with numbers of failures and suspensions"
        )
    cells, arguments = sheet.columns[column], bounds.arguments
    if cells.has_empty:
        raise sheet.cell_error(column, cells.row_of(""), "so the row belongs to no unit")
    arguments["subject"] = subjects = Labels(cells.codes, tuple(map(str, cells.distinct)))
    sheet.notes.append(f"{sheet.size:,} rows are of {len(subjects.levels):,} units")
    if "entry" in bounds.layout:
        return
    times, failed = _exits(arguments)
    order = np.lexsort((failed, times, cells.codes))
    follows, back = np.append(False, np.diff(cells.codes[order]) == 0), np.argsort(order)
    arguments["entry"] = np.where(follows, np.roll(times[order], 1), 0.0)[back]
    if not bounds.layout.keys() & {"state", "mode", "upper"}:
        arguments["upper"] = np.where(
            np.append(follows[1:], False)[back], np.inf, arguments["upper"]
        )
    else:
        bounds.keep(~(follows & failed[order] & np.roll(failed[order], 1))[back])
