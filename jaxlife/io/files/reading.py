"""``read`` and ``read_groups``."""

from typing import Any, NamedTuple

import jax
import numpy as np

from jaxlife.data import validation
from jaxlife.data.lifetimes import Lifetimes
from jaxlife.errors import DataError
from jaxlife.io.files.conditions import (
    declared_categories,
    holds_numbers,
    labels_in,
    modes_in,
    states_from_modes,
)
from jaxlife.io.files.dates import ages_between
from jaxlife.io.files.headings import plain
from jaxlife.io.files.layout import column_named, find_layout
from jaxlife.io.files.numerals import decimal_mark, parse_numbers
from jaxlife.io.files.options import ReadOptions, spelled
from jaxlife.io.files.planned import plan_of
from jaxlife.io.files.sheet import Sheet
from jaxlife.io.files.sources import load_sheet
from jaxlife.io.files.states import parse_states
from jaxlife.numerics.precision import Floats, Numeric
from jaxlife.progress import announced

_MISSING = ("", "na", "nan", "n/a", "null", "none", "-", "*")
# What an open end stands for, by column.
_OPEN = {
    "lower": dict.fromkeys((*_MISSING, "-inf", "-infinity", "-∞"), 0.0),
    "upper": dict.fromkeys((*_MISSING, "inf", "+inf", "infinity", "∞"), np.inf),
    "entry": {"": 0.0},
    "cutoff": dict.fromkeys(("", "inf", "+inf", "infinity", "∞"), np.inf),
}


class Reading(NamedTuple):
    """Lifetimes by group, and how the file was understood."""

    groups: dict[str, Lifetimes]
    notes: list[str]


def read(source: Any, **options: Any) -> Lifetimes:
    """Lifetimes from a CSV, TSV or xlsx file, an open file, ``"-"`` or a pandas or Polars frame.

    Headings are recognised, and what is ambiguous is refused with the option that settles it.
    ``time``, ``state``, ``count``, ``lower``, ``upper``, ``entry``, ``start``, ``end``,
    ``cutoff``, ``weight`` and ``mode`` name columns, and ``covariates`` lists some. The others are
    ``failed_value``, ``sheet``, ``encoding``, ``decimal``, ``date_order``, ``as_of``, ``unit``
    and ``plan``.

    >>> import io
    >>> read(io.StringIO("Hours;State\\n120,5;F\\n300;S"))
    Lifetimes(2 units: 1 failure, 1 survivor)
    """
    return read_table(source, ReadOptions(**options), None).groups[""]


def read_groups(source: Any, by: str, **options: Any) -> dict[str, Lifetimes]:
    """As ``read``, with one data set for each value in the column ``by``."""
    return read_table(source, ReadOptions(**options), by).groups


@announced("reading the data")
def read_table(source: Any, options: ReadOptions, by: str | None) -> Reading:
    """Read a source, and say what was made of it."""
    sheet = load_sheet(source, options)
    grouping = None if by is None else column_named(sheet, by, "by")
    wanted = (
        [options.covariates] if isinstance(options.covariates, str) else options.covariates or ()
    )
    covariates = {name: column_named(sheet, name, "covariates") for name in wanted}
    mode = None if options.mode is None else column_named(sheet, options.mode, "mode")
    taken = {column for column in (grouping, mode, *covariates.values()) if column is not None}
    layout = find_layout(sheet, options, taken)
    if mode is not None:
        layout["mode"] = mode
    columns = _columns(sheet, layout, covariates, options)
    if hasattr(source, "columns"):
        columns["covariates"] |= declared_categories(source, sheet, covariates)
    groups = {}
    for name, rows in _group_rows(sheet, grouping).items():
        try:
            data = Lifetimes(**jax.tree.map(lambda values, rows=rows: values[rows], columns))
            groups[name] = data.following(plan_of(data, options.plan))
        except DataError as error:
            if error.row is None:
                raise DataError(f"group {name!r}: {error}" if name else str(error)) from None
            raise sheet.error(int(rows[error.row]), error.cause) from None
    used = ", ".join(
        f"{role} from {sheet.headings[column]!r}"
        for role, column in sorted(layout.items(), key=lambda item: item[1])
    )
    used += f", covariates {', '.join(map(repr, covariates))}" * bool(covariates)
    ignored = [
        repr(h) for i, h in enumerate(sheet.headings) if h and i not in (*layout.values(), *taken)
    ]
    notes = [used, *sheet.notes, *([f"ages are in {options.unit}"] if "start" in layout else [])]
    return Reading(groups, notes + ([f"not used: {', '.join(ignored)}"] if ignored else []))


def _group_rows(sheet: Sheet, column: int | None) -> dict[str, Numeric]:
    if column is None:
        return {"": np.arange(len(sheet.columns[0]))}
    cells = sheet.columns[column]
    if "" in cells:
        raise sheet.cell_error(column, cells.index(""), "so the row belongs to no group")
    # Names that differ only in case or spacing are one group, under the first spelling.
    names: dict[str, str] = {}
    keys = {cell: names.setdefault(plain(cell), str(cell)) for cell in dict.fromkeys(cells)}
    numbers = {name: i for i, name in enumerate(names.values())}
    codes = np.fromiter((numbers[keys[cell]] for cell in cells), int, len(cells))
    parts = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    return dict(zip(numbers, parts, strict=True))


def _columns(
    sheet: Sheet, layout: dict[str, int], covariates: dict[str, int], options: ReadOptions
) -> dict[str, Any]:
    """The arguments of ``Lifetimes``."""
    cells = {
        role: sheet.columns[layout[role]]
        for role in ("time", "lower", "upper", "entry", "count", "cutoff", "weight")
        if role in layout
    }
    open_ended = None
    if "time" in cells:
        open_ended = np.array(
            [isinstance(cell, str) and cell[-1:] == "+" != cell for cell in cells["time"]]
        )
        if open_ended.any():
            cells["time"] = [
                c[:-1].rstrip() if plus else c
                for c, plus in zip(cells["time"], open_ended, strict=True)
            ]
    if "upper" in cells:
        for row, pair in enumerate(zip(cells["lower"], cells["upper"], strict=True)):
            if all(isinstance(cell, str) and cell.lower() in _MISSING for cell in pair):
                raise sheet.error(row, "both bounds are missing")
    for role in cells.keys() & _OPEN.keys():
        cells[role] = [
            _OPEN[role].get(c.lower(), c) if isinstance(c, str) else c for c in cells[role]
        ]
    numeric = {layout[role]: values for role, values in cells.items()}
    numeric |= {c: sheet.columns[c] for c in covariates.values() if holds_numbers(sheet, c)}
    mark = options.decimal or decimal_mark(sheet, numeric)
    numbers = {
        role: parse_numbers(sheet, layout[role], values, mark) for role, values in cells.items()
    }
    if "start" in layout:
        numbers["time"], open_ended = ages_between(sheet, layout["start"], layout["end"], options)
    if options.failed_value is not None and "state" not in layout:
        raise DataError(
            f"{spelled('failed_value')} needs a column of states; name it with {spelled('state')}"
        )
    extras: dict[str, Any] = {r: numbers.get(r) for r in ("count", "entry", "cutoff", "weight")}
    extras["covariates"] = {
        name: parse_numbers(sheet, c, numeric[c], mark) if c in numeric else labels_in(sheet, c)
        for name, c in covariates.items()
    }
    if "mode" in layout:
        extras["mode"] = modes_in(sheet, layout["mode"])
    if open_ended is None:
        _check_states_against_bounds(sheet, layout, numbers["upper"], options)
        return {"lower": numbers["lower"], "upper": numbers["upper"], **extras}
    failed = ~open_ended
    if "mode" in layout and layout.get("state", layout["mode"]) == layout["mode"]:
        failed &= states_from_modes(sheet, layout["mode"], options.state, open_ended)
    elif "state" in layout:
        failed = parse_states(sheet, layout["state"], options.failed_value)
    try:
        validation.require_times(numbers["time"], "the time")
        validation.refuse(
            failed & open_ended, lambda i: "the state says failed, but the time is open-ended"
        )
    except DataError as error:
        raise sheet.error(error.row or 0, error.cause) from None
    return {"lower": numbers["time"], "upper": np.where(failed, numbers["time"], np.inf), **extras}


def _check_states_against_bounds(
    sheet: Sheet, layout: dict[str, int], upper: Floats, options: ReadOptions
) -> None:
    if layout.get("state", layout.get("mode")) == layout.get("mode"):
        return
    try:
        failed = parse_states(sheet, layout["state"], options.failed_value)
    except DataError as error:
        raise DataError(
            f"{error}. If the bounds say it all, give 'none' as {spelled('state')}"
        ) from None
    if (differs := failed != (upper < np.inf)).any():
        raise sheet.error(
            int(np.argmax(differs)),
            "the state and the bounds disagree; a survivor's upper bound is empty or inf",
        )
