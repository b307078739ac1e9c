"""The scope in which public functions run their kernels."""

import datetime
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import ModuleType
from typing import TypeVar, cast

import jax
import numpy as np

from jaxlife.errors import DataError
from jaxlife.runtime.arrays import Array, Floats, PyTree, Real, Scalar
from jaxlife.runtime.settings import usual_promotion, without_mesh
from jaxlife.runtime.unstable import outside_any_trace

_Leaf = TypeVar("_Leaf")
_HOST_TYPES = float, np.float64, np.ndarray


@contextmanager
def float64_scope() -> Iterator[None]:
    """Compute at once and in float64, even while a caller's function is being traced."""
    with outside_any_trace(), jax.enable_x64(True), usual_promotion(), without_mesh():
        yield


@contextmanager
def host_loop() -> Iterator[None]:
    """For a loop that calls kernels, and itself turns back from any point that overflows."""
    with float64_scope(), np.errstate(all="ignore"):
        yield


def is_traced(*trees: PyTree) -> bool:
    """Whether any leaf is a tracer, so that values cannot be checked or fetched."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def to_host(tree: PyTree) -> PyTree:
    """Turn every leaf into NumPy, floats into float64 and 0-d arrays into scalars."""

    def convert(leaf: Array) -> Array:
        array = np.asarray(leaf)
        return (array.astype(np.float64, copy=False) if array.dtype.kind == "f" else array)[()]

    return jax.tree.map(convert, tree)


def run_kernel(kernel: Callable[..., PyTree], *arguments: PyTree) -> PyTree:
    """Run in float64 and return NumPy; given tracers, stay traceable in their precision."""
    if is_traced(arguments):
        with usual_promotion():
            return kernel(*arguments)
    with float64_scope():
        return to_host(kernel(*widen(arguments)))


def widen(tree: PyTree) -> PyTree:
    """Concrete arguments made ready for a float64 kernel."""
    return jax.tree.map(_widen, tree)


def _widen(leaf: Real) -> Real:
    if getattr(leaf, "dtype", None) == np.float32 or type(leaf) is float:
        return np.array(leaf, np.float64)
    return fresh(leaf)


def fresh(leaf: _Leaf) -> _Leaf:
    """A new view of a NumPy array.

    While a trace holds an array, JAX remembers its conversion by identity, whatever the
    precision. So an array that outlives a call must reach JAX only through a view.
    """
    return cast(_Leaf, leaf.view()) if isinstance(leaf, np.ndarray) else leaf


def refuse_durations(value: object, name: str = "a time") -> None:
    """NumPy would count a duration or a date in nanoseconds, whatever the unit of the data."""
    if type(value) is float or type(value) is int or isinstance(value, jax.Array):
        return
    # A list of durations in nanoseconds would turn into whole numbers as objects.
    cells = np.asarray(value)
    timed = datetime.date, datetime.timedelta, np.datetime64, np.timedelta64
    if cells.dtype.kind in "mM" or (
        cells.dtype == object and any(isinstance(cell, timed) for cell in cells.flat)
    ):
        raise DataError(
            f"{name} must be plain numbers in the unit of the data; divide dates or durations by "
            "your time unit first"
        )


def as_floats(value: object, name: str = "a time") -> Floats:
    """A user's numbers as a float64 array."""
    refuse_durations(value, name)
    return np.asarray(value, float)


def as_real(value: object) -> Scalar:
    """Make a value floating-point without rounding host numbers to JAX's default width."""
    if isinstance(value, jax.Array):
        return value if jax.numpy.issubdtype(value.dtype, np.floating) else value.astype(float)
    if type(value) is float or type(value) is int:
        return float(value)
    if is_traced(value):
        return jax.numpy.asarray(value, dtype=float)
    refuse_durations(value)
    array = np.asarray(value)
    return (array if array.dtype.kind == "f" else array.astype(np.float64))[()]


def plain(value: Real) -> Scalar:
    """A concrete scalar as a Python float, and a tracer as it is."""
    return value if is_traced(value) else float(value)


def array_module(*values: PyTree) -> ModuleType:
    """NumPy for concrete values, which keeps their float64 digits, and JAX for tracers."""
    if all(type(value) in _HOST_TYPES for value in values):
        return np
    return jax.numpy if is_traced(values) else np


def log_of_time(time: Real) -> Array:
    """The log of a time, and -inf with no warning or NaN gradient where it is not positive."""
    xp = array_module(time)
    never = time <= 0
    return xp.where(never, -np.inf, xp.log(xp.where(never, 1.0, time)))
