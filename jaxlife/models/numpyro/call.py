"""A user's model function with its arguments, which it must see as they were given."""

import copy
import functools
import inspect
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxlife.runtime.arrays import PyTree
from jaxlife.runtime.precision import float64_scope


class Call(NamedTuple):
    """Its arrays are copies, so later changes to the user's own do not reach it."""

    model: Callable[..., object]
    args: tuple[object, ...]
    kwargs: dict[str, object]

    @classmethod
    def of(cls, model: object, args: tuple[object, ...], kwargs: dict[str, object]) -> "Call":
        if isinstance(model, type) or not callable(model) or hasattr(model, "log_prob"):
            raise TypeError(f"expected a NumPyro model function but got {model!r}")
        with float64_scope():
            return cls(model, *_mapped(_copied, (args, kwargs)))

    def run(self) -> object:
        return self.model(*self.args, **self.kwargs)

    def with_arrays(self) -> "Call | None":
        """With each data frame's column as a NumPy array, if there is any. JAX takes no other."""
        if not any(map(_is_column, self._leaves().values())):
            return None
        return Call.of(self.model, *_mapped(_as_array, self[1:]))

    def missing_value(self) -> str | None:
        """Where an argument first holds a NaN, if any does."""
        for name, leaf in self._leaves().items():
            for label, values in _float_columns(leaf):
                if len(rows := np.argwhere(np.isnan(np.atleast_1d(values)))):
                    where = f" in row {rows[0, 0]} (counting from 0)" if values.ndim else ""
                    return f"{name}{label} is NaN{where}"
        return None

    def _leaves(self) -> dict[str, object]:
        """Each array or plain value in the arguments, by the model's name for it."""
        try:
            named = inspect.signature(self.model).bind(*self.args, **self.kwargs)
            return dict(_within("", named.arguments))
        except (TypeError, ValueError):
            return dict(_within("", {"args": self.args, **self.kwargs}))


def _within(name: str, value: object) -> Iterator[tuple[str, object]]:
    if not isinstance(value, dict | list | tuple):
        yield name, value
        return
    for key, each in value.items() if isinstance(value, dict) else enumerate(value):
        yield from _within(f"{name}[{key!r}]" if name else str(key), each)


def _is_column(value: object) -> bool:
    return hasattr(value, "to_numpy") and len(getattr(value, "shape", ())) == 1


def _as_array(value: Any) -> Any:
    return np.asarray(value.to_numpy()) if _is_column(value) else value


def _float_columns(value: Any) -> Iterator[tuple[str, np.ndarray]]:
    if hasattr(value, "columns"):
        for name in value.columns:
            yield from ((f"[{name!r}]", values) for _, values in _float_columns(value[name]))
    elif _is_column(value) or isinstance(value, float | np.ndarray | jax.Array):
        values = _as_array(value)
        if isinstance(values, float) or jax.dtypes.issubdtype(values.dtype, np.floating):
            yield "", np.asarray(values)


def _mapped(function: Callable[[object], object], value: PyTree) -> PyTree:
    """As ``jax.tree.map``, but every dict keeps its order."""
    if isinstance(value, dict):
        copied = copy.copy(value)
        copied.update({key: _mapped(function, each) for key, each in value.items()})
        return copied
    if jax.tree_util.all_leaves([value]):
        return function(value)
    inner = functools.partial(_mapped, function)
    return jax.tree.map(inner, value, is_leaf=lambda each: isinstance(each, dict))


def _copied(value: object) -> object:
    """An array in float64, and of the library it came from."""
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        return value.astype(np.float64) if value.dtype == np.float32 else value.copy()
    if type(value).__module__.partition(".")[0] == "pandas" and hasattr(value, "copy"):
        return value.copy()
    return value
