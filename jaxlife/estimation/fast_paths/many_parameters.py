"""Peaks and profiles of a model with so many coordinates that a Hessian a step costs too much.

L-BFGS climbs. The Hessian is taken only between its runs, to give it a better basis, and at the
end, for the covariance.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from scipy import linalg

from jaxlife.errors import FitError
from jaxlife.estimation.rescaling import (
    NO_START,
    Basis,
    Rebased,
    loose_coordinates,
    whitening,
)
from jaxlife.models.traceable import Likelihood
from jaxlife.runtime.arrays import Array, Floats
from jaxlife.runtime.compiling import cached_jit
from jaxlife.runtime.effort import Effort
from jaxlife.runtime.precision import run_kernel, to_host

#: Beyond this many coordinates.
MANY = 200
_ROUNDS, _STEPS, _CLIMBS = 12, 300, 3
_PROFILE_STEPS = 600


def basis_at_peak(likelihood: Likelihood, starts: Floats) -> Basis:
    """Climb from the best few starts, and finish the highest."""
    heights = np.nan_to_num(
        np.asarray(_heights(likelihood, starts)), nan=-np.inf, posinf=-np.inf, neginf=-np.inf
    )
    best = [starts[i] for i in np.argsort(-heights)[:_CLIMBS] if heights[i] > -np.inf]
    if not best:
        raise FitError(NO_START)
    ends = [_climbed(Rebased(likelihood, start, np.ones(len(start)))) for start in best]
    point, depth = min(ends, key=lambda end: end[1])
    with np.errstate(all="ignore"):
        for _ in range(_ROUNDS):
            basis, before = _basis(np.asarray(_hessian(likelihood, point))), depth
            point, depth = _climbed(Rebased(likelihood, point, basis))
            if before - depth < 1e-7:
                break
        return _certify(likelihood, point, basis)


def _climbed(about: Rebased) -> tuple[Array, float]:
    position, depth = to_host(_descend(about))
    return about.inner(position), float(depth)


def _basis(hessian: Floats) -> Floats:
    if not np.isfinite(hessian).all():
        raise FitError("The likelihood's curvature overflows where the search has led.")
    try:
        root = linalg.cholesky(hessian)
    except linalg.LinAlgError:
        return whitening(hessian)
    return linalg.solve_triangular(root, np.eye(len(root)))


def _certify(likelihood: Likelihood, point: Array, basis: Floats) -> Basis:
    """A line search stops at the rounding of the height, so plain Newton steps finish."""

    def gradients(steps: Floats) -> Floats:
        return np.asarray(_gradients(likelihood, point + steps @ basis.T)) @ basis

    for _ in range(3):
        if np.linalg.norm(step := gradients(np.zeros((1, len(point))))[0]) < 0.01:
            point = point + basis @ step
    hessian = np.asarray(_hessian(likelihood, point))
    basis, height = _basis(hessian), float(_heights(likelihood, point[None])[0])
    return Basis(
        Rebased(likelihood, point, basis), height, loose_coordinates(basis, hessian, gradients)
    )


@cached_jit()
def _heights(likelihood: Likelihood, points: Array) -> Array:
    return jax.lax.map(likelihood.log_likelihood, points)


@cached_jit(effort=Effort.DEFAULT)
def _gradients(likelihood: Likelihood, points: Array) -> Array:
    return jax.lax.map(jax.grad(likelihood.log_likelihood), points)


@cached_jit(effort=Effort.DEFAULT)
def _hessian(likelihood: Likelihood, point: Array) -> Array:
    along = jax.linearize(jax.grad(likelihood.log_likelihood), point)[1]
    rows = jax.lax.map(along, jnp.eye(len(point)))
    return -(rows + rows.T) / 2


@cached_jit(effort=Effort.DEFAULT)
def _descend(about: Rebased) -> tuple[Array, Array]:
    def depth(position: Array) -> Array:
        value = -about.log_likelihood(position)
        return jnp.where(jnp.isfinite(value), value, np.inf)

    solver, value_and_slope = optax.lbfgs(), optax.value_and_grad_from_state(depth)

    def advance(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        position, state, _, _, steps = carry
        value, slope = value_and_slope(position, state=state)
        move, state = solver.update(slope, state, position, value=value, grad=slope, value_fn=depth)
        found = optax.tree_utils.tree_get(state, "value")
        better = found < value
        moved = jnp.where(better, position + move, position)
        return moved, state, jnp.where(better, found, value), value - found, steps + 1

    start, endless = jnp.zeros_like(about.origin), jnp.array(np.inf)
    position, _, value, *_ = jax.lax.while_loop(
        lambda carry: (carry[3] > 1e-10) & (carry[4] < _STEPS),
        advance,
        (start, solver.init(start), endless, endless, 0),
    )
    return position, value


def profile_limits(about: Rebased, height: float, places: Array, roots: Floats) -> Floats:
    """The values at ``places`` where the signed likelihood root reaches ``roots``."""
    found = [
        run_kernel(_limit, about, height - root**2 / 2, place, np.sign(root))
        for place, root in zip(places, roots, strict=True)
    ]
    if np.isnan(found).any():
        raise FitError(
            "The profile likelihood is too far from a parabola to follow among so many parameters."
        )
    return np.array(found)


@cached_jit(effort=Effort.DEFAULT)
def _limit(about: Rebased, target: Array, place: Array, sign: Array) -> Array:
    """Venzon and Moolgavkar's steps, with the peak's curvature, shortened if they overshoot."""

    def value(position: Array) -> Array:
        return about.values(position)[place]

    def step_at(position: Array) -> Array:
        (height, slope), way = (
            jax.value_and_grad(about.log_likelihood)(position),
            jax.grad(value)(position),
        )
        room = jnp.maximum(2 * (height - target) + slope @ slope, 0.0)
        return slope + sign * jnp.sqrt(room / (way @ way)) * way

    def advance(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        position, step, stride, steps = carry
        trial = position + stride * step
        following = step_at(trial)
        accept = following @ following < step @ step
        kept = jnp.where(accept, trial, position), jnp.where(accept, following, step)
        return *kept, jnp.where(accept, jnp.minimum(1.2 * stride, 1.0), stride / 2), steps + 1

    start = jnp.zeros_like(about.origin)
    position, step, *_ = jax.lax.while_loop(
        lambda c: (c[1] @ c[1] > 1e-14) & (c[2] > 1e-4) & (c[3] < _PROFILE_STEPS),
        advance,
        (start, step_at(start), jnp.array(0.5), 0),
    )
    return jnp.where(step @ step < 1e-10, value(position + step), np.nan)
