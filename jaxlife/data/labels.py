"""A column of labels, such as batches or failure modes, held as codes so that it can be traced."""

from __future__ import annotations

import dataclasses
import functools
import numbers
import re
from collections.abc import Collection, Iterable, Sequence
from types import EllipsisType

import jax
import numpy as np

from jaxlife.runtime.arrays import Array
from jaxlife.runtime.precision import array_module

#: The code of a row that has no label.
NO_LABEL = -1


def is_missing(value: object) -> bool:
    """Whether a cell is one of the ways in which tables say that they hold nothing."""
    if isinstance(value, str):
        return not value.strip()
    absent = value is None or type(value).__name__ in ("NAType", "NaTType", "MaskedConstant")
    return absent or bool(value != value)


def label_of(value: object) -> str:
    """A value as text, the same for 2 and 2.0."""
    if type(value) in (int, float) or (isinstance(value, numbers.Real) and type(value) is not bool):
        return str(int(value)) if float(value).is_integer() else repr(float(value))  # type: ignore[call-overload, arg-type]
    return str(value).strip()


class ByLevel(dict[str, float]):
    """A figure for each level. A level that is a number may be given as one."""

    def __missing__(self, level: object) -> float:
        if label_of(level) == level:
            raise KeyError(level)
        return self[label_of(level)]


def are_long_names(integers: Collection[int], rows: int) -> bool:
    """Whether distinct whole numbers have more digits than a float, as lot numbers can.

    Instants in nanoseconds have too, but they differ in each of many rows, and as floats still do.
    """
    if all(float(each) == each for each in integers):
        return False
    return not 20 < rows == len({*map(float, integers)})


def same_number(texts: Iterable[str]) -> tuple[str, str] | None:
    """Two names that would be one number, as versions 1.1 and 1.10 would, but not 1 and 1.0."""
    seen: dict[float, str] = {}
    for text in texts:
        if re.fullmatch(r"\d+(\.\d+)?", text):
            name = re.sub(r"\.0+$", "", text)
            if (other := seen.setdefault(float(text), name)) != name:
                return other, name
    return None


@functools.partial(jax.tree_util.register_dataclass, data_fields=["codes"], meta_fields=["levels"])
@dataclasses.dataclass(frozen=True, eq=False)
class Labels:
    """Each code is a place among the ``levels``, or ``NO_LABEL``."""

    codes: Array
    levels: tuple[str, ...]

    @classmethod
    def of(cls, values: object, order: Sequence[object] | None = None) -> Labels:
        """Levels are sorted, numbers by size, unless their ``order`` is given."""
        if isinstance(values, Labels):
            return values
        table = np.asarray(values, dtype=object)
        if np.ma.is_masked(values):
            table = np.where(np.ma.getmaskarray(values), None, table)  # type: ignore[call-overload]
        cells = table.ravel().tolist()
        named = {cell: label_of(cell) for cell in set(cells) if not is_missing(cell)}
        if order is None:
            numeric = all(isinstance(cell, numbers.Real) for cell in named)
            order = sorted(named) if numeric else sorted(named.values())
        levels = tuple(dict.fromkeys(map(label_of, order)))
        places = {level: place for place, level in enumerate(levels)}
        coded = {cell: places[label] for cell, label in named.items()}
        codes = np.array([coded.get(cell, NO_LABEL) for cell in cells], np.int32)
        return cls(codes.reshape(table.shape), levels)

    def texts(self) -> Array:
        """Each row's label, or ``None``."""
        return np.array([*self.levels, None], dtype=object)[np.asarray(self.codes)]

    def among(self, rows: Array | EllipsisType) -> tuple[str, ...]:
        """The levels that occur in the chosen rows, in their order."""
        seen = np.bincount(self.codes[rows].ravel() + 1, minlength=len(self.levels) + 1)[1:]
        return tuple(level for level, count in zip(self.levels, seen, strict=True) if count)

    def recoded(self, levels: Sequence[str]) -> Labels:
        """The same rows under other levels. One whose level is not among them has no label."""
        places = {level: place for place, level in enumerate(levels)}
        table = [*(places.get(level, NO_LABEL) for level in self.levels), NO_LABEL]
        return Labels(array_module(self.codes).array(table, np.int32)[self.codes], tuple(levels))
