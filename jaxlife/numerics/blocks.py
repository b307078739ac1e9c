"""Sums over long columns, taken in blocks that stay in a CPU's cache."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxlife.numerics.precision import Floats

_BLOCK = 2**12
_ALIGNMENT = 64


def reduce_rows(
    reduction: Callable[[Array], Array], terms: Callable[..., Any], columns: Sequence[Array]
) -> Any:
    """The sum or the maximum of each array in ``terms(*columns)``."""

    def reduced(parts: Sequence[Array]) -> Any:
        return jax.tree.map(reduction, terms(*parts))

    rows = len(columns[0])
    if rows < 8 * _BLOCK or rows % _BLOCK or jax.default_backend() != "cpu":
        return reduced(columns)
    return jax.tree.map(reduction, jax.lax.map(reduced, [c.reshape(-1, _BLOCK) for c in columns]))


def aligned_zeros(size: int) -> Floats:
    """An array that JAX can use on a CPU without copying it."""
    spare = np.zeros(size + _ALIGNMENT // 8)
    start = -spare.ctypes.data % _ALIGNMENT // 8
    return spare[start : start + size]
