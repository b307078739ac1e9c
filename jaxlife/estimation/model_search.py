"""The peak of a density whose coordinates have unknown units.

The search keeps changing to the basis in which the curvature is the identity. Derivatives are
taken in that basis, so even an uncentred covariate of 1e9, whose information matrix is singular
in float64, loses no more digits than the model's own arithmetic does.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxlife.errors import FitError
from jaxlife.estimation.newton import derivatives, minimize
from jaxlife.numerics.compiling import tuned_jit
from jaxlife.numerics.precision import Floats, Numeric

_ROUNDS, _STEPS, _SEARCHES = 60, 24, 4
# In standard errors: how far to look when checking that the peak is a parabola.
_PROBE = 0.01
# Beyond this ratio of a standard error to its value with the rest held, a direction is rounding.
_COLLINEAR = 1e13


class Peak(NamedTuple):
    """The lowest point of an objective. The covariance there is ``basis @ basis.T``."""

    point: Floats
    basis: Floats
    value: float
    #: The coordinates that the objective does not pin down; none at a proper peak.
    loose: Numeric
    travel: Floats


def in_basis(objective: Partial, point: Array, basis: Array, position: Array) -> Array:
    """The objective at ``point + basis @ position``."""
    return objective(point + basis @ position)


def find_peak(objective: Partial, starts: Floats, constrained: Numeric) -> Peak:
    """Search from the two plainest starts and the best of the rest, and keep the lowest end."""
    values = np.asarray(_values(objective, starts))
    order = [0, 1, *(2 + np.argsort(values[2:]))]
    usable = [index for index in order if np.isfinite(values[index])][:_SEARCHES]
    peaks = [peak for i in usable if (peak := _search(objective, starts[i], constrained))]
    if not peaks:
        raise FitError(
            "The likelihood is zero or overflows at every start that the priors suggest. "
            "Centre the priors nearer plausible values."
        )
    # A proper peak gives way only to a runaway that has clearly gone lower.
    return min(peaks, key=lambda peak: peak.value + 1e-4 * peak.loose.any())


def _search(objective: Partial, start: Floats, constrained: Numeric) -> Peak | None:
    size = len(start)
    point, basis, lowest, idle = start, np.eye(size), np.inf, 0
    for _ in range(_ROUNDS):
        value, gradient, hessian = map(np.asarray, _derivatives(objective, point, basis))
        if not np.isfinite(value + gradient.sum() + hessian.sum()):
            return None
        idle, lowest = (idle + 1 if lowest - value < 1e-7 else 0), float(value)
        change = _whitening(hessian)
        basis, gradient = basis @ change, change.T @ gradient
        if idle >= 3 or np.abs(basis).max() > 1e100:
            break
        # Logs and logits may move by a few units; other coordinates as far as Newton says.
        metric = np.vstack(
            [basis * constrained[:, None], np.eye(size) / (1 + np.abs(gradient).max())]
        )
        point = point + basis @ np.asarray(_round(objective, point, basis, metric))
    return _certify(objective, point, basis, start)


def _whitening(hessian: Floats) -> Floats:
    size = np.sqrt(np.abs(np.diag(hessian)))
    size = np.where(size > 1e-100, size, 1.0)
    values, vectors = np.linalg.eigh(hessian / np.outer(size, size))
    return vectors / np.sqrt(np.maximum(np.abs(values), 1e-12)) / size[:, None]


def _certify(objective: Partial, point: Floats, basis: Floats, start: Floats) -> Peak:
    """Finish with plain Newton steps, then check that the curvature holds a little way out."""

    def local(at: Floats, axes: Floats) -> list[Floats]:
        return [np.asarray(part) for part in _derivatives(objective, at, axes)]

    with np.errstate(all="ignore"):
        value, gradient, hessian = local(point, basis)
        for _ in range(3):
            moved = point - basis @ gradient
            after = local(moved, basis)
            if np.linalg.norm(after[1]) < np.linalg.norm(gradient) < _PROBE:
                point, (value, gradient, hessian) = moved, after
        if np.isfinite(hessian).all() and np.abs(hessian - np.eye(len(point))).max() < 0.1:
            basis = basis @ _whitening(hessian)
        errors = np.linalg.norm(basis, axis=1)
        directions = basis / errors[:, None]
        steps = _PROBE * np.vstack([np.zeros(len(point)), directions, -directions])
        slopes = np.asarray(_slopes(objective, point, basis, steps))
        misfit = np.linalg.norm(slopes - steps, axis=1)[1:].reshape(2, -1).max(axis=0)
        conditional = np.sqrt(np.abs(np.diag(local(point, np.eye(len(point)))[2])))
        loose = ~(misfit < 0.3 * _PROBE) | ~(errors * conditional < _COLLINEAR)
        loose |= ~(np.abs(directions @ slopes[0]) < 1e-4)
    return Peak(point, basis, float(value), loose, point - start)


@tuned_jit(quick=True)
def _values(objective: Partial, points: Array) -> Array:
    return jax.lax.map(objective, points)


@tuned_jit(quick=True)
def _derivatives(objective: Partial, point: Array, basis: Array) -> tuple[Array, ...]:
    return derivatives(
        lambda z: (in_basis(objective, point, basis, z), None), jnp.zeros_like(point)
    )[:3]


@tuned_jit(quick=True)
def _slopes(objective: Partial, point: Array, basis: Array, steps: Array) -> Array:
    return jax.lax.map(jax.grad(functools.partial(in_basis, objective, point, basis)), steps)


@tuned_jit(quick=True)
def _round(objective: Partial, point: Array, basis: Array, metric: Array) -> Array:
    return minimize(
        lambda z: (in_basis(objective, point, basis, z), None),
        jnp.zeros_like(point),
        reach=np.inf,
        max_steps=_STEPS,
        metric=metric,
    ).point
