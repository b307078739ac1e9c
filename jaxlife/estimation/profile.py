"""Likelihood-ratio limits for any smooth function of the parameters.

The likelihood is maximised under a spring that pulls the function toward a goal. Wherever that
settles is exactly on the profile, since no point with the same value of the function can be
higher. So no constraint is solved, and one search on the goal finds the limit.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlife.estimation.newton import minimize
from jaxlife.numerics.precision import Numeric

# Relative to the likelihood's own curvature at its peak.
_STIFFNESS = 10.0


class Limit(NamedTuple):
    """A point on the edge of the likelihood region, or the last one reached inside it."""

    point: Array
    found: Array
    unbounded: Array


class _Search(NamedTuple):
    steps: Array
    goal: Array
    low: Array
    high: Array
    inner: Array
    point: Array
    found: Array


def profile_limit(
    objective: Callable[[Array], Array],
    link: Callable[[Array], Array],
    start: Array,
    lowest: Numeric,
    direction: Array,
    root: Numeric,
    horizon: Numeric,
) -> Limit:
    """Walk from ``start`` until ``2 * (objective - lowest)`` reaches ``root ** 2``.

    ``link`` gives a vector in units of its standard error, and ``direction`` is a unit vector
    among those. A walk that gets ``horizon`` units out has no limit.
    """
    origin = link(start)

    def advance(search: _Search) -> _Search:
        target = origin + search.goal * direction

        def pulled(point: Array) -> tuple[Array, Array]:
            value = objective(point)
            return value + _STIFFNESS / 2 * ((link(point) - target) ** 2).sum(), value

        rest = minimize(pulled, search.inner, extra=jnp.zeros(()), reach=np.inf)
        position, jacobian = link(rest.point), jax.jacfwd(link)(rest.point)
        tension = _STIFFNESS * (target - position)
        value = rest.extra + tension @ jacobian @ rest.last_step
        reached = jnp.sqrt(2 * jnp.maximum(value - lowest, 0.0))
        rate = _STIFFNESS * tension @ jacobian @ rest.covariance @ jacobian.T @ direction / reached
        inside = reached < root
        low = jnp.where(inside, search.goal, search.low)
        high = jnp.where(inside, search.high, search.goal)
        newton = search.goal + (root - reached) / rate
        ceiling = jnp.minimum(high, 3 * low + 3)
        fallback = jnp.where(high < np.inf, (low + high) / 2, ceiling)
        goal = jnp.where((newton > low) & (newton < ceiling), newton, fallback)
        gap = jnp.abs(reached - root)
        found = (rest.decrement < 1e-7) & (
            (gap < 1e-8) | ((gap < 1e-4) & (high - low < 1e-9 * high))
        )
        # Start the next search from this one unless it overshot badly.
        inner = jnp.where(reached < 1.5 * root, rest.point, search.inner)
        return _Search(search.steps + 1, goal, low, high, inner, rest.point, found)

    def searching(search: _Search) -> Array:
        return (
            ~search.found & (search.steps < 70) & ((search.low < horizon) | (search.high < np.inf))
        )

    zero = jnp.zeros(())
    first = _Search(
        zero, zero + root * (1 + 1 / _STIFFNESS), zero, zero + np.inf, start, start, zero > 0
    )
    last = jax.lax.while_loop(searching, advance, first)
    return Limit(
        last.point, last.found, ~last.found & (last.high == np.inf) & (last.low >= horizon)
    )
