"""Sums along a column, arranged to suit a CPU's cache and its vector registers."""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.runtime.arrays import Array, PyTree
from jaxlife.runtime.effort import computed_once

_BLOCK = 2**12
# XLA vectorises a reduction up to this length, and takes a longer one a term at a time.
_SHORT = 32


def reduce_rows(
    reduction: Callable[..., Array], terms: Callable[..., PyTree], columns: Sequence[Array]
) -> PyTree:
    """The sum or the maximum of each array in ``terms(*columns)``."""

    def reduced(parts: Sequence[Array]) -> PyTree:
        return jax.tree.map(lambda values: _fold(reduction, values), terms(*parts))

    rows = len(columns[0])
    if columns[0].ndim > 1 or rows < 8 * _BLOCK or rows % _BLOCK or jax.default_backend() != "cpu":
        return reduced(columns)
    return jax.tree.map(reduction, jax.lax.map(reduced, [c.reshape(-1, _BLOCK) for c in columns]))


def sum_blocks(of_block: Callable[[PyTree], PyTree], rows: PyTree) -> PyTree:
    """The sum of a function over blocks of the rows, which lie on each leaf's last axis."""
    length = jax.tree.leaves(rows)[0].shape[-1]
    if length < 4 * _BLOCK or length % _BLOCK or jax.default_backend() != "cpu":
        return of_block(rows)

    def from_row(first: Array) -> PyTree:
        return of_block(
            jax.tree.map(lambda each: jax.lax.dynamic_slice_in_dim(each, first, _BLOCK, -1), rows)
        )

    parts = jax.lax.map(from_row, jnp.arange(0, length, _BLOCK))
    return jax.tree.map(lambda each: each.sum(axis=0), parts)


def column_sums(values: Array) -> Array:
    """Over the first axis."""
    return _fold(jnp.sum, values)


def _fold(reduction: Callable[..., Array], values: Array) -> Array:
    """Reduce over the first axis in short stages."""
    while len(values) > _SHORT and len(values) % 8 == 0:
        layers = next(count for count in (32, 16, 8) if len(values) % count == 0)
        values = computed_once(reduction(values.reshape(layers, -1, *values.shape[1:]), axis=0))
    return computed_once(reduction(values, axis=0))


def running_sum(values: Array) -> Array:
    """The cumulative sum, as products with a small triangle of ones, which vectorise."""
    size = len(values)
    if size <= _SHORT:
        return (values[:, None] * np.tri(size, dtype=bool).T).sum(axis=0)
    within = jax.vmap(running_sum)(jnp.pad(values, (0, -size % 8)).reshape(-1, 8))
    before = jnp.pad(running_sum(within[:, -1])[:-1], (1, 0))
    return (within + before[:, None]).ravel()[:size]


def transposed(table: Array) -> Array:
    """Stored that way round. XLA would otherwise only note the order, and turn it at each use."""
    return computed_once(table.T.ravel()).reshape(table.shape[::-1])


def batching_last(kernel: Callable[..., PyTree]) -> Callable[..., PyTree]:
    """A kernel that, under ``vmap``, gets the batch as each array's last axis.

    Its results must have the batch last too. A sum over rows then adds whole vectors, whereas
    with the batch first it would shuffle each one.
    """
    function = jax.custom_batching.custom_vmap(kernel)

    @function.def_vmap
    def batched(size: int, has_batch: Sequence[PyTree], *arguments: PyTree) -> PyTree:
        def turned(values: Array, varies: bool) -> Array:
            if varies:
                return computed_once(jnp.moveaxis(values, 0, -1))
            return jnp.broadcast_to(values[..., None], (*values.shape, size))

        tables = jax.tree.map(turned, list(arguments), list(has_batch))
        results = jax.tree.map(lambda result: jnp.moveaxis(result, -1, 0), function(*tables))
        return results, jax.tree.map(lambda _: True, results)

    return function
