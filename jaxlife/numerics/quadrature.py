"""Quadrature rules over the log of the cumulative hazard.

On that axis every family has the same density, and the integrands of the information are
smooth, so Gauss-Legendre panels converge quickly.
"""

from typing import NamedTuple

import numpy as np

from jaxlife.numerics.precision import Numeric, array_module

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_TAIL_STEP = 1 / 8
_TAIL_GRID = np.arange(-3.75, 17.0, _TAIL_STEP)
# Distances from 1e-20 to 2e7: as the shape nears 2, a threshold's integrand decays very slowly.
_TAIL_DISTANCES = np.exp(_TAIL_GRID - np.exp(-_TAIL_GRID))
_TAIL_WEIGHTS = _TAIL_STEP * _TAIL_DISTANCES * (1 + np.exp(-_TAIL_GRID))


class Rule(NamedTuple):
    """Nodes and weights; a weight is zero in a panel of no width."""

    nodes: Numeric
    weights: Numeric


def panels(edges: Numeric) -> Rule:
    """A rule from the first of the ascending edges to the last."""
    start, half = edges[:-1, None], (edges[1:, None] - edges[:-1, None]) / 2
    return Rule((start + half * (1 + _NODES[None])).ravel(), (half * _WEIGHTS[None]).ravel())


def panels_with_tail(edges: Numeric) -> Rule:
    """A rule from minus infinity to the last edge. The farthest node comes first."""
    xp, body = array_module(edges), panels(edges)
    return Rule(
        xp.concatenate([edges[0] - _TAIL_DISTANCES[::-1], body.nodes]),
        xp.concatenate([_TAIL_WEIGHTS[::-1], body.weights]),
    )
