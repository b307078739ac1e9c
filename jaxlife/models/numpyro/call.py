"""A user's model function with its arguments, which it must see as they were given."""

import copy
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxlife.runtime.precision import float64_scope


class Call(NamedTuple):
    """Its arrays are copies, so later changes to the user's own do not reach it."""

    model: Callable[..., Any]
    args: tuple[Any, ...]
    kwargs: dict[str, Any]

    @classmethod
    def of(cls, model: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> "Call":
        if isinstance(model, type) or not callable(model) or hasattr(model, "log_prob"):
            raise TypeError(f"expected a NumPyro model function but got {model!r}")
        with float64_scope():
            return cls(model, _copied(args), _copied(kwargs))

    def run(self) -> Any:
        return self.model(*self.args, **self.kwargs)


def _copied(value: Any) -> Any:
    """With every array in float64 and of the library it came from, and every dict in its order."""
    if isinstance(value, dict):
        copied = copy.copy(value)
        copied.update({key: _copied(each) for key, each in value.items()})
        return copied
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        return value.astype(np.float64) if value.dtype == np.float32 else value.copy()
    if type(value).__module__.partition(".")[0] == "pandas" and hasattr(value, "copy"):
        return value.copy()
    if jax.tree_util.all_leaves([value]):
        return value
    return jax.tree.map(_copied, value, is_leaf=lambda each: isinstance(each, dict))
