"""The conditions of each row: numbers, labels, and stresses that rise in steps."""

from __future__ import annotations

import numbers
from collections.abc import Container, Iterable, Iterator, Mapping
from typing import Any, Self, TypeAlias

import jax
import numpy as np

from jaxlife.data.labels import NO_LABEL, Labels, are_long_names, is_missing, label_of
from jaxlife.data.step_stress import StepStress
from jaxlife.data.validation import column, refuse, require_distinct_names
from jaxlife.errors import DataError
from jaxlife.runtime.arrays import Array, Floats
from jaxlife.runtime.precision import array_module, is_traced

#: An array of numbers, ``Labels`` or a ``StepStress``.
Column: TypeAlias = Any


@jax.tree_util.register_pytree_node_class
class Covariates(Mapping[str, Any]):
    """Columns by name. Looking one up gives an array of numbers or of text, or its steps."""

    def __init__(self, columns: dict[str, Column]) -> None:
        self.stored = columns

    @classmethod
    def of(cls, table: object, shape: tuple[int, ...] | None = None) -> Self:
        """From a dict or any data frame, with every column made that shape, or else a common one.

        A single value stands for all rows.
        """
        columns = cls.columns_of(table)
        shapes = {name: np.shape(jax.tree.leaves(values)[0]) for name, values in columns.items()}
        if shape is None:
            shape = max(shapes.values(), key=lambda each: (len(each), each), default=())
        for name, own in shapes.items():
            if own != shape[len(shape) - len(own) :]:
                sizes = ["×".join(map(str, each)) or "1" for each in (own, shape)]
                raise DataError(
                    f"unequal lengths: the covariate {name!r} has {sizes[0]} values for "
                    f"{sizes[1]} rows"
                )
        if set(shapes.values()) == {shape}:
            return cls(columns)
        return jax.tree.map(lambda leaf: array_module(leaf).broadcast_to(leaf, shape), cls(columns))

    @staticmethod
    def columns_of(table: object, only: Container[str] | None = None) -> dict[str, Column]:
        """Each column checked, in its own shape."""
        given = table.stored if isinstance(table, Covariates) else _by_name(table)
        wanted = {name: each for name, each in given.items() if only is None or str(name) in only}
        if isinstance(table, Covariates):
            return wanted
        require_distinct_names(wanted, "covariates")
        columns = {
            str(name): _column(values, f"the covariate {str(name)!r}")
            for name, values in wanted.items()
        }
        _refuse_missing(columns)
        return columns

    def tree_flatten(self) -> tuple[list[Column], tuple[str, ...]]:
        return list(self.stored.values()), tuple(self.stored)

    @classmethod
    def tree_unflatten(cls, names: tuple[str, ...], columns: Iterable[Column]) -> Self:
        return cls(dict(zip(names, columns, strict=True)))

    def __getitem__(self, name: str) -> Any:
        values = self.stored[name]
        return values.texts() if isinstance(values, Labels) else values

    def __iter__(self) -> Iterator[str]:
        return iter(self.stored)

    def __len__(self) -> int:
        return len(self.stored)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Covariates) or set(self) != set(other):
            return False
        pairs = (map(jax.tree.leaves, (self[name], other[name])) for name in self)
        return all(
            len(ours) == len(theirs) and all(map(np.array_equal, ours, theirs))
            for ours, theirs in pairs
        )

    def __repr__(self) -> str:
        return f"Covariates({', '.join(map(repr, self))})"

    @property
    def shape(self) -> tuple[int, ...]:
        return next((np.shape(leaf) for leaf in jax.tree.leaves(self)), ())

    @property
    def stepped(self) -> list[str]:
        """The names of the columns that rise in steps."""
        return [name for name, values in self.stored.items() if isinstance(values, StepStress)]

    def only(self, names: Iterable[str]) -> Covariates:
        return Covariates({name: self.stored[name] for name in names})

    def rows(self, index: int | np.integer | Array | tuple[int | slice, ...]) -> Covariates:
        return jax.tree.map(lambda leaf: np.asarray(leaf)[index], self)

    def by_step(self) -> tuple[Floats, Covariates]:
        """When any column changes, and every column from then on: both with a new last axis."""
        starts = np.sort(np.concatenate([self.stored[n].starts for n in self.stepped], axis=-1))
        changes = np.diff(starts, prepend=-1.0).reshape(-1, starts.shape[-1]).any(axis=0)
        starts = starts[..., changes]

        def spread(values: Column) -> Column:
            if isinstance(values, StepStress):
                return values.from_each(starts)
            return jax.tree.map(lambda leaf: np.broadcast_to(leaf[..., None], starts.shape), values)

        return starts, Covariates({name: spread(values) for name, values in self.stored.items()})

    def groups(self) -> Array:
        """For each row, a number that rows with the same conditions share, in ascending order.

        Returns:
            Whole numbers from 0.

        Examples:
            >>> import jaxlife as jl
            >>> print(jl.datasets.motors().data.covariates.groups()[::10])
            [0 1 2 3]
        """
        table = np.stack([np.asarray(leaf, float) for leaf in jax.tree.leaves(self)], axis=1)
        return np.unique(table, axis=0, return_inverse=True)[1].ravel()

    def matching(self, condition: Covariates) -> Array:
        """Which rows are at one condition."""
        same = np.ones(self.shape, bool)
        for name in condition:
            ours, wanted = self[name], condition[name]
            if isinstance(ours, StepStress) or isinstance(wanted, StepStress):
                pairs = jax.tree.leaves(ours), jax.tree.leaves(wanted)
                same &= len(pairs[0]) == len(pairs[1]) and np.all(
                    [a == b for a, b in zip(*pairs, strict=True)], axis=0
                )
            elif isinstance(self.stored[name], Labels):
                same &= ours == label_of(np.ravel(wanted)[0])
            else:
                same &= (
                    Labels.of(ours).texts() == wanted if isinstance(wanted, str) else ours == wanted
                )
        return same

    def describe(self) -> str:
        """The conditions of a single row, in words.

        Returns:
            Each column's name and value.

        Examples:
            >>> import jaxlife as jl
            >>> jl.datasets.motors().data[0].covariates.describe()
            'celsius = 150'
        """

        def show(values: Column) -> str:
            if isinstance(values, StepStress):
                return f"{' to '.join(map(label_of, values.values.ravel()[[0, -1]]))} in steps"
            value = np.ravel(values)[0]
            if isinstance(value, str):
                return value
            # A whole number may be a lot's, which every digit tells from the next.
            rounded = f"{value:.6g}"
            return label_of(value) if value % 1 == 0 and float(rounded) != value else rounded

        return ", ".join(f"{name} = {show(values)}" for name, values in self.items())


def row_count(table: object) -> int:
    """Of a data frame, or of a dict in which a single value stands for all rows."""
    columns = _by_name(table).values()
    return max(
        (len(each) for each in columns if hasattr(each, "to_numpy") or np.ndim(each)), default=1
    )


def _by_name(table: Any) -> Mapping[Any, Any]:
    if isinstance(table, np.ndarray) and table.dtype.names:
        table = {name: table[name] for name in table.dtype.names}
    if hasattr(table, "iloc") and table.ndim == 2 and table.columns.is_unique:
        # By way of narwhals, pandas' columns would take as long as a small fit.
        return {name: table[name] for name in table.columns.tolist()}
    if not isinstance(table, Mapping):
        import narwhals

        frame = narwhals.from_native(table, eager_only=True, pass_through=True)
        if not isinstance(frame, narwhals.DataFrame):
            raise TypeError(
                "covariates must be a dict of columns or a data frame, such as "
                f'{{"celsius": values}}, not {type(table).__name__}'
            )
        table = {series.name: series for series in frame.iter_columns()}
    return table


def _column(values: object, title: str) -> Column:
    if isinstance(values, Labels | StepStress) or is_traced(values):
        return values
    order = None
    if hasattr(values, "to_numpy"):
        values, order = _from_series(values)
    array = values if isinstance(values, np.ndarray) else np.asarray(values)
    if array.dtype.kind in "US" and not isinstance(values, np.ndarray):
        # NumPy would turn a NaN among words into the word "nan".
        array = np.asarray(values, dtype=object)
    if order is not None or _holds_text(array) or _holds_long_names(array):
        return Labels.of(array, order)
    if array.dtype == object:
        array = np.reshape(
            [np.nan if is_missing(cell) else cell for cell in array.flat], array.shape
        )
    found = column(array, title)
    refuse(np.isinf(found), lambda i: f"{title} is infinite")
    return found.reshape(array.shape)


def _refuse_missing(columns: Mapping[str, Column]) -> None:
    """In one message for all the columns."""
    gaps = {
        name: np.atleast_1d(each.codes == NO_LABEL if isinstance(each, Labels) else np.isnan(each))
        for name, each in columns.items()
        if not (isinstance(each, StepStress) or is_traced(each))
    }
    if not (gaps := {name: rows for name, rows in gaps.items() if rows.any()}):
        return
    first, *others = gaps
    cause = f"the covariate {first!r} is missing"
    if others:
        cause += f", as {', '.join(f'{n!r} is in {gaps[n].sum():,} rows' for n in others)}"
    try:
        refuse(gaps[first], lambda i: cause)
    except DataError as error:
        advice = '; jaxlife.read(..., missing="drop") leaves such rows out' * (gaps[first].size > 1)
        raise DataError(error.cause + advice, error.row) from None


def declared_order(values: Any) -> list[object] | None:
    """The categories of a series that has them, in the order that it declares."""
    if not str(getattr(values, "dtype", "")).lower().startswith(("categor", "enum")):
        return None
    if hasattr(values.dtype, "categories"):
        return list(values.dtype.categories)
    # Polars keeps categories in whatever order a process happened to meet them.
    return list(Labels.of(values.to_list()).levels)


def _from_series(values: Any) -> tuple[Array, list[object] | None]:
    """A series' values, and the order of its categories if it declares one."""
    if isinstance(getattr(values, "dtype", None), np.dtype):
        return np.asarray(values.values), None
    if (order := declared_order(values)) is not None:
        return np.array(list(values), dtype=object), order
    import narwhals

    series = narwhals.from_native(values, series_only=True, pass_through=True)
    return series.to_numpy(), None


def _holds_long_names(array: np.ndarray) -> bool:
    if array.dtype.kind not in "iuO" or (array.dtype != object and (abs(array) <= 2**53).all()):
        return False
    cells = {*array.ravel().tolist()}
    return all(isinstance(cell, int) for cell in cells) and are_long_names(cells, array.size)


def _holds_text(array: np.ndarray) -> bool:
    if array.dtype != object:
        return array.dtype.kind in "UST"
    cells = (cell for cell in array.flat if not isinstance(cell, numbers.Number))
    return any(isinstance(cell, str) and not is_missing(cell) for cell in cells)
