"""Noticing that a user's family or estimator was changed while the process ran."""

import functools
import hashlib
import sys
import types
from typing import Any

import jax
import numpy as np

#: Packages whose code is fixed by the versions that every stored kernel is filed under.
TRUSTED = frozenset({"jaxlife", "jax", "jaxlib", "numpyro", "numpy", "optax", "builtins"})
PLAIN = type(None), bool, int, float, complex, str, bytes, np.generic, np.dtype


def package_of(value: Any) -> str:
    """The top-level package that defines a class or a function."""
    return str(getattr(value, "__module__", "")).partition(".")[0]


def array_digest(array: Any) -> str:
    """A short text that differs for arrays that differ."""
    array = np.asarray(array)
    return f"{array.dtype}{array.shape}{hashlib.sha256(array.tobytes()).hexdigest()}"


def is_users(value: Any) -> bool:
    """Whether a class, a function or a module may change with no change of any version."""
    package = value.__name__ if isinstance(value, types.ModuleType) else package_of(value)
    package = package.partition(".")[0]
    library = package in TRUSTED or package in sys.stdlib_module_names or package == "scipy"
    # Code that is generated, as a named tuple's is, belongs to no module that exists.
    return not library and not package.startswith("namedtuple_")


def _is_edited_live(value: Any) -> bool:
    """As ``is_users``, less installed packages, whose code is vast and stays as it is."""
    name = value.__name__ if isinstance(value, types.ModuleType) else value.__module__
    source = str(getattr(sys.modules.get(name), "__file__", ""))
    return is_users(value) and "-packages" not in source


def state_of(value: Any) -> Any:
    """The code and the constants that users' classes and functions reach, as they are now.

    It tells that a family was edited, as in a notebook, at far less than the cost of tracing it.
    """
    try:
        return _state(value, set(), ())
    except RecursionError:
        # Equal to nothing, so that the code is traced again.
        return object()


def _state(value: Any, seen: set[int], names: tuple[str, ...]) -> Any:
    if isinstance(value, PLAIN):
        return repr(value)
    if isinstance(value, np.ndarray):
        return array_digest(value)
    if id(value) in seen or isinstance(value, jax.Array):
        return id(value)
    if not isinstance(value, type) and hasattr(type(value), "to_numpy"):
        return array_digest(value.to_numpy())
    if isinstance(value, types.ModuleType):
        reached = [vars(value).get(name) for name in names] if _is_edited_live(value) else []
        return [_state(each, seen, ()) for each in reached]
    seen.add(id(value))
    if isinstance(value, types.FunctionType):
        names = _global_names(value.__code__) if _is_edited_live(value) else ()
        cells = map(_contents, value.__closure__ or ())
        known = [value.__globals__.get(name) for name in names]
        reached = [value.__defaults__, value.__kwdefaults__, *cells, *known]
        return value.__code__, [_state(each, seen, names) for each in reached]
    return [_state(each, seen, names) for each in _held_by(value)] or id(value)


def _held_by(value: Any) -> list[Any]:
    if isinstance(value, tuple | list):
        return list(value)
    if isinstance(value, dict):
        return [*value, *value.values()]
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, type):
        members = [each for base in value.__mro__ for each in vars(base).values()]
        own = [each for base in value.__mro__ if is_users(base) for each in vars(base).values()]
        return own or [m for m in members if isinstance(m, types.FunctionType) and is_users(m)]
    wrapped = [getattr(value, name, None) for name in ("__func__", "fget", "__wrapped__")]
    fields = getattr(value, "__dict__", {}) if _holds_settings(value) else {}
    kind = [type(value)] if _is_edited_live(type(value)) else []
    return [*(each for each in wrapped if each is not None), *fields.values(), *kind]


def _holds_settings(value: Any) -> bool:
    return _is_edited_live(type(value)) or isinstance(value, types.SimpleNamespace)


def _contents(cell: types.CellType) -> Any:
    try:
        return cell.cell_contents
    except ValueError:
        return None


@functools.lru_cache(1024)
def _global_names(code: types.CodeType) -> tuple[str, ...]:
    inner = (each for each in code.co_consts if isinstance(each, types.CodeType))
    return (*code.co_names, *(name for each in inner for name in _global_names(each)))
