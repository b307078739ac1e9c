"""Parts of a float64 kernel that are traced in float32."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike, DTypeLike

from jaxlife.runtime.switch import Switch

Tree = TypeVar("Tree")

_in_float32 = Switch()


def is_float32(dtype: DTypeLike) -> bool:
    """Which of the two precisions a user has named."""
    try:
        name = np.dtype(dtype).name
    except TypeError:
        name = ""
    if name not in ("float32", "float64"):
        raise ValueError(f'dtype must be "float64" or "float32", not {dtype!r}')
    return name == "float32"


@contextmanager
def in_float32(on: bool = True) -> Iterator[None]:
    """Within this, not even a NumPy constant widens what it touches."""
    with _in_float32(on), jax.enable_x64(not on):
        yield


def traces_float32() -> bool:
    return _in_float32.on


def to_float32(tree: Tree) -> Tree:
    """The same values, with each float as a float32."""

    def rounded(leaf: ArrayLike) -> ArrayLike:
        floating = jnp.issubdtype(jax.typeof(leaf).dtype, np.floating)
        return jnp.asarray(leaf).astype(np.float32) if floating else leaf

    return jax.tree.map(rounded, tree)


def drawn_in_float64(draw: Callable[[], Tree]) -> Tree:
    """Random numbers that are those of float64, so that a replication can be done again in it."""
    if not _in_float32.on:
        return draw()
    with in_float32(False):
        return to_float32(draw())
