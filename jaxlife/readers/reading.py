"""``read`` and ``read_groups``."""

import datetime
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxlife.data.lifetimes import Lifetimes
from jaxlife.errors import DataError
from jaxlife.readers import omissions, readings, screening
from jaxlife.readers.bounds import Bounds
from jaxlife.readers.candidates import state_choices
from jaxlife.readers.chart import chart_data, periods_in
from jaxlife.readers.conditions import declared_orders
from jaxlife.readers.headings import plain
from jaxlife.readers.layout import Layout, column_named, find_layout
from jaxlife.readers.options import ReadOptions, listed
from jaxlife.readers.planned import plan_of
from jaxlife.readers.questions import Speller, UnsettledError, in_python
from jaxlife.readers.sheet import Sheet
from jaxlife.readers.sources import load_sheet
from jaxlife.runtime.arrays import Array
from jaxlife.runtime.progress import announced


class Reading(NamedTuple):
    """Lifetimes by group, how the file was understood, and its unit of time if it gives one."""

    groups: dict[str, Lifetimes]
    notes: list[str]
    unit: str | None


def read(
    source: object,
    *,
    time: str | None = None,
    state: str | None = None,
    count: str | None = None,
    lower: str | None = None,
    upper: str | None = None,
    entry: str | None = None,
    start: str | None = None,
    end: str | None = None,
    cutoff: str | None = None,
    weight: str | None = None,
    failures: str | None = None,
    suspensions: str | None = None,
    shipped: str | None = None,
    mode: str | None = None,
    subject: str | None = None,
    ignore: Sequence[str] | str | None = None,
    covariates: Sequence[str] | str | None = None,
    failed_value: object = None,
    survived_value: object = None,
    total_row: str | None = None,
    missing: str | None = None,
    at_zero: float | str | None = None,
    chart: str | None = None,
    returns: str = "within",
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    as_of: str | datetime.date | None = None,
    unit: str | None = None,
    plan: str | None = None,
) -> Lifetimes:
    r"""Lifetimes from a file or a table.

    What is ambiguous is refused with the calls that settle it, and a column that may matter but is
    not used gives an ``AccuracyWarning``. Most files need no option.

    Args:
        source: A path, an open file, ``"-"``, a data frame, a dict of columns, a series or an
            array. A file may be delimited text, xlsx, xls, ods or Parquet, and gzipped.
        time: The column of ages.
        state: The column that tells failures from survivors, or ``"none"``.
        count: The column of each row's number of units, or ``"none"``.
        lower: The column of the lower bounds of lives.
        upper: The column of their upper bounds.
        entry: The column of ages at which watching began, or ``"none"``.
        start: The column of dates at which service began.
        end: The column of dates at which it ended.
        cutoff: The column of ages by which a unit had to fail to be seen.
        weight: The column of multipliers of the log-likelihood.
        failures: The column of failure times, or beside ``time`` of numbers failed.
        suspensions: The like column for survivors.
        shipped: The column of shipments' sizes, in a chart of returns.
        mode: The column of failure modes.
        subject: The column that names the unit of which each row is a reading or a span.
        ignore: Columns that do not matter.
        covariates: Columns to keep for a regression.
        failed_value: The states that mean a failure.
        survived_value: The states that mean a survivor.
        total_row: Whether to ``"skip"`` or ``"keep"`` a row that looks like a total.
        missing: ``"drop"`` leaves out rows that lack a covariate, and ``"keep"`` takes ``NA`` among
            words for a level.
        at_zero: The time by which failures recorded at 0 had failed, or ``"drop"``.
        chart: Whether a chart's returns go by ``"calendar"`` or by ``"age"``.
        returns: Whether a return failed ``"within"`` its period, or at its ``"end"``.
        sheet: The sheet of a workbook.
        encoding: A text file's encoding, in place of the detected one.
        decimal: The decimal mark, ``"."`` or ``","``.
        date_order: ``"dmy"``, ``"mdy"`` or ``"ymd"``.
        as_of: The day on which units with no end date still worked.
        unit: For ages from dates or durations, from ``"seconds"`` to ``"years"``.
        plan: How the test was run: ``"complete"``, ``"type_i"``, ``"type_ii"``, ``"progressive"``
            or ``"inspection"``.

    Returns:
        The data, with any covariates, modes and plan that were asked for.

    Raises:
        DataError: For a row that cannot be read, with its line, or a layout that is in doubt.

    Examples:
        >>> import io
        >>> import jaxlife as jl
        >>> jl.read(io.StringIO("Hours;State\n120,5;F\n300;S"))
        Lifetimes(2 units: 1 failure, 1 survivor)
    """
    options = {name: value for name, value in locals().items() if name != "source"}
    return read_table(source, ReadOptions(**options), None).groups[""]


def read_groups(source: object, by: str, **options: Any) -> dict[str, Lifetimes]:
    """One data set for each value in a column.

    Args:
        source: As for ``read``.
        by: That column.
        **options: Any of the keywords of ``read``.

    Returns:
        The data sets by name, in the order in which the names first appear.

    Raises:
        DataError: As for ``read``, and for a row that belongs to no group.

    Examples:
        >>> import jaxlife as jl
        >>> table = {"lot": ["A", "A", "B"], "hours": [120, 300, 80], "failed": [1, 0, 1]}
        >>> jl.read_groups(table, by="lot")["A"]
        Lifetimes(2 units: 1 failure, 1 survivor)
    """
    return read_table(source, ReadOptions(**options), by).groups


@announced("reading the data")
def read_table(
    source: object, options: ReadOptions, by: str | None, spell: Speller | None = None
) -> Reading:
    """Read a source, and say what was made of it. ``spell`` writes the calls in a refusal."""
    sheet, names = None, [*listed(by), *listed(options.mode), *listed(options.subject)]
    try:
        sheet, series = load_sheet(source, options, names)
        return _read_sheet(sheet, declared_orders(series), options, by)
    except UnsettledError as error:
        columns = "" if sheet is None else sheet.preview()
        raise error.written_out(columns, spell or in_python(source, options, by)) from None


def _read_sheet(
    sheet: Sheet, orders: dict[int, list[object]], options: ReadOptions, by: str | None
) -> Reading:
    grouping = None if by is None else column_named(sheet, by, "by")
    covariates = {n: column_named(sheet, n, "covariates") for n in listed(options.covariates)}
    ignored = {column_named(sheet, name, "ignore") for name in listed(options.ignore)}
    mode = None if options.mode is None else column_named(sheet, options.mode, "mode")
    subject = None if options.subject is None else column_named(sheet, options.subject, "subject")
    labels = {c for c in (grouping, mode, subject, *covariates.values()) if c is not None}
    sheet = screening.without_totals(sheet, options, {*covariates.values()})
    stated = labels - ignored if mode is None else set()
    layout = find_layout(sheet, options, labels | ignored, stated)
    layout |= {} if mode is None else {"mode": mode}
    sheet = omissions.without_missing(sheet, [*covariates.values()], orders, options)
    if "shipped" in layout:
        if labels:
            raise DataError(
                "a chart of returns has no groups, modes or covariates; read each chart apart"
            )
        periods = periods_in(sheet, layout["shipped"], ignored)
        data = chart_data(sheet, layout["shipped"], periods, options)
        return Reading({"": data}, _notes(sheet, layout, covariates, {*periods}), "periods")

    def unused() -> list[int]:
        taken = {*layout.values(), *labels, *ignored}
        return [i for i, cells in enumerate(sheet.columns) if i not in taken and cells.first != ""]

    screening.refuse_overlooked(sheet, unused(), layout, options)
    try:
        bounds = Bounds(sheet, layout, covariates, orders, options)
    except UnsettledError as error:
        if options.state is None and any("state" in each.options for each in error.choices):
            # The heading that is in doubt may not be the states' at all.
            rest = state_choices(sheet, unused())[: -1 if "upper" in layout else None]
            error.choices += [each for each in rest if each not in error.choices]
        raise
    ages = bounds.by_row()
    if subject is None:
        readings.doubt_readings(sheet, unused(), bounds)
    else:
        readings.as_spans(sheet, subject, bounds)
    omissions.settle_failures_at_zero(sheet, bounds, options)
    groups = _groups(sheet, bounds, grouping, options)
    screening.doubt_covariates(sheet, [*covariates.values()], layout, options)
    screening.doubt_unused(sheet, unused(), layout, options, ages, bounds.mark)
    if "time" in layout:
        screening.doubt_last_row(options, bounds.numbers["time"])
        for data in groups.values():
            screening.doubt_last_time(layout, options, data)
    return Reading(groups, _notes(sheet, layout, covariates, labels), bounds.unit)


def _notes(sheet: Sheet, layout: Layout, covariates: dict[str, int], taken: set[int]) -> list[str]:
    roles = sorted(layout.items(), key=lambda item: item[1])
    used = ", ".join(f"{role} from {sheet.headings[column]!r}" for role, column in roles)
    used += f", covariates {', '.join(map(repr, covariates))}" * bool(covariates)
    taken = taken | {*layout.values()}
    others = [repr(h) for i, h in enumerate(sheet.headings) if h and i not in taken]
    return [used, *sheet.notes, *([f"not used: {', '.join(others[:40])}"] if others else [])]


def _groups(
    sheet: Sheet, bounds: Bounds, column: int | None, options: ReadOptions
) -> dict[str, Lifetimes]:
    groups, origins = {}, np.arange(sheet.size) if bounds.rows is None else bounds.rows
    for name, rows in _group_rows(sheet, column, origins).items():
        try:
            data = Lifetimes(
                **jax.tree.map(lambda values, rows=rows: values[rows], bounds.arguments)
            )
            groups[name] = data.following(plan_of(data, options.plan))
        except DataError as error:
            if error.row is None:
                raise DataError(f"group {name!r}: {error}" if name else str(error)) from None
            raise sheet.error(int(origins[rows][error.row]), error.cause) from None
    return groups


def _group_rows(sheet: Sheet, column: int | None, origins: Array) -> Mapping[str, slice | Array]:
    if column is None:
        return {"": slice(None)}
    cells = sheet.columns[column]
    if cells.has_empty:
        raise sheet.cell_error(column, cells.row_of(""), "so the row belongs to no group")
    # Names that differ only in case or spacing are one group, under the first spelling.
    names: dict[str, tuple[int, str]] = {}
    codes = cells.each(lambda c: names.setdefault(plain(c), (len(names), str(c)))[0])[origins]
    parts = np.split(
        np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes, None, len(names)))[:-1]
    )
    return {name: rows for (_, name), rows in zip(names.values(), parts, strict=True)}
