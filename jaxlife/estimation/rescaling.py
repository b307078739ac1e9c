"""The peak of a model whose coordinates have unknown units.

The search keeps changing to the basis in which the curvature is the identity. Derivatives are
taken in that basis, so even an uncentred covariate of 1e9, whose information matrix is singular
in float64, loses no more digits than the model's own arithmetic does.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlife.errors import FitError
from jaxlife.estimation.search import climb
from jaxlife.models.interface import Model, ScaledModel, Site
from jaxlife.numerics.derivatives import end_to_end
from jaxlife.runtime.compiling import cached_jit
from jaxlife.runtime.effort import Effort
from jaxlife.runtime.precision import Floats, Numeric, to_host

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


@functools.partial(
    jax.tree_util.register_dataclass,
    data_fields=["model", "origin", "basis", "metric", "scales"],
    meta_fields=["with_prior"],
)
@dataclasses.dataclass(frozen=True, eq=False)
class Rebased(ScaledModel):
    """Another model at ``origin + basis @ point``; a basis that is a vector is a diagonal."""

    model: Model
    origin: Numeric
    basis: Numeric
    #: Whether the prior counts as likelihood, so that the peak is the posterior's mode.
    with_prior: bool = False
    metric: Numeric | None = None
    #: For ``positions``: each value's centre and unit, and whether it moves on its log.
    scales: tuple[Numeric, Numeric, Numeric] | None = None

    def inner(self, point: Numeric) -> Numeric:
        """The other model's point. Several may lie along the leading axes."""
        return self.origin + (point * self.basis if self.basis.ndim == 1 else point @ self.basis.T)

    def values(self, point: Array) -> list[Array]:
        return self.model.values(self.inner(point))

    def log_likelihood(self, point: Array) -> Array:
        inner = self.inner(point)
        return (
            self.model.log_posterior(inner) if self.with_prior else self.model.log_likelihood(inner)
        )

    def unit_terms(self, point: Array) -> tuple[Array, Array]:
        return self.model.unit_terms(self.inner(point))

    def by_unit(self) -> Self | None:
        return self if self.model.by_unit() is self.model else None

    @property
    def of_lifetimes(self) -> bool:  # type: ignore[override]
        return self.model.of_lifetimes

    @property
    def ridges(self) -> list[int]:
        size = len(self.origin)
        return list(range(size)) if size <= _MOST_RIDGES else []

    def positions(self, point: Array) -> list[Array]:
        assert self.scales is not None
        (centre, unit, logged), values = self.scales, end_to_end(self.values(point))
        logs = jnp.log(jnp.where(logged, values / unit, 1.0))
        return [jnp.where(logged, logs, jnp.arcsinh((values - centre) / unit))]

    @property
    def reach(self) -> Numeric:
        return np.inf

    @property
    def sites(self) -> dict[str, Site]:  # type: ignore[override]
        return self.model.sites

    @property
    def effort(self) -> Effort:
        return self.model.effort


class Peak(NamedTuple):
    """A model whose origin is the peak, and whose coordinates are standard errors there."""

    about: Rebased
    #: Minus the height.
    depth: float
    #: The coordinates that the data do not pin down; none at a proper peak.
    loose: Numeric
    #: Where the other searches ended, in the coordinates of ``about``.
    rivals: tuple[Floats, ...] = ()

    def values_and_slopes(self) -> tuple[Floats, Floats]:
        return to_host(_values_and_slopes(self.about))

    def centred(self, values: Floats, slopes: Floats) -> Rebased:
        """With positive sites on their logs, and the others on a scale that is one far out."""
        sites = self.about.sites.values()
        logged = np.concatenate([np.full(s.shape, s.ends[0] >= 0).ravel() for s in sites])
        unit = np.where(logged, values, 10 * np.linalg.norm(slopes, axis=1))
        scales = values, np.where(unit > 0, unit, 1.0), logged
        return dataclasses.replace(self.about, scales=scales)


def find_peak(model: Model, with_prior: bool = False) -> Peak:
    """Search from the two plainest starts and the best of the rest, and keep the highest end."""
    starts, size = model.starts(), len(model.moderate)
    plain = (Rebased(model, start, np.eye(size), with_prior) for start in starts)
    surveyed = [(each, _advance(each)) for each in plain]
    ordered = [*surveyed[:2], *sorted(surveyed[2:], key=lambda pair: pair[1].depth)]
    usable = [pair for pair in ordered if pair[1].depth < np.inf][:_SEARCHES]
    if not usable:
        raise FitError(NO_START)
    peaks = [_search(*pair) for pair in usable]
    # A proper peak gives way only to a runaway that has clearly gone higher.
    best = min(peaks, key=lambda peak: peak.depth + 1e-4 * peak.loose.any())
    # An end of the same height is this peak, perhaps with its components' labels swapped.
    ends = [p.about.origin - best.about.origin for p in peaks if p.depth > best.depth + 1e-6]
    return best._replace(rivals=tuple(np.linalg.lstsq(best.about.basis, e)[0] for e in ends))


class _Local(NamedTuple):
    """Minus the log density at a point; the depth is infinite where anything is not finite."""

    point: Floats
    depth: float
    gradient: Floats
    hessian: Floats


def _advance(about: Rebased, steps: int = 0, pace: float = 1.0) -> _Local:
    """The best point within so many Newton steps of the origin, with the derivatives there."""
    size = len(about.origin)
    # Logs and logits may move by a few units; other coordinates as far as Newton says.
    metric = np.vstack([about.basis * about.model.moderate[:, None], np.eye(size) / pace])
    limited = dataclasses.replace(about, metric=metric)
    table = np.asarray(_climb(limited, steps + 1, effort=about.effort))
    depth, (point, gradient), hessian = table[0, 0], table[1:3], table[3:]
    return _Local(about.inner(point), float(depth), gradient, hessian)


def _search(about: Rebased, local: _Local) -> Peak:
    lowest, idle = np.inf, 0
    for _ in range(_ROUNDS):
        if local.depth == np.inf:
            # It has climbed until it overflowed, as in the neck of a hierarchical model.
            return Peak(about, lowest, np.ones(len(about.origin), bool))
        idle, lowest = (idle + 1 if lowest - local.depth < 1e-7 else 0), local.depth
        change = whitening(local.hessian)
        about = dataclasses.replace(about, origin=local.point, basis=about.basis @ change)
        if idle >= 3 or np.abs(about.basis).max() > 1e100:
            break
        local = _advance(about, _STEPS - 1, 1 + np.abs(change.T @ local.gradient).max())
    return _certify(dataclasses.replace(about, origin=local.point))


def whitening(hessian: Floats) -> Floats:
    """A basis in which the curvature is 1, or -1."""
    size = np.sqrt(np.abs(np.diag(hessian)))
    size = np.where(size > 1e-100, size, 1.0)
    values, vectors = np.linalg.eigh(hessian / np.outer(size, size))
    return vectors / np.sqrt(np.maximum(np.abs(values), 1e-12)) / size[:, None]


def _certify(about: Rebased) -> Peak:
    """Finish with plain Newton steps, then check that the curvature holds a little way out."""
    size = len(about.origin)
    with np.errstate(all="ignore"):
        local = _advance(about)
        for _ in range(3):
            moved = dataclasses.replace(about, origin=about.inner(-local.gradient))
            after, slope = _advance(moved), np.linalg.norm(local.gradient)
            if not (after.depth < np.inf and np.linalg.norm(after.gradient) < slope < _PROBE):
                break
            about, local = moved, after
        if np.abs(local.hessian - np.eye(size)).max() < 0.1:
            about = dataclasses.replace(about, basis=about.basis @ whitening(local.hessian))
        plain = _advance(dataclasses.replace(about, basis=np.eye(size)))
        loose = loose_coordinates(
            about.basis, plain.hessian, lambda steps: slopes_at(about, steps, effort=about.effort)
        )
    return Peak(about, local.depth, loose | (plain.depth == np.inf))


def loose_coordinates(basis: Floats, hessian: Floats, slopes: Callable[[Floats], Any]) -> Numeric:
    """Those along which the peak is no parabola. ``slopes`` are at steps, both in the basis."""
    errors = np.linalg.norm(basis, axis=1)
    directions = basis / errors[:, None]
    steps = _PROBE * np.vstack([np.zeros(len(basis)), directions, -directions])
    found = -np.asarray(slopes(steps))
    misfit = np.linalg.norm(found - steps, axis=1)[1:].reshape(2, -1).max(axis=0)
    conditional = np.sqrt(np.abs(np.diag(hessian)))
    loose = ~(misfit < 0.3 * _PROBE) | ~(errors * conditional < _COLLINEAR)
    return loose | ~(np.abs(directions @ found[0]) < 1e-4)


@cached_jit()
def _climb(about: Rebased, max_steps: Array) -> Array:
    found = climb(about, jnp.zeros_like(about.origin), max_steps)
    rows = [jnp.full_like(found.point, found.value), found.point - found.last_step, found.gradient]
    return jnp.vstack([*rows, found.hessian])


@cached_jit()
def slopes_at(about: Model, points: Array) -> Array:
    """The gradient at each."""
    return jax.lax.map(jax.grad(about.log_likelihood), points)


@cached_jit()
def _values_and_slopes(about: Rebased) -> tuple[Array, Array]:
    both = jax.jacfwd(lambda point: (end_to_end(about.values(point)),) * 2, has_aux=True)
    return both(jnp.zeros_like(about.origin))[::-1]
