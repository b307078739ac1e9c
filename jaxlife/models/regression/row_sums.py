"""A regression's log-likelihood and its derivatives, from each row's by its own few links.

Autodiff then works on as many directions as the family has parameters, however many the slopes.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxlife.numerics.derivatives import Derivatives
from jaxlife.runtime.effort import computed_once

_BLOCK = 2**12


def expand_rows(
    terms: Callable[[list[Array], Any], Array],
    links: Callable[[Any], tuple[list[Array], list[Array]]],
    rows: Any,
) -> Derivatives:
    """Expand the sum of ``terms(each row's links, rows)``, where every leaf ends in the rows.

    ``links(rows)`` gives those, and for each the columns that it is a combination of. The
    derivatives are by the combinations' coefficients, laid end to end.
    """

    def of_block(block: Any) -> Derivatives:
        values, columns = links(block)
        value, slopes, bends = _by_links(lambda each: terms(each, block), computed_once(values))
        gradient = jnp.concatenate(
            [(c * slope).sum(axis=1) for c, slope in zip(columns, slopes, strict=True)]
        )
        blocks: list[list[Any]] = [[None] * len(columns) for _ in columns]
        for i, first in enumerate(columns):
            for j, second in enumerate(columns[: i + 1]):
                blocks[i][j] = jnp.matmul(first * bends[i][j], second.T, precision="highest")
                blocks[j][i] = blocks[i][j].T
        return Derivatives(value.sum(), gradient, jnp.block(blocks))

    return sum_blocks(of_block, rows)


def sum_blocks(of_block: Callable[[Any], Any], rows: Any) -> Any:
    """The sum of a function over blocks of the rows that fit a CPU's cache."""
    length = jax.tree.leaves(rows)[0].shape[-1]
    if length < 4 * _BLOCK or length % _BLOCK or jax.default_backend() != "cpu":
        return of_block(rows)

    def from_place(first: Array) -> Derivatives:
        cut = functools.partial(
            jax.lax.dynamic_slice_in_dim, start_index=first, slice_size=_BLOCK, axis=-1
        )
        return of_block(jax.tree.map(cut, rows))

    parts = jax.lax.map(from_place, jnp.arange(0, length, _BLOCK))
    return jax.tree.map(lambda each: each.sum(axis=0), parts)


def _by_links(terms: Callable[[list[Array]], Array], links: list[Array]) -> tuple[Array, Any, Any]:
    """Each row's term, its slope by each link, and its second derivative by each pair."""

    def slopes(values: list[Array]) -> tuple[list[Array], Array]:
        found, pull_back = jax.vjp(terms, values)
        return pull_back(jnp.ones_like(found))[0], found

    def along(direction: Array) -> Any:
        moves = [
            jnp.broadcast_to(move, link.shape) for move, link in zip(direction, links, strict=True)
        ]
        return jax.jvp(slopes, (links,), (moves,), has_aux=True)

    first, second, value = jax.vmap(along, out_axes=(None, 0, None))(jnp.eye(len(links)))
    return computed_once((value, first, second))
