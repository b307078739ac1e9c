"""Linear algebra for information matrices, whose entries can span many decades."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from scipy.linalg import lapack

from jaxlife.runtime.arrays import Array, Floats, Scalar
from jaxlife.runtime.effort import computed_once
from jaxlife.runtime.precision import array_module

# Up to this size unrolled arithmetic vectorises across a batch; LAPACK would loop over it.
_UNROLLED = 4
#: Below this share of its diagonal, curvature cannot be told from rounding.
SINGULAR = 1e-11


def solve_modified(matrix: Array, vector: Array) -> tuple[Array, Scalar]:
    """Solve with a positive definite stand-in for a symmetric matrix.

    Also returns whether the matrix was positive definite itself, and so went unchanged. Further
    axes hold a batch.
    """
    xp = array_module(matrix, vector)
    if xp is np and vector.ndim == 1 and (solution := _solve_definite(matrix, vector)) is not None:
        return solution, np.True_
    if len(vector) <= _UNROLLED or vector.ndim > 1:
        return _solve_by_pivots(matrix, vector)
    size = xp.sqrt(xp.abs(xp.diag(matrix)))
    size = xp.where(size > 0, size, 1.0)
    values, vectors = xp.linalg.eigh(matrix / xp.outer(size, size))
    rotated = vectors.T @ (vector / size) / xp.maximum(xp.abs(values), SINGULAR)
    return vectors @ rotated / size, values[0] > SINGULAR


def _solve_definite(matrix: Array, right: Array) -> Floats | None:
    """On the host, where LAPACK's own routine takes a tenth of the time of NumPy's wrappers."""
    root, solution, failed = lapack.dposv(matrix, right)
    clear = not failed and (root.diagonal() ** 2 > SINGULAR * matrix.diagonal() + 1e-100).all()
    return solution if clear else None


def _solve_by_pivots(matrix: Array, vector: Array) -> tuple[Array, Array]:
    size, xp = vector.shape[0], array_module(matrix, vector)
    rows = [[matrix[i, j] for j in range(size)] + [vector[i]] for i in range(size)]
    definite: Any = np.True_
    share, least = (1e-5, 1e-18) if matrix.dtype == np.float32 else (SINGULAR, 1e-100)
    for k in range(size):
        floor = share * xp.abs(matrix[k, k]) + least
        definite = definite & (rows[k][k] > floor)
        rows[k][k] = xp.maximum(xp.abs(rows[k][k]), floor)
        for i in range(k + 1, size):
            factor = rows[k][i] / rows[k][k]
            for j in range(i, size + 1):
                rows[i][j] -= factor * rows[k][j]
    solution: dict[int, Array] = {}
    for k in reversed(range(size)):
        known = sum(rows[k][j] * solution[j] for j in range(k + 1, size))
        solution[k] = (rows[k][size] - known) / rows[k][k]
    return xp.stack([solution[k] for k in range(size)]), definite


def invert_definite(matrix: Array) -> Array:
    """The inverse of a positive definite matrix, traced or not."""
    size, xp = matrix.shape[0], array_module(matrix)
    if xp is np:
        inverse = _solve_definite(matrix, np.eye(size))
        return np.full((size, size), np.nan) if inverse is None else inverse
    if size > _UNROLLED and matrix.ndim == 2:
        scale = xp.sqrt(xp.outer(xp.diag(matrix), xp.diag(matrix)))
        return xp.linalg.inv(matrix / scale) / scale
    units = xp.eye(size, dtype=matrix.dtype)
    return xp.stack([_solve_by_pivots(matrix, unit)[0] for unit in units])


def log_volumes(matrices: Array) -> Array:
    """The log of the size of each determinant, by Gram and Schmidt where the matrices are small."""
    xp = array_module(matrices)
    if xp is np or matrices.shape[-1] > _UNROLLED + 1:
        return xp.linalg.slogdet(matrices)[1]
    squares = []
    while matrices.shape[-2]:
        row, matrices = matrices[..., :1, :], matrices[..., 1:, :]
        squares.append((row * row).sum(axis=-1, keepdims=True))
        matrices = computed_once(
            matrices - (matrices * row).sum(axis=-1, keepdims=True) / squares[-1] * row
        )
    return jnp.log(jnp.stack(squares)).sum(axis=(0, -2, -1)) / 2


def product(left: Array, right: Array) -> Array:
    """``left @ right``, for a matrix and a matrix or a vector. Further axes hold a batch."""
    if array_module(left, right) is np:
        return left @ right
    if left.ndim == 2 and len(left) > 4 * _UNROLLED:
        return jnp.matmul(left, right, precision="highest")
    # Written out, small products fuse with their neighbours and vectorise across a batch.
    return ((left if right.ndim < left.ndim else left[:, :, None]) * right[None]).sum(axis=1)


def invert_scaled(matrix: Array) -> Floats:
    """The inverse on the host, with the parameters' units divided out first."""
    size = np.sqrt(np.diagonal(matrix, axis1=-2, axis2=-1))
    scale = size[..., :, None] * size[..., None, :]
    return np.linalg.inv(matrix / scale) / scale
