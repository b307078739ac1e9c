"""The peak of a model whose coordinates have unknown units.

The search keeps changing to the basis in which the curvature is the identity. Derivatives are
taken in that basis, so even an uncentred covariate of 1e9, whose information matrix is singular
in float64, loses no more digits than the model's own arithmetic does.
"""

import dataclasses
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.errors import FitError
from jaxlife.estimation.newton import NewtonState, minimize
from jaxlife.models.interface import Geometry, Model
from jaxlife.models.optimum import Optimum
from jaxlife.models.traceable import Likelihood
from jaxlife.numerics.derivatives import Derivatives, end_to_end, unpacked
from jaxlife.runtime.arrays import Array, Floats, Real
from jaxlife.runtime.compiling import cached_jit
from jaxlife.runtime.effort import Effort
from jaxlife.runtime.precision import host_loop

_ROUNDS, _STEPS, _SEARCHES = 60, 24, 4
# In standard errors: how far to look when checking that the peak is a parabola.
_PROBE = 0.01
# A search along each of more parameters would cost more than all their limits.
_MOST_RIDGES = 8
# Beyond this ratio of a standard error to its value with the rest held, a direction is rounding.
_COLLINEAR = 1e13
NO_START = (
    "The likelihood is zero or overflows at every start that the priors suggest. "
    "Centre the priors nearer plausible values."
)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class Rebased(Likelihood):
    """Another likelihood at ``origin + basis @ point``; a basis that is a vector is a diagonal."""

    likelihood: Likelihood
    origin: Array
    basis: Array
    #: For ``positions``: each value's centre and unit, and whether it moves on its log.
    scales: tuple[Array, Array, Array] | None = None

    def inner(self, point: Array) -> Array:
        """The other likelihood's point. Several may lie along the leading axes."""
        return self.origin + (point * self.basis if self.basis.ndim == 1 else point @ self.basis.T)

    def terms(self, point: Array) -> Array:
        return self.likelihood.terms(self.inner(point))

    def units(self, point: Array) -> Array:
        return self.likelihood.units(self.inner(point))

    def log_likelihood(self, point: Array) -> Array:
        return self.likelihood.log_likelihood(self.inner(point))

    def values(self, point: Array) -> Array:
        return self.likelihood.values(self.inner(point))

    def initial_points(self) -> Array:
        return jnp.zeros_like(self.origin)[None]

    def positions(self, point: Array) -> Array:
        if self.scales is None:
            return jnp.zeros(0)
        (centre, unit, logged), values = self.scales, self.values(point)
        logs = jnp.log(jnp.where(logged, values / unit, 1.0))
        return jnp.where(logged, logs, jnp.arcsinh((values - centre) / unit))


class RescaledModel(Model):
    """Another model, in coordinates that are standard errors about its peak."""

    likelihood: Rebased

    def __init__(
        self, model: Model, about: Rebased, values: Floats, errors: Floats, rivals: Sequence[Floats]
    ) -> None:
        self.model, self.sites, self.has_units = model, model.sites, model.has_units
        self.of_lifetimes = model.of_lifetimes
        #: Where the other searches ended.
        self.rivals = tuple(rivals)
        size = len(about.origin)
        self.geometry = Geometry(ridges=tuple(range(size)) if size <= _MOST_RIDGES else ())
        # Positive sites move on their logs, and the others on a scale that is a log far out.
        logged = np.concatenate(
            [np.full(s.shape, s.ends[0] >= 0).ravel() for s in self.sites.values()]
        )
        unit = np.where(logged, values, 10 * errors)
        scales = values, np.where(unit > 0, unit, 1.0), logged
        self.likelihood = dataclasses.replace(about, scales=scales)

    def explain(self, optimum: Optimum) -> FitError:
        return self.model.explain(optimum)


class Basis(NamedTuple):
    """The likelihood with its origin at the end of a search, in standard errors there."""

    about: Rebased
    height: float
    #: The coordinates that the data do not pin down; none at a proper peak.
    loose: Array
    #: Where the other searches ended, in the coordinates of ``about``.
    rivals: tuple[Floats, ...] = ()


@host_loop()
def basis_at_peak(likelihood: Likelihood, starts: Floats, moderate: Array) -> Basis:
    """Search from the two plainest starts and the best of the rest, and keep the highest end.

    ``moderate`` marks the coordinates, such as logs, in which a step of 1 is a moderate change.
    """
    likelihood, unit = jax.device_put(likelihood), np.eye(len(moderate))
    plain = (Rebased(likelihood, start, unit) for start in starts)
    surveyed = [(each, _advance(each)) for each in plain]
    ordered = [*surveyed[:2], *sorted(surveyed[2:], key=lambda pair: pair[1].value)]
    usable = [pair for pair in ordered if pair[1].value < np.inf][:_SEARCHES]
    if not usable:
        raise FitError(NO_START)
    ends = [_search(*pair, moderate) for pair in usable]
    # A proper peak gives way only to a diverging search that has clearly gone higher.
    best = max(ends, key=lambda end: end.height - 1e-4 * end.loose.any())
    # An end of the same height is this peak, perhaps with its components' labels swapped.
    lower = [
        end.about.origin - best.about.origin for end in ends if end.height < best.height - 1e-6
    ]
    return best._replace(rivals=tuple(np.linalg.lstsq(best.about.basis, e)[0] for e in lower))


def _derivatives(about: Rebased) -> Callable[[Floats], Derivatives]:
    """Of minus the log-likelihood."""
    kernel = derivatives_at.bound(about)
    return lambda point: unpacked(np.asarray(kernel(point)), len(point))[0].negated()


def _advance(about: Rebased, steps: int = 0, metric: Floats | None = None) -> NewtonState:
    """The best point within so many steps of the origin; of infinite value if none is finite."""
    derivatives, origin = _derivatives(about), np.zeros(len(about.origin))
    return minimize(lambda x: (derivatives(x), None), origin, max_steps=steps + 1, metric=metric)


def _search(about: Rebased, state: NewtonState, moderate: Array) -> Basis:
    lowest, stalled, unit = np.inf, 0, np.eye(len(moderate))
    for _ in range(_ROUNDS):
        if state.value == np.inf:
            # It has climbed until it overflowed, as in the neck of a hierarchical model.
            return Basis(about, -lowest, np.ones(len(unit), bool))
        stalled, lowest = (stalled + 1 if lowest - state.value < 1e-7 else 0), state.value
        change = whitening(state.hessian)
        about = Rebased(about.likelihood, about.inner(state.point), about.basis @ change)
        if stalled >= 3 or np.abs(about.basis).max() > 1e100:
            break
        # Logs and logits may move by a few units; other coordinates as far as Newton says.
        pace = 1 + np.abs(change.T @ state.gradient).max()
        state = _advance(
            about, _STEPS - 1, np.vstack([about.basis * moderate[:, None], unit / pace])
        )
    else:
        about = dataclasses.replace(about, origin=about.inner(state.point))
    return _certify(about)


def whitening(hessian: Real) -> Floats:
    """A basis in which the curvature is 1, or -1."""
    size = np.sqrt(np.abs(np.diag(hessian)))
    size = np.where(size > 1e-100, size, 1.0)
    values, vectors = np.linalg.eigh(hessian / np.outer(size, size))
    return vectors / np.sqrt(np.maximum(np.abs(values), 1e-12)) / size[:, None]


def _certify(about: Rebased) -> Basis:
    """Finish with plain Newton steps, then check that the curvature holds a little way out."""
    unit, state = np.eye(len(about.origin)), _advance(about)
    for _ in range(3):
        moved = dataclasses.replace(about, origin=about.inner(-state.gradient))
        after, slope = _advance(moved), np.linalg.norm(state.gradient)
        if not (after.value < np.inf and np.linalg.norm(after.gradient) < slope < _PROBE):
            break
        about, state = moved, after
    if np.abs(state.hessian - unit).max() < 0.1:
        about = dataclasses.replace(about, basis=about.basis @ whitening(state.hessian))
    plain, derivatives = _advance(dataclasses.replace(about, basis=unit)), _derivatives(about)
    loose = loose_coordinates(
        about.basis, plain.hessian, lambda steps: [-derivatives(each).gradient for each in steps]
    )
    return Basis(about, -float(state.value), loose | (plain.value == np.inf))


def loose_coordinates(
    basis: Array, hessian: Array, gradients: Callable[[Floats], Array | list[Array]]
) -> Array:
    """Those along which the peak is no parabola. ``gradients`` are at steps, both in the basis."""
    errors = np.linalg.norm(basis, axis=1)
    directions = basis / errors[:, None]
    steps = _PROBE * np.vstack([np.zeros(len(basis)), directions, -directions])
    found = -np.asarray(gradients(steps))
    misfit = np.linalg.norm(found - steps, axis=1)[1:].reshape(2, -1).max(axis=0)
    conditional = np.sqrt(np.abs(np.diag(hessian)))
    loose = ~(misfit < 0.3 * _PROBE) | ~(errors * conditional < _COLLINEAR)
    return loose | ~(np.abs(directions @ found[0]) < 1e-4)


@cached_jit(effort=Effort.LIGHT)
def derivatives_at(about: Rebased, point: Array) -> Array:
    return end_to_end(about.derivatives(point))
