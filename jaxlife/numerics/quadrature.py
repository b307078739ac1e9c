"""Quadrature rules over the log of the cumulative hazard.

On that axis every family has the same density, and the integrands of the information are
smooth, so Gauss-Legendre panels converge quickly.
"""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxlife.runtime.arrays import Array
from jaxlife.runtime.precision import array_module

_gauss = functools.cache(np.polynomial.legendre.leggauss)
_SIZE = 16
_TAIL_STEP = 1 / 8
_TAIL_GRID = np.arange(-3.75, 17.0, _TAIL_STEP)
# Distances from 1e-20 to 2e7: as the shape nears 2, a threshold's integrand decays very slowly.
_TAIL_DISTANCES = np.exp(_TAIL_GRID - np.exp(-_TAIL_GRID))
_TAIL_WEIGHTS = _TAIL_STEP * _TAIL_DISTANCES * (1 + np.exp(-_TAIL_GRID))


class Rule(NamedTuple):
    """Nodes and weights; a weight is zero in a panel of no width."""

    nodes: Array
    weights: Array
    #: Of its panels, which hold the last of the nodes.
    edges: Array | None = None


def panels(edges: Array, size: int = _SIZE) -> Rule:
    """With ``size`` nodes between each two edges. Those ascend along the first axis."""
    nodes, weights = (each.reshape(1, -1, *[1] * (edges.ndim - 1)) for each in _gauss(size))
    start, half = edges[:-1, None], (edges[1:, None] - edges[:-1, None]) / 2
    flat = size * (len(edges) - 1), *edges.shape[1:]
    return Rule((start + half * (1 + nodes)).reshape(flat), (half * weights).reshape(flat), edges)


def panels_with_tail(edges: Array) -> Rule:
    """A rule from minus infinity to the last edge. The farthest node comes first."""
    xp, body = array_module(edges), panels(edges)
    return Rule(
        xp.concatenate([edges[0] - _TAIL_DISTANCES[::-1], body.nodes]),
        xp.concatenate([_TAIL_WEIGHTS[::-1], body.weights]),
        edges,
    )


def interpolated(rule: Rule, values: Array, points: Array) -> Array:
    """A smooth function at other points, from its values at a rule's nodes. Traceable."""
    edges, nodes, size = jnp.asarray(rule.edges), jnp.asarray(rule.nodes), _SIZE
    tail, points = len(nodes) - size * (len(edges) - 1), jnp.minimum(points, edges[-1])
    panel = jnp.clip(jnp.searchsorted(edges, points) - 1, 0, len(edges) - 2)
    width = edges[panel + 1] - edges[panel]
    place = jnp.clip(2 * (points - edges[panel]) / jnp.where(width > 0, width, 1.0) - 1, -1, 1)
    series = values[tail:].reshape(-1, size) @ np.linalg.inv(np.vander(_gauss(size)[0])).T
    inside = jnp.polyval(series[panel].T, place)
    return jnp.where(points > edges[0], inside, jnp.interp(points, nodes[:tail], values[:tail]))


def half_line_rule() -> Rule:
    """A double-exponential rule from 0 on, for what falls at a rate between about 0.25 and 100."""
    step = 0.135
    grid = 4.85 - step * np.arange(62)
    nodes = np.exp(grid - np.exp(-grid))
    return Rule(nodes, step * nodes * (1 + np.exp(-grid)))
