"""Linear algebra for information matrices, whose entries can span many decades."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlife.numerics.precision import Floats

# Up to this size unrolled arithmetic vectorises across a batch; LAPACK would loop over it.
_UNROLLED = 4
#: Below this share of its diagonal, curvature cannot be told from rounding.
SINGULAR = 1e-11


def solve_modified(matrix: Array, vector: Array) -> tuple[Array, Array]:
    """Solve with a positive definite stand-in for a symmetric matrix.

    Also returns whether the matrix was positive definite itself, and so went unchanged.
    """
    if vector.shape[0] <= _UNROLLED:
        return _solve_by_pivots(matrix, vector)
    size = jnp.sqrt(jnp.abs(jnp.diag(matrix)))
    size = jnp.where(size > 0, size, 1.0)
    values, vectors = jnp.linalg.eigh(matrix / jnp.outer(size, size))
    rotated = vectors.T @ (vector / size) / jnp.maximum(jnp.abs(values), SINGULAR)
    return vectors @ rotated / size, values[0] > SINGULAR


def _solve_by_pivots(matrix: Array, vector: Array) -> tuple[Array, Array]:
    size = vector.shape[0]
    rows = [[matrix[i, j] for j in range(size)] + [vector[i]] for i in range(size)]
    definite = jnp.array(True)
    for k in range(size):
        floor = SINGULAR * jnp.abs(matrix[k, k]) + 1e-100
        definite &= rows[k][k] > floor
        rows[k][k] = jnp.maximum(jnp.abs(rows[k][k]), floor)
        for i in range(k + 1, size):
            factor = rows[k][i] / rows[k][k]
            for j in range(i, size + 1):
                rows[i][j] -= factor * rows[k][j]
    solution: dict[int, Array] = {}
    for k in reversed(range(size)):
        known = sum(rows[k][j] * solution[j] for j in range(k + 1, size))
        solution[k] = (rows[k][size] - known) / rows[k][k]
    return jnp.stack([solution[k] for k in range(size)]), definite


def invert_definite(matrix: Array) -> Array:
    """The inverse of a positive definite matrix, traceable."""
    size = matrix.shape[0]
    if size > _UNROLLED:
        scale = jnp.sqrt(jnp.outer(jnp.diag(matrix), jnp.diag(matrix)))
        return jnp.linalg.inv(matrix / scale) / scale
    return jnp.stack([_solve_by_pivots(matrix, unit)[0] for unit in jnp.eye(size)])


def invert_scaled(matrix: Floats) -> Floats:
    """The inverse on the host, with the parameters' units divided out first."""
    size = np.sqrt(np.diagonal(matrix, axis1=-2, axis2=-1))
    scale = size[..., :, None] * size[..., None, :]
    return np.linalg.inv(matrix / scale) / scale
