"""Values with two derivatives, by autodiff, in forms that suit the size of the work.

XLA compiles a separate loop for each result, and repeats shared arithmetic in each. For small
work that is nearly all the cost, so two of the forms here yield their results from one loop.
"""

import functools
import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlife.numerics.blocks import column_sums
from jaxlife.runtime.effort import computed_once

#: Up to this many coordinates, taking each pair of them apart is the cheaper way.
FEW = 4


class Derivatives(NamedTuple):
    """A function about a point. The derivatives' coordinates are on the last axes."""

    value: Any
    gradient: Any
    hessian: Any

    def plus(self, other: "Derivatives") -> "Derivatives":
        return Derivatives(*map(jnp.add, self, other))

    def negated(self) -> "Derivatives":
        return Derivatives(-self.value, -self.gradient, -self.hessian)

    def after(self, inner: "Derivatives") -> "Derivatives":
        """The chain rule, for this scalar function of the vector that ``inner`` gives."""
        slopes = inner.gradient
        bent = (self.hessian[:, :, None] * slopes[None]).sum(axis=1)
        hessian = slopes[:, :, None] * bent[:, None] + self.gradient[:, None, None] * inner.hessian
        gradient = (self.gradient[:, None] * slopes).sum(axis=0)
        return Derivatives(self.value, gradient, hessian.sum(axis=0))


def expand(function: Callable[[Array], tuple[Array, Any]], point: Array) -> tuple[Derivatives, Any]:
    """Expand a function's first result, a scalar, and pass on its second. Fastest to run."""
    if point.shape == (1,):

        def slope(x: Array) -> tuple[Array, Any]:
            value, rate, extra = jax.jvp(function, (x,), (jnp.ones_like(x),), has_aux=True)
            return rate, (value, extra)

        rate, bend, (value, extra) = jax.jvp(slope, (point,), (jnp.ones_like(point),), has_aux=True)
        return Derivatives(value, rate[None], bend[None, None]), extra

    def gradient(x: Array) -> tuple[Array, Any]:
        (value, extra), vector = jax.value_and_grad(function, has_aux=True)(x)
        return vector, (value, vector, extra)

    hessian, (value, vector, extra) = jax.jacfwd(gradient, has_aux=True)(point)
    return Derivatives(value, vector, (hessian + hessian.T) / 2), extra


def end_to_end(arrays: Any) -> Array:
    """The elements of several arrays as one vector of floats."""
    return jnp.concatenate([jnp.ravel(jnp.asarray(each, float)) for each in arrays])


def _pairs(size: int) -> tuple[list[tuple[int, int]], Any]:
    """Each pair of coordinates once, and the place in that list of each entry of a Hessian."""
    pairs = list(itertools.combinations_with_replacement(range(size), 2))
    places = [[pairs.index((min(i, j), max(i, j))) for j in range(size)] for i in range(size)]
    return pairs, np.array(places)


def _matrix(entries: Any, places: Any) -> Array:
    return jnp.stack([jnp.stack([entries[k] for k in row], axis=-1) for row in places], axis=-2)


def expand_each(function: Callable[[Any], list[Array]], point: Array) -> Derivatives:
    """Expand each of a few cheap scalar functions of a point."""
    size = len(point)
    if size > FEW:

        def slopes(x: Array) -> tuple[Array, Any]:
            jacobian, values = jax.jacrev(lambda y: (jnp.stack(function(y)),) * 2, has_aux=True)(x)
            return jacobian, (values, jacobian)

        hessians, (values, jacobian) = jax.jacfwd(slopes, has_aux=True)(point)
        return Derivatives(values, jacobian, hessians)

    # A lane for the value, one for each slope, and one for each pair of coordinates.
    (pairs, places), unit = _pairs(size), np.eye(size)
    ways = [np.vstack([0 * unit[:1], unit, unit[list(each)]]) for each in zip(*pairs, strict=True)]
    orders = np.repeat([0, 1, 2], [1, size, len(pairs)])

    def lane(x: Array, first: Array, second: Array, order: Array) -> list[Array]:
        along = functools.partial(jax.jvp, function, tangents=(first,))
        (values, slopes), (_, bends) = jax.jvp(lambda y: along((y,)), (x,), (second,))
        return [
            jnp.where(order == 0, value, jnp.where(order == 1, slope, bend))
            for value, slope, bend in zip(values, slopes, bends, strict=True)
        ]

    table = _in_lanes(lane, point, ways, orders)
    return Derivatives(table[0], table[1 : 1 + size].T, _matrix(table[1 + size :], places))


def slopes_of_each(function: Callable[[Any], list[Array]], point: Array) -> tuple[Array, Array]:
    """As ``expand_each``, for the values and their first derivatives alone."""
    size = len(point)
    if size > FEW:
        return jax.jacfwd(lambda x: (jnp.stack(function(x)),) * 2, has_aux=True)(point)[::-1]

    def lane(x: Array, way: Array, is_value: Array) -> list[Array]:
        values, slopes = jax.jvp(function, (x,), (way,))
        return [jnp.where(is_value, v, s) for v, s in zip(values, slopes, strict=True)]

    table = _in_lanes(lane, point, [np.eye(size + 1, size, -1)], np.arange(size + 1) == 0)
    return table[0], table[1:].T


def _in_lanes(lane: Callable[..., list[Array]], point: Array, ways: list[Any], picks: Any) -> Array:
    # Were the point seen to be the same in each lane, XLA would split off what depends on it alone.
    columns = [jnp.broadcast_to(point[:, None], (len(point), len(picks))), *(way.T for way in ways)]
    columns = computed_once([jnp.asarray(column, point.dtype) for column in columns])
    results = jax.vmap(lane, (*[1] * len(columns), 0))(*columns, picks)
    return jnp.stack(computed_once(results), axis=1)


def expand_sum(terms: Callable[..., Array], values: Array, units: Array, rows: int) -> Derivatives:
    """Expand the sum over rows of ``terms(*values)``, which works on each row apart.

    The derivatives are by each value in its own one of ``units``.
    """
    size, (pairs, places) = len(values), _pairs(len(values))
    columns, ways = computed_once(
        [[jnp.broadcast_to(each[i], (rows,)) for i in range(size)] for each in (values, units)]
    )

    def along(function: Callable[..., Any], i: int) -> Callable[..., Any]:
        return lambda *x: jax.jvp(
            lambda moved: function(*x[:i], moved, *x[i + 1 :]), (x[i],), (ways[i],)
        )

    found = {pair: along(along(terms, pair[0]), pair[1])(*columns) for pair in pairs}
    results = [found[0, 0][0][0], *(found[i, i][0][1] for i in range(size))]
    results += [found[pair][1][1] for pair in pairs]
    value, *sums = jax.lax.reduce(
        results,
        [np.zeros((), values.dtype)] * len(results),
        lambda totals, row: [total + term for total, term in zip(totals, row, strict=True)],
        [0],
    )
    return Derivatives(value, jnp.stack(sums[:size]), _matrix(sums[size:], places))


def expand_abreast(terms: Callable[[list[Array]], list[Array]], point: Array) -> Derivatives:
    """Expand the sum over rows of some terms, for each of a batch of points on the last axes.

    The terms have their rows on the first axis. The derivatives' coordinates come first too.
    """
    pairs, places = _pairs(len(point))
    unit = np.eye(len(point), dtype=point.dtype)

    def along(first: Array, second: Array) -> Any:
        def moved(function: Callable[..., Any], x: list[Array], way: Array) -> Any:
            return jax.jvp(function, (x,), ([jnp.full_like(x[0], each) for each in way],))

        (value, slope), (_, bend) = moved(lambda x: moved(terms, x, first), list(point), second)
        return value, slope, bend

    ways: Any = (unit[list(each)] for each in zip(*pairs, strict=True))
    value, slopes, bends = jax.vmap(along, out_axes=(None, 0, 0))(*ways)

    def total(groups: list[Array], *place: Any) -> Any:
        return sum(column_sums(computed_once(group[place])) for group in groups)

    sums = [total(bends, k) for k in range(len(pairs))]
    gradient = jnp.stack([total(slopes, k) for k in places.diagonal()])
    return Derivatives(
        total(value), gradient, jnp.array([[sums[k] for k in row] for row in places])
    )
