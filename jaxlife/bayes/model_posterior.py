"""The posterior of any NumPyro model."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxlife.bayes.draws import Draws
from jaxlife.bayes.sampler import DENSE_LIMIT, Settings, run_nuts, scattered_starts
from jaxlife.estimation.model_search import find_peak, in_basis
from jaxlife.likelihood.model import TracedModel
from jaxlife.numerics.precision import Floats, Numeric, run_kernel, to_host
from jaxlife.tables import Table, bound_headings, shown_sites

# Beyond this many coordinates a search by Hessians costs more than the warm-up it saves.
_SEARCH_LIMIT = 200


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class ModelPosterior(Draws):
    """Draws of a model's latent and deterministic sites."""

    draws: dict[str, Floats]
    _statistics: dict[str, Numeric]
    _model: TracedModel
    _points: Floats

    def summary(self, level: float = 0.95) -> Table:
        """Medians, credible limits and diagnostics."""
        shown, notes = shown_sites({name: values[0, 0] for name, values in self.draws.items()})
        return Table(
            ["Posterior"],
            ["", "median", *bound_headings(level), "R-hat", "ESS"],
            [row for name in shown for row in self._rows(name, level)],
            [*self._provenance(), *self.notes, *notes],
        )

    def __repr__(self) -> str:
        return f"<ModelPosterior of {', '.join(self.draws)}>"

    def _sampled(self) -> list[str]:
        return self._model.latent

    def _ends(self, name: str) -> tuple[float, float]:
        return self._model.ends.get(name, (-np.inf, np.inf))

    def _observed(self) -> dict[str, Floats]:
        return {
            name: value if count is None else np.repeat(value, count.astype(int), axis=-2)
            for name, (value, count) in self._model.observed.items()
            if value is not None
        }

    def _pointwise(self) -> dict[str, Floats]:
        sites = self._model.observed
        self._require_room(
            sum(np.size(v) if c is None else int(c.sum()) for v, c in sites.values())
        )
        rows = run_kernel(_pointwise, self._model.evaluate, self._points)
        return {name: self._per_unit(rows[name], site.units) for name, site in sites.items()}


def sample_model(
    model: Callable[..., Any],
    args: tuple[Any, ...],
    kwargs: dict[str, Any],
    key: Array,
    settings: Settings,
) -> ModelPosterior:
    """Run NUTS about the posterior's mode, in the basis of its curvature, where it has one."""
    traced = TracedModel(model, args, kwargs)
    potential, size = Partial(_potential, traced.evaluate), len(traced.owners)
    centre, basis = traced.starts[1], np.eye(size) / 2
    if (
        size <= _SEARCH_LIMIT
        and not (peak := find_peak(potential, traced.starts, traced.constrained)).loose.any()
    ):
        centre, basis = peak.point, peak.basis
        if size > DENSE_LIMIT:
            # A diagonal mass matrix could not undo a rotation that turned out wrong.
            basis = np.diag(1 / np.linalg.norm(np.linalg.inv(basis), axis=0))
    starts = scattered_starts(key, settings.chains, size)
    sampled = (
        Partial(in_basis, potential, centre, basis)
        if size <= DENSE_LIMIT
        else Partial(_stretched, potential, centre, np.diag(basis))
    )
    positions, statistics = run_nuts(sampled, starts, key, settings)
    points = centre + positions.reshape(-1, size) @ basis.T
    values = to_host(_values(traced.evaluate, points))
    draws = {n: values[n].reshape(*positions.shape[:2], *values[n].shape[1:]) for n in traced.names}
    return ModelPosterior(draws, statistics, traced, points)


def _potential(evaluate: Partial, point: Array) -> Array:
    result = evaluate(point)
    return -result.log_likelihood - result.log_prior


def _stretched(potential: Partial, centre: Array, widths: Array, position: Array) -> Array:
    return potential(centre + widths * position)


@jax.jit
def _values(evaluate: Partial, points: Array) -> dict[str, Array]:
    return jax.lax.map(lambda point: evaluate(point).values, points)


@jax.jit
def _pointwise(evaluate: Partial, points: Array) -> dict[str, Array]:
    return jax.lax.map(lambda point: evaluate(point).pointwise, points)
