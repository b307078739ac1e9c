"""From the columns of a layout to the bounds of each row's life."""

from typing import Any

import jax
import numpy as np

from jaxlife.data import validation
from jaxlife.data.labels import NO_LABEL, Labels
from jaxlife.errors import DataError
from jaxlife.readers.candidates import role_choices
from jaxlife.readers.cells import Cells
from jaxlife.readers.conditions import (
    categories_in,
    holds_numbers,
    labels_in,
    modes_in,
    states_from_modes,
)
from jaxlife.readers.dates import seconds_between
from jaxlife.readers.durations import seconds_in
from jaxlife.readers.headings import unit_in
from jaxlife.readers.layout import Layout
from jaxlife.readers.numerals import decimal_mark, is_number, parse_numbers
from jaxlife.readers.options import NONE, SECONDS_IN, ReadOptions, spelled
from jaxlife.readers.questions import Choice, UnsettledError
from jaxlife.readers.sheet import Sheet
from jaxlife.readers.states import State, means_survived, parse_states
from jaxlife.runtime.arrays import Array, Floats

_MISSING = dict.fromkeys(("", "na", "nan", "n/a", "null", "none", "-", "*", "."), np.nan)
_ENDLESS = dict.fromkeys(("inf", "+inf", "infinity", "∞"), np.inf)
# What an open end stands for, by column.
_OPEN = {
    "lower": _MISSING | dict.fromkeys(("-inf", "-infinity", "-∞"), 0.0),
    "upper": _MISSING | _ENDLESS,
    "entry": {"": 0.0},
    "cutoff": {"": np.inf} | _ENDLESS,
    "failures": _MISSING,
    "suspensions": _MISSING,
}
_TIMES = "time", "lower", "upper", "entry", "cutoff"


class Bounds:
    """``arguments`` are those of ``Lifetimes``, and ``rows`` says where each of its rows stood."""

    def __init__(
        self,
        sheet: Sheet,
        layout: Layout,
        covariates: dict[str, int],
        orders: dict[int, list[object]],
        options: ReadOptions,
    ) -> None:
        """``orders`` has the levels of the columns that a frame declares to be categories."""
        self.sheet, self.layout, self.options = sheet, layout, options
        self.tallied = "time" in layout or "upper" in layout or "start" in layout
        self._timed = [
            r
            for r in (*_TIMES, *(() if self.tallied else ("failures", "suspensions")))
            if r in layout
        ]
        self.unit = options.unit or next(
            filter(None, (unit_in(sheet.headings[layout[r]]) for r in self._timed[:2])), None
        )
        cells = {
            role: sheet.columns[column]
            for role, column in layout.items()
            if role in {*_TIMES, *_OPEN, "count", "weight"}
        }
        self.open_ended = self._strip_pluses(cells)
        self._convert_durations(cells)
        numeric = {layout[role]: values for role, values in cells.items()}
        measured = [c for c in covariates.values() if c not in orders and holds_numbers(sheet, c)]
        numeric |= {column: sheet.columns[column] for column in measured}
        self.mark = mark = options.decimal or sheet.mark or decimal_mark(sheet, numeric)
        self.numbers = {
            r: parse_numbers(sheet, layout[r], c, mark, _OPEN.get(r)) for r, c in cells.items()
        }
        if "start" in layout:
            self.unit = options.unit or "days"
            seconds, self.open_ended = seconds_between(
                sheet, layout["start"], layout["end"], options
            )
            self.numbers["time"] = seconds / SECONDS_IN[self.unit]
            sheet.notes.append(f"ages are in {self.unit}")
        self.arguments: dict[str, Any] = {
            r: self.numbers.get(r) for r in ("count", "entry", "cutoff", "weight")
        }

        def covariate(column: int) -> Array | Labels:
            if column in measured:
                return parse_numbers(sheet, column, sheet.columns[column], mark)
            if column in orders:
                return categories_in(sheet.columns[column], orders[column])
            return labels_in(sheet, column)

        self.arguments["covariates"] = {name: covariate(c) for name, c in covariates.items()}
        self.rows: Array | None = None
        self._find_bounds()

    def keep(self, chosen: Array) -> None:
        """Only these of the rows of ``arguments``."""
        self.arguments = jax.tree.map(lambda column: column[chosen], self.arguments)
        self.rows = np.flatnonzero(chosen) if self.rows is None else self.rows[chosen]

    def by_row(self) -> tuple[Floats, Floats]:
        """The bounds for each row of the sheet: of its failures, if it also has suspensions."""
        if self.rows is None:
            return self.arguments["lower"], self.arguments["upper"]
        found = np.zeros((2, self.sheet.size))
        found[:, self.rows[::-1]] = self.arguments["lower"][::-1], self.arguments["upper"][::-1]
        return found[0], found[1]

    def _strip_pluses(self, cells: dict[str, Cells]) -> Array:
        """Which times are marked as survivors', as in 120+."""
        if (times := cells.get("time")) is None or times.numbers is not None:
            return np.zeros(self.sheet.size, bool)
        cells["time"] = times.changed(lambda c: c[:-1].rstrip() if c[-1:] == "+" != c else c)
        return times.each(lambda cell: isinstance(cell, str) and cell[-1:] == "+" != cell)

    def _convert_durations(self, cells: dict[str, Cells]) -> None:
        if not any(seconds_in(cells[role].first) is not None for role in self._timed):
            return
        self.unit = self.unit if self.unit in SECONDS_IN else "days"
        self.sheet.notes.append(f"durations are in {self.unit}")
        for role in self._timed:
            own, size = cells[role], SECONDS_IN[self.unit]
            if bare := [c for c in own.distinct if is_number(c) and str(c).strip("0.,")]:
                problem = "a bare number among durations, so its unit is not known"
                raise self.sheet.cell_error(self.layout[role], own.row_of(bare[0]), problem)
            cells[role] = Cells(
                [c if (s := seconds_in(c)) is None else s / size for c in own.distinct], own.codes
            )

    def _refuse(self, faulty: Array, cause: str) -> None:
        if np.any(faulty):
            raise self.sheet.error(int(np.argmax(faulty)), cause)

    def _find_bounds(self) -> None:
        layout, options = self.layout, self.options
        for option in "failed_value", "survived_value":
            if getattr(options, option) is not None and not layout.keys() & {"state", "mode"}:
                others = [c for c in range(len(self.sheet.headings)) if c not in layout.values()]
                raise UnsettledError(
                    f"{spelled(option)} needs a column of states; name it with {spelled('state')}",
                    role_choices(self.sheet, "state", others),
                )
        if layout.keys() & {"failures", "suspensions"}:
            self._stack()
            return
        lower, upper = self._between() if "upper" in layout else self._at_times()
        self.arguments |= {"lower": lower, "upper": upper}
        if "mode" in layout:
            modes = modes_in(self.sheet, layout["mode"])
            words = np.array([*map(means_survived, modes.levels), False])[modes.codes]
            # A column that was not named, and that labels survivors too, is no list of causes.
            if (
                options.mode is not None
                or ((modes.codes == NO_LABEL) | (words == (upper == np.inf))).all()
            ):
                self.arguments["mode"] = modes
            else:
                del layout["mode"]

    def _states(self) -> Array | None:
        layout, options = self.layout, self.options
        coded = options.failed_value is not None or options.survived_value is not None
        if layout.get("state", layout.get("mode")) != layout.get("mode") or coded:
            return parse_states(self.sheet, layout.get("state", layout.get("mode", 0)), options)
        if "mode" not in layout or "upper" in layout:
            return None
        failed = states_from_modes(self.sheet, layout["mode"], options.state, self.open_ended)
        return np.where(failed & ~self.open_ended, State.FAILED, State.SURVIVED)

    def _at_times(self) -> tuple[Floats, Floats]:
        """From one time for each row, and perhaps the last inspection before it."""
        time, states = self.numbers["time"], self._states()
        try:
            validation.require_times(time, "the time")
        except DataError as error:
            raise self.sheet.error(error.row or 0, error.cause) from None
        if states is None:
            states = np.where(self.open_ended, State.SURVIVED, State.FAILED)
        failed, lower = states < State.SURVIVED, time
        self._refuse(failed & self.open_ended, "the state says failed, but the time is open-ended")
        last = self.numbers.get("lower")
        self._refuse(
            (states == State.INTERVAL) & (True if last is None else np.isnan(last)),
            f"an interval needs its start; name that column with {spelled('lower')}",
        )
        if last is not None:
            self._refuse(last > time, "the last inspection is after the time")
            lower = np.where(failed & ~np.isnan(last), last, time)
        return np.where(states == State.LEFT, 0.0, lower), np.where(failed, time, np.inf)

    def _between(self) -> tuple[Floats, Floats]:
        """From two bounds, which any states must agree with."""
        lower, upper = self.numbers["lower"], self.numbers["upper"]
        self._refuse(np.isnan(lower) & np.isnan(upper), "both bounds are missing")
        try:
            states = self._states()
        except DataError as error:
            raise UnsettledError(
                f"{error}. If the bounds say it all, give 'none' as {spelled('state')}",
                [*getattr(error, "choices", ()), Choice("the bounds say it all", {"state": NONE})],
            ) from None
        if states is not None and np.isin(states, [State.LEFT, State.INTERVAL, State.RIGHT]).any():
            # Beside such words, a row's one time may stand in either column or in both.
            one = np.fmin(
                np.where(lower > 0, lower, np.nan), np.where(upper < np.inf, upper, np.nan)
            )
            single = ~((lower > 0) & (lower != upper) & (upper < np.inf))
            self._refuse(
                ~single & np.isin(states, [State.LEFT, State.RIGHT]),
                "the state and the bounds disagree; two different times make an interval",
            )
            moved = single & (states != State.INTERVAL) & ~((states == State.FAILED) & (lower == 0))
            lower = np.where(moved, np.where(states == State.LEFT, 0.0, np.nan_to_num(one)), lower)
            upper = np.where(moved, np.where(states >= State.SURVIVED, np.inf, one), upper)
        lower, upper = (
            np.where(np.isnan(lower), 0.0, lower),
            np.where(np.isnan(upper), np.inf, upper),
        )
        if states is not None:
            cause = "the state and the bounds disagree; a survivor's upper bound is empty or inf"
            self._refuse((states < State.SURVIVED) != (upper < np.inf), cause)
        return np.where(lower == -np.inf, 0.0, lower), upper

    def _stack(self) -> None:
        """A column of failures and one of suspensions: their times, or their numbers by time."""
        absent = np.full(self.sheet.size, np.nan)
        both = np.array([self.numbers.get(role, absent) for role in ("failures", "suspensions")])
        if "count" in self.layout:
            raise DataError(
                f"{spelled('count')} does not go with columns of failures and suspensions"
            )
        self.rows, kind = np.nonzero(
            np.nan_to_num(both).T != 0 if self.tallied else ~np.isnan(both).T
        )
        values, rows = both[kind, self.rows], self.rows
        self.arguments = jax.tree.map(lambda column: column[rows], self.arguments)
        lower = upper = exit_time = values
        if self.tallied:
            self.arguments["count"] = values
            lower, upper = (
                each[rows]
                for each in (self._between() if "upper" in self.layout else self._at_times())
            )
            # In a life table, the units that leave an interval are counted at its end.
            exit_time = np.where(upper < np.inf, upper, lower)
            if ((kind == 0) & (upper == np.inf)).any():
                raise self.sheet.error(
                    int(rows[(kind == 0) & (upper == np.inf)][0]),
                    "there are failures, but the time is open-ended",
                )
        self.arguments |= {
            "lower": np.where(kind == 0, lower, exit_time),
            "upper": np.where(kind == 0, upper, np.inf),
        }
