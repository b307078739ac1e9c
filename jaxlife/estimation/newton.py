"""Damped Newton minimisation, as an optax transformation.

Each update sees the objective and its derivatives at one trial point, keeps or rejects that
point, and proposes the next. So a compiled loop holds the objective once, with no inner line
search, and batches of fits stay in step under ``vmap``. Given concrete arrays the same
transformation runs on the host, and only the objective need be compiled.

A point's coordinates are on its first axis. Any further axes hold independent searches.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
import optax
from jax import Array

from jaxlife.models.status import Status
from jaxlife.numerics.derivatives import Derivatives
from jaxlife.numerics.linear import invert_definite, solve_modified
from jaxlife.runtime.precision import Numeric, array_module

_LARGEST_STEP = 8.0
_PLATEAU_STEPS = 6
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
    radius: float
    variance: float


_FLOAT64 = _Tolerances(1e-8, 1e-11, 1e-11, 1e-13, 1e-6, 1e-11, 1e8)
# The last step is taken, which leaves about its square.
_FLOAT32 = _Tolerances(1e-3, 1e-5, 3e-6, 1e-7, 0.0, 1e-4, 1e3)


def _tolerances(point: Any) -> _Tolerances:
    return _FLOAT32 if point.dtype == np.float32 else _FLOAT64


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
        return -_across(self.gradient * self.step)


def _across(values: Any) -> Any:
    """The sum over coordinates. In a batch, XLA fuses this with its neighbours but no reduction."""
    return functools.reduce(operator.add, values) if values.ndim > 1 else values.sum()


def _largest(values: Any) -> Any:
    return functools.reduce(jax.numpy.maximum, values) if values.ndim > 1 else values.max()


def _diagonal(matrix: Any) -> Any:
    return (
        matrix.diagonal()
        if matrix.ndim == 2
        else jax.numpy.stack([row[i] for i, row in enumerate(matrix)])
    )


def _newton_step(gradient: Any, hessian: Any) -> tuple[Any, Any]:
    """And whether the Hessian is positive definite."""
    sizes = _largest(abs(hessian)) if gradient.ndim > 1 else abs(hessian).max(axis=0)
    # A coordinate with only rounding for its curvature would get a step that swamps all others.
    unit = np.eye(len(gradient), dtype=bool).reshape(*hessian.shape[:2], *[1] * (gradient.ndim - 1))
    largest = _largest(sizes)
    idle = unit & (sizes < 1e-15 * largest)[None]
    return solve_modified(array_module(hessian).where(idle, -1e-11 * largest, hessian), -gradient)


def damped_newton(
    radius: float = 2.0, metric: Array | None = None
) -> optax.GradientTransformationExtraArgs:
    """Newton steps within a trust radius. ``update`` also takes ``value`` and ``hessian``.

    A step's length is its largest entry, after multiplying by ``metric`` if there is one.
    """

    def norm(step: Array) -> Array:
        return _largest(abs(step if metric is None else metric @ step))

    def init(params: Any) -> NewtonState:
        xp = array_module(params)
        zero, one = xp.zeros_like(params), xp.ones(params.shape[1:], params.dtype)
        return NewtonState(
            params, one * np.inf, zero, zero[:, None] * zero[None], None, zero, one < 0,
            one, one * radius, xp.zeros(one.shape, xp.int32),
        )  # fmt: skip

    def update(
        updates: Any, state: Any, params: Any = None, **trial: Any
    ) -> tuple[Array, NewtonState]:
        xp, within = array_module(params), _tolerances(params)
        value, hessian, extra = trial["value"], trial["hessian"], trial.get("extra")
        gain, expected = state.value - value, state.decrement
        # Near the optimum a gain is smaller than the rounding of the value: trust the step.
        noise = within.noise * (100 + xp.abs(value))
        finite = xp.isfinite(value + _across(updates) + _across(hessian.reshape(-1, *value.shape)))
        accept = finite & (gain > xp.where(expected < noise, -noise, 0.0))
        found = (params, value, updates, hessian, extra, *_newton_step(updates, hessian))
        kept = jax.tree.map(lambda new, old: xp.where(accept, new, old), found, state[:7])
        moved = norm(params - state.point)
        grown = xp.maximum(state.radius, xp.minimum(2 * moved, _LARGEST_STEP))
        best = NewtonState(*kept, *state[7:])._replace(radius=xp.where(accept, grown, moved / 4))
        length = norm(best.step)
        # On an exponential slope Newton creeps at a constant pace: lengthen the stride.
        creeping = accept & (gain > 0.6 * expected) & (length > 0.8 * norm(state.step))
        creeping &= (expected > noise) & (_across(best.step * state.step) > 0)
        stretch = xp.where(creeping, 2 * state.stretch, 1.0)
        flat = best.decrement < within.flat
        best = best._replace(stretch=stretch, plateau=xp.where(flat, state.plateau + 1, 0))
        target = best.point + best.step * xp.minimum(
            stretch, best.radius / (length + np.finfo(params.dtype).tiny)
        )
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
    expansion: Callable[[Array], tuple[Derivatives, Any]],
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
    solver, xp, within = damped_newton(metric=metric), array_module(start), _tolerances(start)
    reach = reach if start.ndim == 1 else np.reshape(reach, (-1,) + (1,) * (start.ndim - 1))

    def settled(state: Any) -> Array:
        small = _largest(xp.abs(state.step)) < within.step
        return state.definite & small & (state.decrement < within.decrement)

    def escaped(state: Any) -> Array:
        return _largest(xp.abs(state.point - start) > reach) | (state.plateau >= _PLATEAU_STEPS)

    def going(state: Any) -> Array:
        return (state.radius > within.radius) & ~settled(state) & ~escaped(state)

    def searching(carry: tuple[Any, Any, Any]) -> Array:
        return (carry[0] < max_steps) & going(carry[2]).any()

    def advance(carry: tuple[Any, Any, Any]) -> tuple[Any, Any, Any]:
        steps, trial, state = carry
        (value, gradient, hessian), found = expansion(trial)
        move, moved = solver.update(
            gradient, state, trial, value=value, hessian=hessian, extra=found
        )
        if start.ndim > 1:
            # A search that has ended stays as it is, however long the others take.
            moved = jax.tree.map(functools.partial(xp.where, going(state)), moved, state)
        return steps + 1, trial + move, moved

    first: Any = solver.init(start)
    loop: Any = _host_loop if xp is np else jax.lax.while_loop
    state = loop(searching, advance, (0, start, first._replace(extra=extra)))[2]
    covariance, travel = invert_definite(state.hessian), state.point - start
    # Rounding in the gradient of an ill-conditioned problem leaves a step that is small but
    # never vanishes, whereas on a ridge to infinity the step stays large.
    resting = (
        state.definite & (state.plateau > 0) & (_largest(xp.abs(state.step)) < within.resting_step)
    )
    converged = (settled(state) | resting) & (_largest(_diagonal(covariance)) < within.variance)
    lost = settled(state) | escaped(state) | _largest(xp.abs(travel) > reach / 3)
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
