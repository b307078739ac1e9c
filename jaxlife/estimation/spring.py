"""The kernels of the profile: a search on the goal of a spring, round Newton's under it.

A kernel's *options* are the positions of the model's values, its coordinates, and the links of
some lives. Which of them to pull is an argument, so one kernel serves limits, bands and regions.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlife.estimation.newton import descend
from jaxlife.models.interface import ScaledModel
from jaxlife.models.quantities import Quantity
from jaxlife.numerics.compiling import kernel
from jaxlife.numerics.derivatives import (
    FEW,
    Expansion,
    end_to_end,
    expand,
    expand_each,
    slopes_of_each,
)
from jaxlife.numerics.precision import Floats, Numeric

# Relative to the likelihood's own curvature at its peak.
_STIFFNESS = 10.0
_WALL = 100.0
_MAX_GOALS = 70


class Aim(NamedTuple):
    """Two places among the options to pull, the two to report, and each life's point."""

    pulled: Numeric
    shown: Numeric
    at: Numeric


class Pull(NamedTuple):
    """The spring draws ``whiten @ (options - origin)`` to a multiple of ``direction``."""

    origin: Numeric
    whiten: Numeric
    direction: Numeric
    #: Minus the highest log-likelihood, the root of the deviance to reach, and the goal beyond
    #: which there is no limit.
    bounds: Numeric


class _Search(NamedTuple):
    steps: Array
    goal: Array
    low: Array
    high: Array
    inner: Array
    point: Array
    found: Array


def _pulled(lives: tuple[Quantity, ...], model: ScaledModel, aim: Aim, point: Array) -> list[Array]:
    links = []
    if lives:
        life = model.distribution(model.values(point))
        links = [model.link(each, life, aim.at[i]) for i, each in enumerate(lives)]
    return _chosen([*model.positions(point), *_apart(point), *links], aim.pulled)


def _apart(point: Array) -> list[Array]:
    return list(point) if len(point) <= FEW else [point]


def _chosen(options: list[Array], places: Array) -> list[Array]:
    if any(map(jnp.ndim, options)):
        return list(end_to_end(options)[places])

    # Among scalars, selecting lets XLA compute all in one loop.
    def pick(place: Array) -> Array:
        numbered = enumerate(options)
        return functools.reduce(
            lambda so_far, o: jnp.where(place == o[0], o[1], so_far), numbered, options[0]
        )

    return [pick(place) for place in places]


def _walled(model: ScaledModel, point: Array) -> list[Array]:
    return [] if model.horizons is None else model.positions(point)


def leans_on_wall(moved: Floats, horizons: Floats) -> bool:
    """Whether the wall pushes back noticeably at these distances from the peak."""
    return bool(3 * _WALL * np.maximum(np.abs(moved) - horizons, 0.0).max() ** 2 > 0.05)


@kernel(static=1)
def bearings(lives: tuple[Quantity, ...], model: ScaledModel, aim: Aim, point: Array) -> Array:
    """For each of the two pulled options, its value and then its slopes."""
    values, slopes = slopes_of_each(functools.partial(_pulled, lives, model, aim), point)
    return jnp.column_stack([values, slopes])


@kernel(static=1)
def walk(
    lives: tuple[Quantity, ...], model: ScaledModel, aim: Aim, pull: Pull, peak: Array, start: Array
) -> Array:
    """End to end: found, unbounded, the shown values, the parameters, and the positions' moves."""
    lowest, root, horizon = pull.bounds
    home = jnp.array(_walled(model, peak))

    def measures(point: Array) -> list[Array]:
        return [*_pulled(lives, model, aim, point), *_walled(model, point)]

    def costs(target: Array, measured: Array) -> tuple[Array, tuple[Array, Array]]:
        """The spring's energy, with soft walls that stop a nuisance parameter running away."""
        position, wall = pull.whiten @ (measured[:2] - pull.origin), jnp.zeros(())
        if model.horizons is not None:
            beyond = jnp.maximum(jnp.abs(measured[2:] - home) - model.horizons, 0.0)
            wall = _WALL * (beyond**3).sum()
        return wall + _STIFFNESS / 2 * ((position - target) ** 2).sum(), (wall, position)

    def expansion(target: Array, point: Array) -> tuple[Expansion, Array]:
        depth, measured = model.expansion(point).negated(), expand_each(measures, point)
        cost, (wall, position) = expand(functools.partial(costs, target), measured.value)
        extra = end_to_end([depth.value + wall, position, pull.whiten @ measured.gradient[:2]])
        return depth.plus(cost.after(measured)), extra

    def advance(search: _Search) -> _Search:
        target, blank = search.goal * pull.direction, jnp.zeros(3 + 2 * len(start))
        rest = descend(
            functools.partial(expansion, target), search.inner, extra=blank, reach=np.inf
        )
        jacobian = rest.extra[3:].reshape(2, -1)
        last_move = jacobian @ rest.last_step
        tension = _STIFFNESS * (target - rest.extra[1:3] - last_move)
        value = jnp.where(rest.value < np.inf, rest.extra[0] + tension @ last_move, np.nan)
        reached = jnp.sqrt(2 * jnp.maximum(value - lowest, 0.0))
        give = jacobian @ rest.covariance @ jacobian.T @ pull.direction
        inside = reached < root
        low = jnp.where(inside, search.goal, search.low)
        high = jnp.where(inside, search.high, search.goal)
        newton = search.goal + (root - reached) * reached / (_STIFFNESS * tension @ give)
        ceiling = jnp.minimum(high, 3 * low + 3)
        fallback = jnp.where(high < np.inf, (low + high) / 2, ceiling)
        goal = jnp.where((newton > low) & (newton < ceiling), newton, fallback)
        gap = jnp.abs(reached - root)
        close = (gap < 1e-8) | ((gap < 1e-4) & (high - low < 1e-9 * high))
        # Start the next search from this one unless it overshot badly.
        inner = jnp.where(reached < 1.5 * root, rest.point, search.inner)
        found = (rest.decrement < 1e-7) & close
        return _Search(search.steps + 1, goal, low, high, inner, rest.point, found)

    def searching(search: _Search) -> Array:
        open_ended = (search.low < horizon) | (search.high < np.inf)
        return ~search.found & (search.steps < _MAX_GOALS) & open_ended

    zero = jnp.zeros(())
    first = _Search(zero, root * (1 + 1 / _STIFFNESS), zero, zero + np.inf, start, start, zero > 0)
    last = jax.lax.while_loop(searching, advance, first)
    unbounded = ~last.found & (last.high == np.inf) & (last.low >= horizon)
    values = model.values(last.point)
    reports = [each.value(model.distribution(values), aim.at[i]) for i, each in enumerate(lives)]
    shown = _chosen([*values, *_apart(last.point), *reports], aim.shown)
    moved = jnp.array(_walled(model, last.point)) - home
    return end_to_end([last.found, unbounded, *shown, end_to_end(values)[: len(start)], moved])
