"""One column of a table, in a form that lets whole columns be read at once."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jaxlife.runtime.arrays import Array, Floats


class Cells:
    """Text, numbers, dates or durations, with ``""`` for an empty cell.

    Each distinct cell is judged once. A column of numbers is one array, with NaN where it is empty.
    """

    #: The column, if it is known to hold only numbers.
    numbers: Floats | None = None

    def __init__(
        self,
        distinct: list[object],
        codes: Array,
        rows: Array | None = None,
        size: int | None = None,
    ) -> None:
        """``codes`` are places among ``distinct``, for all rows or else for just ``rows``."""
        self.size, self._codes, self._rows = len(codes) if size is None else size, codes, rows
        self._distinct = distinct if rows is None or "" in distinct else [*distinct, ""]

    @classmethod
    def of(
        cls, cells: Sequence[object], rows: Array | None = None, size: int | None = None
    ) -> Cells:
        # True is equal to 1, but is no number.
        keys = (
            cells
            if all(type(c) is not bool for c in cells)
            else [(type(c) is bool, c) for c in cells]
        )
        places: dict[Any, int] = {}
        codes = np.fromiter((places.setdefault(key, len(places)) for key in keys), int, len(cells))
        return cls([*places] if keys is cells else [key[1] for key in places], codes, rows, size)

    @classmethod
    def of_numbers(cls, numbers: Array) -> Cells:
        cells = cls([], np.zeros(0, int), size=len(numbers))
        cells.numbers = np.asarray(numbers, float)
        return cells

    @functools.cached_property
    def _coded(self) -> tuple[list[object], Array]:
        import pandas

        codes, found = pandas.factorize(self.numbers, use_na_sentinel=False)
        return ["" if x != x else int(x) if x.is_integer() else x for x in found.tolist()], codes

    @property
    def distinct(self) -> list[object]:
        """In the order in which they first appear."""
        return self._distinct if self.numbers is None else self._coded[0]

    @functools.cached_property
    def codes(self) -> Array:
        if self.numbers is not None:
            return self._coded[1]
        if self._rows is None:
            return self._codes
        codes = np.full(self.size, self._distinct.index(""))
        codes[self._rows] = self._codes
        return codes

    @property
    def sparse(self) -> bool:
        """Whether so few rows reach it that laying it out would cost more than reading it."""
        return self.numbers is None and len(self._codes) * 16 < self.size

    def few(self, most: int) -> list[object] | None:
        """The distinct cells that are not empty, unless they are more than this."""
        if (
            self.numbers is not None
            and len(np.unique(self.numbers[:: self.size // 1000 + 1])) > most + 1
        ):
            return None
        found = [cell for cell in self.distinct[: most + 2] if cell != ""]
        return found if len(found) <= most else None

    @property
    def first(self) -> object:
        """The first cell that is not empty, if there is one."""
        if self.numbers is None:
            return next((cell for cell in self._distinct if cell != ""), "")
        return self[int(np.argmin(np.isnan(self.numbers)))]

    @property
    def has_empty(self) -> bool:
        return "" in self._distinct if self.numbers is None else bool(np.isnan(self.numbers).any())

    def empty(self) -> Array:
        """Which rows are."""
        return (
            self.each(lambda cell: cell == "") if self.numbers is None else np.isnan(self.numbers)
        )

    def each(self, judge: Callable[[object], object]) -> Array:
        """A function of the cell, for every row."""
        return np.array([judge(cell) for cell in self.distinct])[self.codes]

    def row_of(self, cell: object) -> int:
        """The first that holds it."""
        return int(np.argmax(self.codes == self.distinct.index(cell)))

    def changed(self, change: Callable[[str], object]) -> Cells:
        """With a function applied to each cell of text."""
        if self.numbers is not None:
            return self
        return Cells([change(c) if isinstance(c, str) else c for c in self._distinct], self.codes)

    def among(self, rows: Array) -> Cells:
        if self.numbers is not None:
            return Cells.of_numbers(self.numbers[rows])
        if self.sparse:
            assert self._rows is not None
            kept = rows[self._rows]
            places = (
                np.searchsorted(np.flatnonzero(rows), self._rows[kept])
                if kept.any()
                else self._rows[kept]
            )
            return Cells.of([self._distinct[c] for c in self._codes[kept]], places, int(rows.sum()))
        return Cells.of([self._distinct[code] for code in self.codes[rows]])

    def __getitem__(self, row: int) -> object:
        if self.numbers is None:
            return self._distinct[self.codes[row]]
        number = float(self.numbers[row])
        return "" if number != number else int(number) if number.is_integer() else number
