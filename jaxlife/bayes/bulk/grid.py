"""Posterior percentiles by quadrature, for up to three parameters.

The rule is the trapezoidal one, on axes that are whitened and stretched by a sinh to reach the
tails. It is very exact for smooth integrands, but the chance that a figure lies below a value is
the integral of a step. So the step is smoothed over a few cells by a kernel whose first moments
vanish, which keeps the rule's accuracy whichever way the figure's contours cross the grid.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from numpy.polynomial import Polynomial

from jaxlife.bayes.bulk import expectations
from jaxlife.bayes.bulk.figures import Figures
from jaxlife.bayes.bulk.members import Member
from jaxlife.data.lifetimes import Lifetimes
from jaxlife.numerics import vector_log
from jaxlife.runtime.arrays import Array, Floats, PyTree
from jaxlife.runtime.compiling import cached_jit
from jaxlife.runtime.effort import Effort, computed_once

# The kernel's half-width in cells, and the order of its first moment that is not 0.
_RADIUS, _ORDER = 4.0, 8
_MOST_STEPS, _CLOSE = 40, 5e-4
# In standard deviations: how far the nodes are about evenly spaced.
_EVEN = 2.0
# The steps so far, the values, their brackets' ends, and the largest last move.
_Search: TypeAlias = tuple[Array, Array, Array, Array, Array]


class GridRule(NamedTuple):
    """The nodes on each axis, and how many standard deviations they reach."""

    nodes: int
    reach: float


#: By the number of parameters. A member that one rule cannot settle goes on to the next.
RULES = {
    1: (GridRule(96, 60.0), GridRule(1024, 3000.0)),
    2: (GridRule(32, 12.0), GridRule(80, 50.0), GridRule(256, 2000.0)),
    3: (GridRule(32, 12.0), GridRule(64, 30.0), GridRule(112, 100.0)),
}


@functools.cache
def _smooth_step() -> tuple[list[float], list[float]]:
    """The kernel on [-1, 1], and its integral from 0 divided by x, as polynomials in x²."""
    square, size = Polynomial([0.0, 0.0, 1.0]), _ORDER // 2
    parts = [(1 - square) ** 4 * square**k for k in range(size)]
    moments = [[2 * (part * square**k).integ()(1.0) for part in parts] for k in range(size)]
    weights = np.linalg.inv(moments)[:, 0]
    bump = sum((w * part for w, part in zip(weights, parts, strict=True)), Polynomial([0.0]))
    return bump.coef[::2].tolist(), bump.integ().coef[1::2].tolist()


def _horner(coefficients: list[float], x: Array) -> Array:
    return functools.reduce(lambda total, c: total * x + c, coefficients[::-1], jnp.zeros_like(x))


@functools.cache
def nodes_of(rule: GridRule, size: int) -> tuple[Floats, Floats, Floats]:
    """The nodes in columns, the log of their weights, and which of them lie at an edge."""
    steps = np.linspace(-1, 1, rule.nodes) * np.arcsinh(rule.reach / _EVEN)
    places = np.indices((rule.nodes,) * size).reshape(size, -1)
    edge = ((places == 0) | (places == rule.nodes - 1)).any(axis=0)
    return _EVEN * np.sinh(steps)[places], np.log(np.cosh(steps))[places].sum(axis=0), 1.0 * edge


def _total(values: Array) -> Array:
    """Over the last axis, in short stages, which vectorise."""
    while values.shape[-1] > 32 and values.shape[-1] % 4 == 0:
        layers = next(count for count in (32, 16, 8, 4) if values.shape[-1] % count == 0)
        values = computed_once(values.reshape(*values.shape[:-1], layers, -1).sum(axis=-2))
    return values.sum(axis=-1)


@cached_jit(static=3, effort=Effort.TUNED)
def integrate(
    rule: GridRule,
    together: int,
    nodes_at_once: int,
    build: Partial,
    figures: Figures,
    grid: tuple[Array, Array, Array],
    members: Lifetimes | Member,
    centres: Array,
    covariances: Array,
) -> Array:
    """For each member, a column: the figures' percentiles and expectations, and an error bound."""
    nodes, log_weights, edge = grid

    def of_member(given: tuple[Lifetimes | Member, Array, Array]) -> Array:
        arrays, centre, covariance = given
        member = build(arrays)

        def at_node(point: Array) -> tuple[Array, Array]:
            return member.density.log_density(point), figures.values(member, point)

        # Upper triangular, so that the first coordinate's long tail drags no other along.
        basis = jnp.linalg.cholesky(covariance[::-1, ::-1])[::-1, ::-1]
        points = centre[:, None] + (basis[..., None] * nodes).sum(axis=1)
        heights, values = _at_each(at_node, points, nodes_at_once)
        heights = computed_once(jnp.where(jnp.isfinite(heights), heights + log_weights, -np.inf))
        mass = computed_once(jnp.exp(heights - heights.max()))
        mass = computed_once(mass / _total(mass))
        shape = (rule.nodes,) * len(centre)
        found, error = _percentiles(mass, figures.linked(values), figures.shares, shape)
        # A tail that falls slowly can hold many times what its last cells do.
        beyond = 10 * _total(mass * edge) / jnp.sqrt(figures.shares[0] * figures.shares[-1])
        further = expectations.on_grid(member, figures, points, mass, edge, values, found)
        return jnp.concatenate([found.ravel(), further, (error + beyond)[None]])

    return jax.lax.map(of_member, (members, centres, covariances), batch_size=together).T


def _at_each(
    function: Callable[[Array], tuple[Array, Array]], points: Array, at_once: int
) -> tuple[Array, Array]:
    """With the points in columns, and so many at a time."""
    spread = jax.vmap(function, 1, (0, 1))
    if at_once >= (count := points.shape[1]):
        return computed_once(spread(computed_once(points)))
    blocks = points.reshape(len(points), -1, at_once).swapaxes(0, 1)
    heights, values = jax.lax.map(spread, blocks)
    return heights.ravel(), values.swapaxes(0, 1).reshape(-1, count)


def _percentiles(
    mass: Array, links: Array, shares: Floats, shape: tuple[int, ...]
) -> tuple[Array, Array]:
    """And how far every other node disagrees, in standard deviations of a single draw's verdict."""
    links = jnp.clip(jnp.nan_to_num(links), -1e100, 1e100)
    middle = links[:, jnp.argmax(mass)][:, None]
    unit = (
        _total(mass * jnp.minimum(abs(links - middle), 1e3 * (1 + abs(middle))))[:, None] + 1e-100
    )
    # Even a link can grow exponentially along an axis, and the smoothing needs a steady pace.
    ratio = (links - middle) / (2 * unit)
    levels = computed_once(jnp.sign(ratio) * vector_log.log(abs(ratio) + jnp.sqrt(1 + ratio**2)))
    table = levels.reshape(-1, *shape)
    slopes = sum(jnp.asarray(jnp.gradient(table, axis=axis + 1)) ** 2 for axis in range(len(shape)))
    sharpness = computed_once(1 / (_RADIUS * jnp.sqrt(jnp.reshape(slopes, levels.shape)) + 1e-100))

    def below(value: Array, mass: Array, levels: Array, sharpness: Array) -> tuple[Array, Array]:
        x = jnp.clip((value[..., None] - levels[:, None]) * sharpness[:, None], -1.0, 1.0)
        bump, step = (_horner(each, x * x) for each in _smooth_step())
        density = jnp.where(abs(x) < 1, bump * sharpness[:, None], 0.0)
        return 0.5 + _total(mass * x * step), _total(mass * density)

    def advance(carry: PyTree) -> PyTree:
        steps, value, low, high, _ = carry
        chance, density = below(value, mass, levels, sharpness)
        low, high = jnp.where(chance < shares, value, low), jnp.where(chance < shares, high, value)
        trial = value + jnp.clip((shares - chance) / density, -1.0, 1.0)
        outward = value + jnp.where(chance < shares, 1.0, -1.0)
        halved = jnp.where(jnp.isfinite(low + high), (low + high) / 2, outward)
        # A step to an end of the bracket could go to and fro for ever.
        inside = ((trial > low + _CLOSE) & (trial < high - _CLOSE)) | (
            abs(trial - value) < 2 * _CLOSE
        )
        moved = jnp.where(inside, trial, halved)
        return steps + 1, moved, low, high, abs(moved - value).max()

    mean = _total(mass * levels)[:, None]
    deviation = jnp.sqrt(_total(mass * (levels - mean) ** 2))[:, None]
    start = mean + deviation * jax.scipy.special.ndtri(shares)
    value = jax.lax.while_loop(
        lambda carry: (carry[0] < _MOST_STEPS) & (carry[4] > 2 * _CLOSE),
        advance,
        (jnp.array(0), start, start - np.inf, start + np.inf, jnp.array(np.inf)),
    )[1]

    def thinned(values: Array) -> Array:
        every_other: PyTree = (..., *[slice(None, None, 2)] * len(shape))
        return values.reshape(*values.shape[:-1], *shape)[every_other].reshape(
            *values.shape[:-1], -1
        )

    few = thinned(mass)
    chance = below(value, few / _total(few), thinned(levels), thinned(sharpness) / 2)[0]
    error = (jnp.abs(chance - shares) / jnp.sqrt(shares * (1 - shares))).max()
    return middle + 2 * unit * jnp.sinh(value), error
