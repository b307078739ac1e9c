"""The one solver: damped Newton minimisation, as an optax transformation.

Each update sees the objective and its derivatives at one trial point, keeps or rejects that
point, and proposes the next, so there is no inner line search. Given NumPy arrays the loop runs on
the host. Given tracers it is compiled, and a batch of searches stays in step.

A point's coordinates are on its first axis. Any further axes hold independent searches.
"""

import functools
import math
import operator
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

from jaxlife.models.optimum import Optimum
from jaxlife.models.status import Status
from jaxlife.numerics.derivatives import Derivatives
from jaxlife.numerics.linear import invert_definite, solve_modified
from jaxlife.runtime.arrays import Array, PyTree, Real, Scalar

_LARGEST_STEP, _OFF_SADDLE = 8.0, 0.1
_PLATEAU_STEPS = 6
# A search that stalls after so long a way was diverging.
_FAR = 10.0
MAX_STEPS = 300


class _Tolerances(NamedTuple):
    """Coordinates are scaled so that 1 is a moderate change; steps are in that unit."""

    step: float
    decrement: float
    #: The rounding of the objective, relative to its size.
    noise: float
    #: A decrement that leaves nothing to gain, and a step that is then small enough.
    flat: float
    resting_step: float
    #: A step this long that gains nothing is along a ridge.
    crawl: float
    radius: float
    variance: float
    tiny: float


_FLOAT64 = _Tolerances(1e-8, 1e-11, 1e-11, 1e-13, 1e-6, 1e-4, 1e-11, 1e8, 1e-300)
# The last step is taken, which leaves about its square.
_FLOAT32 = _Tolerances(1e-3, 1e-5, 3e-6, 1e-7, 0.0, np.inf, 1e-4, 1e3, 1e-37)

# On the host these are scalars, for which NumPy's functions would take most of a step's time.
_SCALARS = SimpleNamespace(
    where=lambda condition, first, second: first if condition else second,
    maximum=max,
    minimum=min,
    isfinite=lambda value: np.bool_(math.isfinite(value)),
)


def _setting(point: Array) -> tuple[Any, _Tolerances]:
    on_host = isinstance(point, np.ndarray)
    return _SCALARS if on_host else jnp, _FLOAT32 if point.dtype == np.float32 else _FLOAT64


class NewtonState(NamedTuple):
    """The best point so far, with all that is known there."""

    point: Array
    value: Scalar
    gradient: Array
    hessian: Array
    #: The objective's second result.
    extra: PyTree
    #: The full Newton step from ``point``, its length, and twice the gain that it promises.
    step: Array
    length: Scalar
    decrement: Scalar
    #: Whether the Hessian is positive definite.
    definite: Scalar
    #: The multiple of ``step`` now on trial, and the longest move allowed.
    stretch: Scalar
    radius: Scalar
    #: The updates with nothing left to gain, since the last that had much.
    plateau: Scalar

    @property
    def converged(self) -> Scalar:
        """Rounding in an ill-conditioned gradient leaves a step that is small but never vanishes,
        whereas on a ridge to infinity the step stays large.
        """
        within = _setting(self.point)[1]
        resting = self.definite & (self.plateau > 0) & (self.length < within.resting_step)
        return self.settled | resting

    @property
    def settled(self) -> Scalar:
        within = _setting(self.point)[1]
        return self.definite & (self.length < within.step) & (self.decrement < within.decrement)


def _total(values: Array) -> Scalar:
    """The sum over coordinates. In a batch, XLA fuses this with its neighbours but no reduction."""
    return functools.reduce(operator.add, values) if values.ndim > 1 else values.sum()


def _largest(values: Scalar) -> Scalar:
    return functools.reduce(jnp.maximum, values) if values.ndim > 1 else values.max()


def _newton_step(gradient: Array, hessian: Array) -> tuple[Array, Array]:
    """And whether the Hessian is positive definite."""
    magnitudes: Scalar = abs(hessian)
    given = hessian
    sizes = _largest(magnitudes) if gradient.ndim > 1 else magnitudes.max(axis=0)
    largest = _largest(sizes)
    # A coordinate with only rounding for its curvature would get a step that swamps all others.
    flat = sizes < 1e-15 * largest
    if not isinstance(flat, np.ndarray) or flat.any():
        diagonal = np.eye(len(flat), dtype=bool).reshape(*hessian.shape[:2], *[1] * (flat.ndim - 1))
        xp = np if isinstance(flat, np.ndarray) else jnp
        hessian = xp.where(diagonal & flat[None], -1e-11 * largest, hessian)
    step, definite = solve_modified(hessian, -gradient)
    if isinstance(step, np.ndarray) and definite:
        return step, definite
    return step + _off_saddle(gradient, given, largest), definite


def _off_saddle(gradient: Array, hessian: Array, largest: Scalar) -> Array:
    """A move along a way that bends down but has no slope, as a spread does at 0.

    In a kernel only the coordinates themselves are tried.
    """
    if not isinstance(gradient, np.ndarray):
        bends = jnp.stack([row[i] for i, row in enumerate(hessian)])
        level = (bends < -1e-6 * largest) & (abs(gradient) < -1e-4 * bends)
        return jnp.where(level, _OFF_SADDLE, 0.0).astype(gradient.dtype)
    values, ways = np.linalg.eigh(hessian)
    is_level = values[0] < -1e-6 * largest and abs(gradient @ ways[:, 0]) < -1e-4 * values[0]
    return _OFF_SADDLE * is_level * ways[:, 0]


def damped_newton(metric: Array | None = None) -> optax.GradientTransformationExtraArgs:
    """Newton steps within a trust radius. ``update`` also takes ``value`` and ``hessian``.

    A step's length is its largest entry, after multiplying by ``metric`` if there is one.
    """

    def norm(step: Array) -> Scalar:
        return _largest(abs(step if metric is None else metric @ step))

    def init(params: Any) -> NewtonState:
        zero = 0 * params
        one = zero[0] + 1
        return NewtonState(
            point=params,
            # Not one times infinity, which XLA multiplies out into 0 times infinity.
            value=zero[0] + np.inf,
            gradient=zero,
            hessian=zero[:, None] * zero[None],
            extra=None,
            step=zero,
            length=zero[0],
            decrement=zero[0],
            definite=one < 0,
            stretch=one,
            radius=2 * one,
            plateau=zero[0],
        )

    def update(updates: Any, state: PyTree, params: Any = None, **trial: Any) -> tuple[Any, Any]:
        xp, within = _setting(params)
        value, hessian = trial["value"], trial["hessian"]
        gain, expected = state.value - value, state.decrement
        # Near the optimum a gain is smaller than the rounding of the value: trust the step.
        noise = within.noise * (100 + abs(xp.where(gain > 0, value, state.value)))
        finite = xp.isfinite(value + _total(updates) + _total(hessian.reshape(-1, *value.shape)))
        accept = finite & (gain > xp.where(expected < noise, -noise, 0.0))
        kept: PyTree = state[:9]
        if xp is jnp or accept:
            step, definite = _newton_step(updates, hessian)
            newton = step, norm(step), -_total(updates * step), definite
            kept = params, value, updates, hessian, trial.get("extra"), *newton
        if xp is jnp:
            kept = jax.tree.map(functools.partial(jnp.where, accept), kept, state[:9])
        point, *_, step, length, decrement, definite = kept
        moved = norm(params - state.point)
        grown = xp.maximum(state.radius, xp.minimum(2 * moved, _LARGEST_STEP))
        radius = xp.where(accept, grown, moved / 4)
        # On an exponential slope Newton creeps at a constant pace: lengthen the stride.
        creeping = accept & (gain > 0.6 * expected) & (length > 0.8 * state.length)
        creeping &= (expected > noise) & (_total(step * state.step) > 0)
        stretch = xp.where(creeping, 2 * state.stretch, 1.0)
        # Where rounding hides a ridge's curvature, the steps neither gain nor converge.
        slow = (decrement < 10 * noise) & (decrement <= expected) & (decrement > expected / 3)
        level = (decrement < within.flat) | (slow & (~definite | (length > within.crawl)))
        plateau = xp.where(decrement < 100 * noise, state.plateau + level, 0.0)
        target = point + step * xp.minimum(stretch, radius / (length + within.tiny))
        return target - params, NewtonState._make([*kept, stretch, radius, plateau])

    return optax.GradientTransformationExtraArgs(init, update)


def minimize(
    objective: Callable[[PyTree], tuple[Derivatives, PyTree]],
    start: Array,
    *,
    extra: Any = None,
    reach: Real = np.inf,
    max_steps: Real = MAX_STEPS,
    metric: Array | None = None,
    until: Callable[[NewtonState], Scalar] | None = None,
) -> NewtonState:
    """Minimise a function, given its derivatives and a second result shaped like ``extra``.

    The search ends early if it travels beyond ``reach`` or once ``until`` holds.
    """
    solver, (xp, within) = damped_newton(metric), _setting(start)

    def going(state: NewtonState) -> Array:
        ended = state.settled | _escaped(state, start, reach)
        return (state.radius > within.radius) & ~(ended | until(state) if until else ended)

    def advance(carry: tuple[Any, Any, Any]) -> tuple[Any, Any, Any]:
        steps, trial, state = carry
        (value, gradient, hessian), found = objective(trial)
        move, moved = solver.update(
            gradient, state, trial, value=value, hessian=hessian, extra=found
        )
        if start.ndim > 1:
            # A search that has ended stays as it is, however long the others take.
            moved = jax.tree.map(functools.partial(jnp.where, going(state)), moved, state)
        return steps + 1, trial + move, moved

    first: Any = solver.init(start)
    if xp is jnp:
        carry = 0, start, first._replace(extra=extra)
        return jax.lax.while_loop(lambda c: (c[0] < max_steps) & going(c[2]).any(), advance, carry)[
            2
        ]
    steps, trial, state = advance((0, start, first))
    while steps < max_steps and going(state):
        steps, trial, state = advance((steps, trial, state))
    return state


def _escaped(state: NewtonState, start: Array, reach: Real) -> Scalar:
    return _beyond(state.point - start, reach) | (state.plateau >= _PLATEAU_STEPS)


def _beyond(travel: Array, reach: Real) -> Scalar:
    reach = reach if travel.ndim == 1 else np.reshape(reach, (-1,) + (1,) * (travel.ndim - 1))
    return _largest((travel > reach) | (-travel > reach))


def maximize_from(
    derivatives: Callable[[Array], Derivatives], start: Array, reach: Real, **options: Any
) -> Optimum:
    """One search for the maximum of a log-likelihood. Travel beyond ``reach`` is divergence."""
    state = minimize(lambda x: (derivatives(x).negated(), None), start, reach=reach, **options)
    return optimum_at(state, start, reach)


def optimum_at(state: NewtonState, start: Array, reach: Real, arrived: Scalar = False) -> Optimum:
    """The end of a minimisation of minus a log-likelihood, which ``until`` may find ``arrived``."""
    xp, within = _setting(start)
    covariance, travel = invert_definite(state.hessian), state.point - start
    variance = functools.reduce(xp.maximum, (row[i] for i, row in enumerate(covariance)))
    converged = (state.converged | arrived) & (variance < within.variance)
    far = np.where(np.isfinite(reach), np.minimum(reach / 3, _FAR), np.inf)
    lost = state.settled | arrived | _escaped(state, start, reach) | _beyond(travel, far)
    status = xp.where(lost, Status.NO_MAXIMUM.value, Status.NOT_CONVERGED.value)
    status = xp.where(converged, Status.CONVERGED.value, status)
    # Taking the last step costs nothing, and leaves only rounding in the point.
    point = state.point + xp.where(converged, state.step, 0.0)
    return Optimum(point, covariance, -state.value, status, travel)
