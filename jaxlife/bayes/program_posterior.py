"""The posterior of any NumPyro model."""

from __future__ import annotations

import dataclasses

import jax
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxlife.bayes.draws import Draws
from jaxlife.bayes.nuts import DENSE_LIMIT
from jaxlife.estimation.rescaling import find_peak
from jaxlife.models.interface import Site
from jaxlife.models.program import ProgramModel
from jaxlife.numerics.compiling import kernel
from jaxlife.numerics.effort import Effort
from jaxlife.numerics.precision import Floats, Numeric, run_kernel
from jaxlife.tables import Table, bound_headings, shown_sites

# Beyond this many coordinates a search by Hessians costs more than the warm-up it saves.
_SEARCH_LIMIT = 200


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class ModelPosterior(Draws):
    """Draws of a model's latent and deterministic sites."""

    draws: dict[str, Floats]
    _statistics: dict[str, Numeric]
    program: ProgramModel
    _points: Floats

    def summary(self, level: float = 0.95) -> Table:
        """Medians, credible limits and diagnostics."""
        shown, notes = shown_sites({name: values[0, 0] for name, values in self.draws.items()})
        return Table(
            ["Posterior"],
            ["", "median", *bound_headings(level), "R-hat", "ESS"],
            [row for name in shown for row in self._rows(name, level)],
            [*self._provenance(), *self.notes_at(level), *notes],
        )

    def __repr__(self) -> str:
        return f"<ModelPosterior of {', '.join(self.draws)}>"

    @property
    def _sites(self) -> dict[str, Site]:  # type: ignore[override]
        return self.program.sites

    def _observed(self) -> dict[str, Floats]:
        return {
            name: value if count is None else np.repeat(value, count.astype(int), axis=-2)
            for name, (value, count) in self.program.observed.items()
            if value is not None
        }

    def _pointwise(self) -> dict[str, Floats]:
        sites = self.program.observed
        self._require_room(
            sum(np.size(v) if c is None else int(c.sum()) for v, c in sites.values())
        )
        rows = run_kernel(
            _pointwise, self.program.evaluate, self._points.reshape(-1, self._points.shape[-1])
        )
        return {name: self._per_unit(rows[name], site.units) for name, site in sites.items()}


@kernel(effort=Effort.DEFAULT)
def _pointwise(evaluate: Partial, points: Array) -> dict[str, Array]:
    return jax.lax.map(lambda point: evaluate(point).pointwise, points)


def scalar_log_prior(program: ProgramModel, points: Floats) -> Floats:
    """At each draw."""
    flat = points.reshape(-1, points.shape[-1])
    return run_kernel(_scalar_log_prior, program.evaluate, flat).reshape(points.shape[:-1])


@kernel()
def _scalar_log_prior(evaluate: Partial, points: Array) -> Array:
    return jax.lax.map(lambda point: evaluate(point).scalar_log_prior, points)


def centre_and_basis(program: ProgramModel) -> tuple[Floats, Floats]:
    """The posterior's mode and the basis of its curvature, where it has one; else the prior's."""
    size = len(program.owners)
    if size <= _SEARCH_LIMIT and not (peak := find_peak(program, with_prior=True)).loose.any():
        centre, basis = peak.about.origin, peak.about.basis
        # A diagonal mass matrix could not undo a rotation that turned out wrong.
        dense = size <= DENSE_LIMIT
        return centre, basis if dense else 1 / np.linalg.norm(np.linalg.inv(basis), axis=0)
    return program.starts()[1], np.full(size, 0.5)
