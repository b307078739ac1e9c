"""Many integrals over the real line at once, by a trapezoid rule that checks its own error.

Each integrand is given by its log, as a function from nodes shaped (node, integral) to values of
that shape. Gauss-Hermite nodes fail where one side falls off a cliff, as it does for a batch of
survivors. Even nodes do not, once they are close enough, and their partial sums show when they are.
"""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.numerics.derivatives import Derivatives, derivatives_of, with_jacobian
from jaxlife.runtime.arrays import Array, PyTree, Real

LogIntegrand: TypeAlias = Callable[[Array], Array]
#: Of a point, and then of the nodes.
Parametric: TypeAlias = Callable[[Array, Array], Array]

_MOST_NODES, _MOST_PASSES = 12288, 40
# Where an integrand may have several peaks, the first look has so many nodes.
_CLOSE_LOOK = 768
# For a mode, the distances of the points on either side, in steps.
_DIFFERENCES = 1 / np.array([1.0, 8.0, 64.0, 512.0, 512.0])


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Rule:
    """How exact a grid must be."""

    #: In each block, a multiple of 6. Memory grows with this, and not with the number of blocks.
    nodes: int
    #: How far the log of an integrand must have fallen at both ends.
    depth: float
    #: How far every second node, and every third, may disagree with all. Halving a step about
    #: squares the error.
    halves: float
    thirds: float
    #: After a first look, which mostly shows only where the integrands lie.
    least_blocks: int = 1


#: To rounding, as a search needs it.
EXACT = Rule(48, 30.0, 2e-7, 4e-4)
#: The same, from a range that is only a guess.
EXACT_FROM_AFAR = dataclasses.replace(EXACT, nodes=24, least_blocks=2)
#: To about 1e-5, which a sampler's draws cannot tell from exact.
FOR_SAMPLING = Rule(24, 13.0, 1.2e-3, 2e-2)


class Grid(NamedTuple):
    """Even nodes for each integral, in blocks. Nothing here has a derivative."""

    rule: Rule
    start: Array
    step: Array
    blocks: Array
    #: NaN where no grid was fine enough.
    log_integral: Array
    highest_node: Array

    def places(self, block: Array) -> Array:
        return (block * self.rule.nodes + jnp.arange(self.rule.nodes))[:, None]

    def nodes(self, block: Array) -> Array:
        return self.start + self.step * self.places(block)

    def shares(self, values: Array) -> Array:
        """Of each integral, at nodes where its log integrand has these values."""
        counted = values > self.log_integral - 700
        shares = jnp.exp(jnp.where(counted, values - self.log_integral, 0.0)) * self.step
        return jnp.where(counted, shares, 0.0)

    def summed(self, of_nodes: Callable[[Array], PyTree], zeros: PyTree) -> PyTree:
        """Over the blocks. Only forward mode differentiates this."""

        def add(block: Array, sums: PyTree) -> PyTree:
            return jax.tree.map(jnp.add, sums, of_nodes(self.nodes(block)))

        return jax.lax.fori_loop(0, self.blocks, add, zeros)


class _Survey(NamedTuple):
    """What the nodes so far show of each integrand."""

    highest: Array
    highest_node: Array
    #: Relative to the highest, and by the node's place modulo 6.
    sums: Array
    #: The places of the outermost nodes that count.
    first: Array
    last: Array


class _Pass(NamedTuple):
    """The grid that was tried last, and what the next is to be."""

    grid: Grid
    number: Array
    going: Array
    low: Array
    high: Array
    blocks: Array
    highest: Array
    #: The log integrals of a close first look, where those were exact, and else NaN.
    known: Array


def adapted(
    log_integrand: LogIntegrand,
    low: Array,
    high: Array,
    rule: Rule = EXACT,
    several_peaks: bool = False,
) -> Grid:
    """Ranges are widened or narrowed from these, and then refined, until all are exact.

    Whatever ``log_integrand`` closes over must carry no derivative. A coarse look would settle on
    one of ``several_peaks``. A close one finds them all, and a later grid must agree with it or be
    as fine.
    """

    def advance(old: _Pass) -> _Pass:
        low, high, count = old.low, old.high, old.blocks * rule.nodes
        grid = Grid(rule, low, (high - low) / (count - 1), old.blocks, low, low)
        found = _surveyed(log_integrand, grid, old.highest)
        total, possible = found.sums.sum(axis=0), found.highest > -np.inf
        log_integral = found.highest + jnp.log(total * grid.step)
        halves, thirds = found.sums.reshape(3, 2, -1).sum(0), found.sums.reshape(2, 3, -1).sum(0)
        open_low, open_high = found.first == 0, found.last == count - 1
        agree = abs(halves[0] - halves[1]) < rule.halves * total
        agree &= abs(3 * thirds - total).max(axis=0) < rule.thirds * total
        exact = (agree & ~open_low & ~open_high) | ~possible
        coarse = ~exact & ~open_low & ~open_high & (found.last - found.first > 0.7 * count)
        stays, settled, highest = exact, exact.all(), found.highest
        known, blocks = old.known, old.blocks
        if several_peaks:
            missed = abs(log_integral - known) > rule.halves
            exact, coarse, looking = exact & ~missed, coarse | missed, old.number == 0
            stays = jnp.where(looking, ~possible, stays | missed)
            settled, highest = exact.all() & ~looking, jnp.maximum(highest, old.highest)
            known = jnp.where(looking & exact, log_integral, known)
            needed = jnp.where(exact, 0, found.last - found.first + 3).max() / rule.nodes
            blocks = jnp.where(looking, 1 << _exponent_above(needed), blocks)
        lower = jnp.where(open_low, 2 * low - high, low + (found.first - 1) * grid.step)
        higher = jnp.where(open_high, 2 * high - low, low + (found.last + 1) * grid.step)
        blocks = jnp.maximum(jnp.where(coarse.any(), 2 * blocks, blocks), rule.least_blocks)
        return _Pass(
            grid=grid._replace(
                log_integral=jnp.where(exact, log_integral, np.nan), highest_node=found.highest_node
            ),
            number=old.number + 1,
            going=~settled & (blocks * rule.nodes <= _MOST_NODES) & (old.number + 1 < _MOST_PASSES),
            low=jnp.where(stays, low, lower),
            high=jnp.where(stays, high, higher),
            blocks=blocks,
            highest=highest,
            known=known,
        )

    one = jnp.ones((), np.int32)
    blocks = one * (_CLOSE_LOOK // rule.nodes if several_peaks else 1)
    blank = Grid(rule, low, low, one, low, low)
    first = _Pass(blank, 0 * one, one > 0, low, high, blocks, low - np.inf, low + np.nan)
    return jax.lax.while_loop(lambda state: state.going, advance, first).grid


def _exponent_above(blocks: Array) -> Array:
    """Of 2. From such a power, doubling reaches the most blocks that are allowed."""
    return jnp.ceil(jnp.log2(jnp.maximum(blocks, 1))).astype(np.int32)


def _surveyed(log_integrand: LogIntegrand, grid: Grid, highest: Array) -> _Survey:
    def add(block: Array, old: _Survey) -> _Survey:
        nodes, places = grid.nodes(block), grid.places(block)
        values = log_integrand(nodes)
        # Formulas overflow far out. Anywhere else, the partial sums would show the gap.
        values = jnp.where(values < np.inf, values, -np.inf)
        own = values.max(axis=0)
        top = jnp.maximum(old.highest, own)
        level = jnp.where(top > -np.inf, top, 0.0)
        counted = values >= jnp.maximum(level, highest) - grid.rule.depth
        best = jnp.where(values == own, nodes, -np.inf).max(axis=0)
        sums = jnp.exp(values - level).reshape(-1, 6, len(top)).sum(axis=0)
        return _Survey(
            top,
            jnp.where(own > old.highest, best, old.highest_node),
            old.sums * jnp.exp(old.highest - level) + sums,
            jnp.minimum(old.first, jnp.where(counted, places, np.inf).min(axis=0)),
            jnp.maximum(old.last, jnp.where(counted, places, -np.inf).max(axis=0)),
        )

    none = jnp.full_like(grid.start, -np.inf)
    first = _Survey(none, grid.start, jnp.zeros((6, len(none)), none.dtype), -none, none)
    found = jax.lax.fori_loop(0, grid.blocks, add, first)
    # A peak so narrow that these nodes miss what earlier ones saw lies beside the highest.
    place = jnp.round((found.highest_node - grid.start) / grid.step)
    return found._replace(
        first=jnp.minimum(found.first, place), last=jnp.maximum(found.last, place)
    )


def log_integrals(log_integrand: LogIntegrand, grid: Grid) -> Array:
    """The grid's own, with derivatives of every order in forward mode."""

    def of_nodes(nodes: Array) -> Array:
        return grid.shares(log_integrand(nodes)).sum(axis=0)

    return grid.log_integral + jnp.log(grid.summed(of_nodes, jnp.zeros_like(grid.start)))


def total_gradient(log_integrand: Parametric, point: Array, grid: Grid) -> Array:
    """Of the sum of the log integrals, from every second node, and so only to ``halves``.

    That steers a sampler as well, and what it draws depends on the values alone.
    """

    def of_nodes(nodes: Array) -> Array:
        return jax.grad(lambda x: 2 * grid.shares(log_integrand(x, nodes[::2])).sum())(point)

    return grid.summed(of_nodes, jnp.zeros_like(point))


class AtNodes(NamedTuple):
    """What the derivatives of the log integrals need of one block of nodes."""

    shares: Array
    #: Of each log integrand at each node, with the coordinates first.
    gradients: Array
    #: The sum of their Hessians, each times its share.
    hessian: Array


def from_moments(
    at_nodes: Callable[[Array], AtNodes], size: int, grid: Grid
) -> tuple[Derivatives, Array]:
    """Of the sum of the log integrals, and each one's gradient in a column.

    That is the mean gradient of its log integrand. Its Hessian is the mean Hessian, plus the
    variance of the gradient.
    """

    def of_nodes(nodes: Array) -> tuple[Array, Array]:
        shares, gradients, hessian = at_nodes(nodes)
        gradients = jnp.where(shares > 0, gradients, 0.0)
        weighted = gradients * shares
        return weighted.sum(axis=1), hessian + _products(weighted, gradients)

    zeros = jnp.zeros((size, len(grid.start))), jnp.zeros((size, size))
    means, moments = grid.summed(of_nodes, zeros)
    hessian = moments - _products(means, means)
    return Derivatives(grid.log_integral.sum(), means.sum(axis=1), hessian), means


def _products(first: Array, second: Array) -> Array:
    first, second = (each.reshape(len(each), -1) for each in (first, second))
    return jnp.matmul(first, second.T, precision="highest")


def derivatives_of_integrals(
    log_integrand: Parametric, point: Array, grid: Grid
) -> tuple[Derivatives, Array]:
    """``from_moments``, by autodiff alone."""

    def at_nodes(nodes: Array) -> AtNodes:
        values, gradients = with_jacobian(lambda x: log_integrand(x, nodes).ravel(), point)
        shares = grid.shares(values.reshape(nodes.shape))

        def mean(x: Array) -> Array:
            return (jnp.where(shares > 0, log_integrand(x, nodes), 0.0) * shares).sum()

        hessian = derivatives_of(mean, point).hessian
        return AtNodes(shares, gradients.T.reshape(-1, *nodes.shape), hessian)

    return from_moments(at_nodes, len(point), grid)


def modes(log_integrand: LogIntegrand, grid: Grid) -> tuple[Array, Array]:
    """Each integrand's highest point, and minus the second derivative of its log there."""

    def refine(state: tuple[Array, Array], share: Real) -> tuple[tuple[Array, Array], None]:
        width = share * grid.step
        before, here, after = log_integrand(state[0] + width * np.array([[-1.0], [0.0], [1.0]]))
        bend = 2 * here - before - after
        return (state[0] + width * (after - before) / (2 * bend), bend / width**2), None

    return jax.lax.scan(refine, (grid.highest_node, grid.step), _DIFFERENCES)[0]


def drawn(log_integrand: LogIntegrand, grid: Grid, uniforms: Array) -> Array:
    """One draw from each integrand as a density, given two uniform draws for each.

    The rule is exact wherever its nodes begin, so a node of a randomly shifted grid is an exact
    draw.
    """
    grid = grid._replace(start=grid.start + (uniforms[0] - 0.5) * grid.step)

    def add(block: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        below = state[0] + jnp.cumsum(grid.shares(log_integrand(grid.nodes(block))), axis=0)
        return below[-1], state[1] + (below < uniforms[1]).sum(axis=0)

    zeros = jnp.zeros_like(grid.start)
    return grid.start + grid.step * jax.lax.fori_loop(0, grid.blocks, add, (zeros, zeros))[1]
