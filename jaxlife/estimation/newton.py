"""Damped Newton minimisation, as an optax transformation.

Each update sees the objective and its derivatives at one trial point, keeps or rejects that
point, and proposes the next. So a compiled loop holds the objective once, with no inner line
search, and batches of fits stay in step under ``vmap``. Given concrete arrays the same
transformation runs on the host, and only the objective need be compiled.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
import optax
from jax import Array

from jaxlife.models.status import Status
from jaxlife.numerics.derivatives import Expansion
from jaxlife.numerics.linear import invert_definite, solve_modified
from jaxlife.numerics.precision import Numeric, array_module

#: Coordinates are scaled so that 1 is a moderate change; these limits are in that unit.
STEP_TOLERANCE = 1e-8
_LARGEST_STEP = 8.0
_LARGEST_VARIANCE = 1e8
_PLATEAU_STEPS = 6
MAX_STEPS = 300


class NewtonState(NamedTuple):
    """The best point so far, with all that is known there."""

    point: Array
    value: Array
    gradient: Array
    hessian: Array
    extra: Any
    #: The full Newton step from ``point``, and whether the Hessian is positive definite.
    step: Array
    definite: Array
    #: The multiple of ``step`` now on trial, and the longest move allowed.
    stretch: Array
    radius: Array
    #: Successive updates with nothing left to gain.
    plateau: Array

    @property
    def decrement(self) -> Array:
        """Twice the gain that the quadratic model still expects."""
        return -(self.gradient * self.step).sum()


def damped_newton(
    radius: float = 2.0, metric: Array | None = None
) -> optax.GradientTransformationExtraArgs:
    """Newton steps within a trust radius. ``update`` also takes ``value`` and ``hessian``.

    A step's length is its largest entry, after multiplying by ``metric`` if there is one.
    """

    def norm(step: Array) -> Array:
        return abs(step if metric is None else metric @ step).max()

    def init(params: Any) -> NewtonState:
        xp = array_module(params)
        zero, one = xp.zeros_like(params), xp.ones((), params.dtype)
        return NewtonState(
            params, one * np.inf, zero, xp.outer(zero, zero), None, zero, xp.array(False),
            one, one * radius, xp.zeros((), xp.int32),
        )  # fmt: skip

    def update(
        updates: Any, state: Any, params: Any = None, **trial: Any
    ) -> tuple[Array, NewtonState]:
        xp = array_module(params)
        value, hessian, extra = trial["value"], trial["hessian"], trial.get("extra")
        gain, expected = state.value - value, state.decrement
        # Near the optimum a gain is smaller than the rounding of the value: trust the step.
        noise = 1e-11 * (100 + xp.abs(value))
        finite = xp.isfinite(value + updates.sum() + hessian.sum())
        accept = finite & (gain > xp.where(expected < noise, -noise, 0.0))
        found = (params, value, updates, hessian, extra, *solve_modified(hessian, -updates))
        kept = jax.tree.map(lambda new, old: xp.where(accept, new, old), found, state[:7])
        moved = norm(params - state.point)
        grown = xp.maximum(state.radius, xp.minimum(2 * moved, _LARGEST_STEP))
        best = NewtonState(*kept, *state[7:])._replace(radius=xp.where(accept, grown, moved / 4))
        length = norm(best.step)
        # On an exponential slope Newton creeps at a constant pace: lengthen the stride.
        creeping = accept & (gain > 0.6 * expected) & (length > 0.8 * norm(state.step))
        creeping &= (expected > noise) & ((best.step * state.step).sum() > 0)
        stretch = xp.where(creeping, 2 * state.stretch, 1.0)
        flat = best.decrement < 1e-13
        best = best._replace(stretch=stretch, plateau=xp.where(flat, state.plateau + 1, 0))
        target = best.point + best.step * xp.minimum(stretch, best.radius / (length + 1e-300))
        return target - params, best

    return optax.GradientTransformationExtraArgs(init, update)


class Minimum(NamedTuple):
    """Where a search ended, how, and the inverse Hessian there."""

    point: Array
    value: Array
    gradient: Array
    hessian: Array
    covariance: Array
    status: Array
    #: The way the search had gone: it names what runs away.
    travel: Array
    #: Twice the gain that was still expected.
    decrement: Array
    #: The objective's second result, as it was one ``last_step`` before the point.
    extra: Any
    last_step: Array


def descend(
    expansion: Callable[[Array], tuple[Expansion, Any]],
    start: Array,
    *,
    extra: Any = None,
    reach: Numeric,
    max_steps: Numeric = MAX_STEPS,
    metric: Array | None = None,
) -> Minimum:
    """Minimise a function, given its expansion and a second result shaped like ``extra``.

    A search that travels farther than ``reach`` in a coordinate is running away.
    """
    solver, xp = damped_newton(metric=metric), array_module(start)

    def settled(state: Any) -> Array:
        small = xp.abs(state.step).max() < STEP_TOLERANCE
        return state.definite & small & (state.decrement < 1e-11)

    def escaped(state: Any) -> Array:
        return (xp.abs(state.point - start) > reach).any() | (state.plateau >= _PLATEAU_STEPS)

    def searching(carry: tuple[Any, Any, Any]) -> Array:
        steps, _, state = carry
        return (steps < max_steps) & (state.radius > 1e-11) & ~settled(state) & ~escaped(state)

    def advance(carry: tuple[Any, Any, Any]) -> tuple[Any, Any, Any]:
        steps, trial, state = carry
        (value, gradient, hessian), found = expansion(trial)
        move, state = solver.update(
            gradient, state, trial, value=value, hessian=hessian, extra=found
        )
        return steps + 1, trial + move, state

    first: Any = solver.init(start)
    loop: Any = _host_loop if xp is np else jax.lax.while_loop
    state = loop(searching, advance, (0, start, first._replace(extra=extra)))[2]
    covariance, travel = invert_definite(state.hessian), state.point - start
    # Rounding in the gradient of an ill-conditioned problem leaves a step that is small but
    # never vanishes, whereas on a ridge to infinity the step stays large.
    resting = state.definite & (state.plateau > 0) & (xp.abs(state.step).max() < 1e-6)
    converged = (settled(state) | resting) & (xp.diag(covariance) < _LARGEST_VARIANCE).all()
    lost = settled(state) | escaped(state) | (xp.abs(travel) > reach / 3).any()
    status = xp.where(lost, Status.NO_MAXIMUM.value, Status.NOT_CONVERGED.value)
    status = xp.where(converged, Status.CONVERGED.value, status)
    # Taking the last step costs nothing, and leaves only rounding in the point.
    step = xp.where(converged, state.step, 0.0)
    point = state.point + step
    return Minimum(
        point,
        state.value,
        state.gradient,
        state.hessian,
        covariance,
        status,
        travel,
        state.decrement,
        state.extra,
        step,
    )


def _host_loop(going: Callable[[Any], Any], advance: Callable[[Any], Any], carry: Any) -> Any:
    while going(carry):
        carry = advance(carry)
    return carry
