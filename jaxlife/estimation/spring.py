"""The kernels of the profile: a search on the goal of a spring, round Newton's under it.

A kernel's *options* are the positions of the model's values, its coordinates, and the links of
some lives. Which of them to pull is an argument, so one kernel serves limits, bands and regions.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlife.estimation.adjustment import Scores, largest_adjustment, log_ratio, scores_at
from jaxlife.estimation.newton import descend
from jaxlife.models.interface import ScaledModel
from jaxlife.models.quantities import Quantity
from jaxlife.models.status import Status
from jaxlife.numerics.derivatives import (
    FEW,
    Derivatives,
    end_to_end,
    expand,
    expand_each,
    slopes_of_each,
)
from jaxlife.runtime.compiling import cached_jit
from jaxlife.runtime.precision import Numeric

# Relative to the likelihood's own curvature at its peak.
_STIFFNESS = 10.0
_WALL = 100.0
_MOST_STEPS = 150
#: With more than this of the log-likelihood walled off, a limit would be the wall's own.
MOST_WALLED_OFF = 0.5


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
    #: An ``Orders`` as one array.
    orders: Numeric


class Orders(NamedTuple):
    """What a walk is to do. Goals and positions are multiples of the direction."""

    #: Minus the highest log-likelihood, and the root of the deviance to reach.
    lowest: Numeric
    root: Numeric
    #: The goal beyond which there is no limit.
    horizon: Numeric
    #: The first goal, unless the start lies beyond it.
    first: Numeric
    #: A limit is known here, so a branch that leaves the region before it is given up.
    floor: Numeric = -np.inf
    goals: Numeric = 50
    #: To reach the root with r*: the log determinant of the observed information at the peak.
    log_curvature: Numeric = np.nan


class Ending(NamedTuple):
    """The numbers that a walk's result begins with."""

    found: Numeric
    unbounded: Numeric
    collapsed: Numeric
    converged: Numeric
    #: The signed root of the deviance, with no adjustment.
    root: Numeric
    #: How much higher the likelihood would go but for the walls, by extrapolation.
    walled_off: Numeric
    goal: Numeric
    position: Numeric
    #: The farthest position that is known to lie within the limit.
    within: Numeric


class Rest(NamedTuple):
    """Where the likelihood and the spring balance."""

    point: Array
    position: Array
    root: Array
    #: The slopes of the position and of the root in the goal.
    give: Array
    rise: Array
    #: Whether it is a proper minimum, and whether at least there is little left to gain.
    converged: Array
    settled: Array
    walled_off: Array
    #: Of the first pulled option, and of all that was minimised.
    gradient: Array
    hessian: Array

    @property
    def on_edge(self) -> Array:
        """Whether another parameter has gone to an end of its range, as a fraction does to 1."""
        return self.settled & (~self.converged | (self.walled_off > 0))

    @classmethod
    def at(cls, point: Array) -> "Rest":
        """A blank to begin a loop with."""
        zero, never = jnp.zeros(()), jnp.array(False)
        return cls(
            point, zero, zero, zero, zero, never, never, zero, 0 * point, jnp.outer(point, point)
        )


class _Search(NamedTuple):
    steps: Array
    goal: Array
    low: Array
    high: Array
    inner: Array
    within: Array
    last: Rest
    last_goal: Array
    #: r* less r as it last was off an edge, and its slope in r.
    adjustment: Array
    bend: Array
    at_peak: Scores | None
    met_edge: Array
    found: Array
    beaten: Array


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


@cached_jit(static=1)
def bearings(lives: tuple[Quantity, ...], model: ScaledModel, aim: Aim, point: Array) -> Array:
    """For each of the two pulled options, its value and then its slopes."""
    values, slopes = slopes_of_each(functools.partial(_pulled, lives, model, aim), point)
    return jnp.column_stack([values, slopes])


def balance(
    measures: Callable[[Array], list[Array]],
    model: ScaledModel,
    pull: Pull,
    home: Array,
    lowest: Numeric,
    goal: Array,
    start: Array,
    max_steps: Numeric = _MOST_STEPS,
) -> Rest:
    """Descend under the spring. ``measures`` gives the two pulled options, then the walled ones."""
    target = goal * pull.direction

    def costs(measured: Array) -> tuple[Array, tuple[Array, Array, Array]]:
        """The spring's energy, with soft walls that stop a nuisance parameter running away."""
        position, wall = pull.whiten @ (measured[:2] - pull.origin), jnp.zeros(())
        walled_off = wall
        if len(home) and model.horizons is not None:
            moved = jnp.abs(measured[2:] - home)
            beyond = jnp.maximum(moved - model.horizons, 0.0)
            # Families near their limits as the inverse of a distance, or faster.
            wall, walled_off = _WALL * (beyond**3).sum(), 3 * _WALL * (beyond**2 * moved).sum()
        return wall + _STIFFNESS / 2 * ((position - target) ** 2).sum(), (
            wall,
            walled_off,
            position,
        )

    def expansion(point: Array) -> tuple[Derivatives, Array]:
        depth, measured = model.expansion(point).negated(), expand_each(measures, point)
        cost, (wall, *others) = expand(costs, measured.value)
        extra = end_to_end([depth.value + wall, *others, pull.whiten @ measured.gradient[:2]])
        return depth.plus(cost.after(measured)), extra

    blank = jnp.zeros(4 + 2 * len(start))
    rest = descend(expansion, start, extra=blank, reach=np.inf, max_steps=max_steps)
    jacobian, walled_off = rest.extra[4:].reshape(2, -1), rest.extra[1]
    last_move = jacobian @ rest.last_step
    position = rest.extra[2:4] + last_move
    tension = _STIFFNESS * (target - position)
    value = jnp.where(rest.value < np.inf, rest.extra[0] + tension @ last_move, np.nan)
    value -= jnp.minimum(walled_off, MOST_WALLED_OFF)
    root = jnp.sqrt(2 * jnp.maximum(value - lowest, 0.0)) * jnp.where(goal < 0, -1.0, 1.0)
    give = _STIFFNESS * jacobian @ rest.covariance @ jacobian.T @ pull.direction
    return Rest(
        rest.point,
        position @ pull.direction,
        root,
        give @ pull.direction,
        tension @ give / root,
        rest.status == Status.CONVERGED.value,
        rest.decrement < 1e-6,
        walled_off,
        jacobian[0],
        rest.hessian,
    )


def first_goal(root: Numeric) -> Numeric:
    """The goal that reaches a root, where the likelihood is a parabola."""
    return root * (1 + 1 / _STIFFNESS)


def adjustment_at(
    model: ScaledModel, at_peak: Scores, log_curvature: Array, here: Scores, rest: Rest
) -> Array:
    """r* less r. It is NaN so near the peak that rounding would decide it.

    The formula needs a level point. On an edge it would grow without bound, so r stands as it is.
    """
    log_u = log_ratio(model, at_peak, log_curvature, here, rest.gradient, rest.hessian)
    level = jnp.where(abs(rest.root) > 1e-3, (log_u - jnp.log(abs(rest.root))) / rest.root, np.nan)
    most = largest_adjustment(model, len(rest.point))
    return jnp.where(rest.on_edge, 0.0, jnp.clip(level, -most, most))


@cached_jit(static=2)
def walk(
    lives: tuple[Quantity, ...],
    can_adjust: bool,
    model: ScaledModel,
    aim: Aim,
    pull: Pull,
    peak: Array,
    start: Array,
) -> Array:
    """End to end: an ``Ending``, the shown values, the parameters, the last point, the last inner
    one, and the positions' moves.
    """
    orders, home = Orders(*pull.orders), jnp.array(_walled(model, peak))
    adjusting = can_adjust & ~jnp.isnan(orders.log_curvature)

    def measures(point: Array) -> list[Array]:
        return [*_pulled(lives, model, aim, point), *_walled(model, point)]

    def adjusted(search: _Search, rest: Rest) -> tuple[Array, Scores | None]:
        assert search.at_peak is not None
        here = scores_at(model, rest.point)
        at_peak = jax.tree.map(
            functools.partial(jnp.where, search.steps == 0), here, search.at_peak
        )
        return adjustment_at(model, at_peak, orders.log_curvature, here, rest), at_peak

    def plain(search: _Search, rest: Rest) -> tuple[Array, Scores | None]:
        return jnp.zeros(()), search.at_peak

    def advance(search: _Search) -> _Search:
        # The opening only looks, at the peak's scores or at the start's position. That spares
        # compiling the model twice.
        opening, goal = search.steps == 0, search.goal
        begin = jnp.where(opening & adjusting, peak, search.inner)
        steps = jnp.where(opening, 1, _MOST_STEPS)
        rest = balance(measures, model, pull, home, orders.lowest, goal, begin, steps)
        fresh, at_peak = (
            jax.lax.cond(adjusting, adjusted, plain, search, rest)
            if can_adjust
            else plain(search, rest)
        )
        known, apart = jnp.isfinite(fresh) & ~opening, rest.root - search.last.root
        adjustment = jnp.where(known & ~rest.on_edge, fresh, search.adjustment)
        secant = jnp.clip((adjustment - search.adjustment) / apart, -0.8, 4.0)
        bend = jnp.where(known & (search.steps > 1) & (abs(apart) > 1e-5), secant, search.bend)
        short = orders.root - rest.root - jnp.where(rest.on_edge, 0.0, adjustment)
        inside = (short > 0) & ~opening
        low = jnp.where(inside, goal, search.low)
        high = jnp.where(inside | opening, search.high, goal)
        # On a ridge to infinity the Hessian says little, and the root has fewer digits.
        rise = jnp.where(
            rest.converged | (search.steps < 2), rest.rise, apart / (goal - search.last_goal)
        )
        newton = goal + short / (1 + bend) / rise
        ceiling = jnp.minimum(high, 3 * jnp.maximum(low, 0.0) + 3)
        bottom = jnp.where(low > -np.inf, low, high - 3)
        fallback = jnp.where(high < np.inf, (bottom + high) / 2, ceiling)
        goal = jnp.where((newton > bottom) & (newton < ceiling), newton, fallback)
        noise = jnp.where(adjusting, 1e-7 / abs(rest.root) + 1e-10 / abs(rest.root) ** 3, 0.0)
        close = abs(short) < jnp.where(rest.converged, 1e-8, 1e-5) + noise + 1e-3 * rest.walled_off
        pinched = high - low < 1e-7 * abs(high)
        # Where an edge begins r* jumps to r, and the cutoff can lie within that jump.
        met_edge = search.met_edge | (rest.on_edge & ~opening)
        gap = 1e-3 + jnp.where(met_edge, abs(adjustment), 0.0)
        found = (close | (pinched & (abs(short) < gap))) & (rest.settled | pinched) & known
        # The next descent starts from this one, unless this has left the region far behind, or gone
        # so far along a ridge that it could only crawl from there.
        near = short > -0.5 * abs(orders.root)
        return _Search(
            search.steps + 1,
            jnp.where(
                opening,
                jnp.maximum(orders.first, ~adjusting * rest.position),
                jnp.where(found, search.goal, goal),
            ),
            low,
            high,
            jnp.where(~opening & near & rest.converged, rest.point, search.inner),
            jnp.where(inside, jnp.maximum(rest.position, search.within), search.within),
            rest,
            search.goal,
            adjustment,
            bend,
            at_peak,
            met_edge,
            found,
            pinched | (~opening & ~inside & ~(rest.position > orders.floor)),
        )

    def searching(search: _Search) -> Array:
        open_ended = search.low < orders.horizon
        return ~search.found & ~search.beaten & (search.steps <= orders.goals) & open_ended

    zero, never = jnp.zeros(()), jnp.array(False)
    scores = None
    if can_adjust:
        shapes = jax.eval_shape(functools.partial(scores_at, model), peak)
        scores = jax.tree.map(lambda each: jnp.zeros(each.shape), shapes)
    # An adjusted limit can lie on the far side of the peak.
    low = jnp.where(adjusting | (orders.root < 0), -np.inf, zero)
    first = _Search(
        zero,
        zero,
        low,
        zero + np.inf,
        start,
        zero,
        Rest.at(start),
        zero,
        zero,
        zero,
        scores,
        never,
        never,
        never,
    )
    end = jax.lax.while_loop(searching, advance, first)
    last, spike = end.last, model.collapsed(end.last.point)
    unbounded = ~end.found & (end.low >= orders.horizon)
    ending = Ending(
        end.found,
        unbounded,
        never if spike is None else spike,
        last.converged,
        last.root,
        last.walled_off,
        end.goal,
        last.position,
        end.within,
    )
    values = model.values(last.point)
    reports = [each.value(model.distribution(values), aim.at[i]) for i, each in enumerate(lives)]
    shown = _chosen([*values, *_apart(last.point), *reports], aim.shown)
    moved = jnp.array(_walled(model, last.point)) - home
    return end_to_end(
        [*ending, *shown, end_to_end(values)[: len(start)], last.point, end.inner, moved]
    )
