"""The posterior of any NumPyro model."""

from __future__ import annotations

import dataclasses
import functools
import os
import warnings
from typing import cast

import jax
import numpy as np
from jax.tree_util import Partial

from jaxlife.bayes.density import ProgramDensity
from jaxlife.bayes.draws import MOST_POINTWISE_SAVED, Draws, arviz_data
from jaxlife.bayes.nuts import DENSE_LIMIT
from jaxlife.bayes.program_replicas import draws_from_prior, replicas_at, replicated_lifetimes
from jaxlife.bayes.units import by_unit
from jaxlife.data.lifetimes import Lifetimes
from jaxlife.display.tables import Table, bound_headings, shown_sites
from jaxlife.distributions.checks import require_names
from jaxlife.errors import AccuracyWarning
from jaxlife.estimation.fast_paths.many_parameters import MANY
from jaxlife.estimation.rescaling import basis_at_peak
from jaxlife.models.interface import Site
from jaxlife.models.numpyro.program import Program, ProgramModel
from jaxlife.runtime.arrays import Array, Floats, Integers
from jaxlife.runtime.compiling import cached_jit
from jaxlife.runtime.effort import Effort
from jaxlife.runtime.precision import run_kernel
from jaxlife.runtime.progress import announced
from jaxlife.storage.saved_posterior import save_model_posterior
from jaxlife.storage.saved_program import (
    outline_of,
    portable_call,
    program_document,
    require_code,
)

# The sampler's unconstrained points, as one of its statistics in a file.
_POINTS = "unconstrained"


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class ModelPosterior(Draws):
    """Draws of a model's latent and deterministic sites."""

    draws: dict[str, Floats]
    _statistics: dict[str, np.ndarray]
    program: Program
    _points: Array
    #: The data and the pointwise log-likelihood from a file, for want of the code.
    _kept: dict[str, dict[str, Floats]] = dataclasses.field(default_factory=dict)

    @classmethod
    def restored(cls, program: Program, groups: dict[str, dict[str, np.ndarray]]) -> ModelPosterior:
        """From what ``save`` or pickle kept."""
        statistics = dict(groups["sample_stats"])
        points = statistics.pop(_POINTS)
        kept: dict[str, dict[str, Floats]] = {
            name: groups[name] for name in ("observed_data", "log_likelihood") if name in groups
        }
        return cls(groups["posterior"], statistics, program, points, {} if program.call else kept)

    def _saved_groups(self, pointwise: bool) -> dict[str, dict[str, np.ndarray]]:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AccuracyWarning)
            groups = self._groups(pointwise) | self._kept
        return groups | {"sample_stats": self._statistics | {_POINTS: np.asarray(self._points)}}

    @announced("saving")
    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a netCDF file that ``jaxlife.load`` and ArviZ open. It holds no code.

        Args:
            path: The file to write. One that is there is replaced.

        Examples:
            >>> import tempfile
            >>> import numpyro
            >>> import numpyro.distributions as dist
            >>> import jaxlife as jl
            >>> def model(data):
            ...     rate = numpyro.sample("rate", dist.Gamma(1.0, 1000.0))
            ...     jl.observe("life", jl.Exponential(rate), data)
            >>> post = jl.posterior(model, jl.datasets.fans())
            >>> with tempfile.TemporaryDirectory() as folder:
            ...     post.save(f"{folder}/fans.nc")
            ...     again = jl.load(f"{folder}/fans.nc")
            >>> again.interval("rate") == post.interval("rate")
            True
        """
        room = MOST_POINTWISE_SAVED // self._statistics["diverging"].size
        groups = self._saved_groups(bool(self.program.call) and self._units <= room)
        document = program_document(self.program, self._points[0, 0], True)
        save_model_posterior(document, groups, arviz_data(groups, for_file=True), path)

    def pickled(self) -> dict[str, object]:
        """What a pickle holds."""
        outline, call = (
            outline_of(self.program, self._points[0, 0], True),
            portable_call(self.program),
        )
        room = MOST_POINTWISE_SAVED // self._statistics["diverging"].size
        lost = call is None and bool(self.program.call) and self._units <= room
        return {"outline": outline, "call": call, "numbers": self._saved_groups(lost)}

    def summary(self, level: float = 0.95) -> Table:
        """Medians, credible limits and diagnostics.

        Args:
            level: The probability within the credible limits, such as 0.95.

        Returns:
            A table with a row for each element of each site.

        Examples:
            >>> import numpyro
            >>> import numpyro.distributions as dist
            >>> import jaxlife as jl
            >>> def model(data):
            ...     rate = numpyro.sample("rate", dist.Gamma(1.0, 1000.0))
            ...     jl.observe("life", jl.Exponential(rate), data)
            >>> post = jl.posterior(model, jl.datasets.fans())
            >>> print(f"{post.summary().to_frame().loc['rate', 'median']:.0e}")
            4e-05
        """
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

    def replicated(
        self, replications: int = 50, *, site: str | None = None, seed: int = 0
    ) -> tuple[Lifetimes, list[Lifetimes]]:
        """The data, and replicas of them from the posterior that are censored in the same way.

        Args:
            replications: How many tests to simulate.
            site: Which observed site, in a NumPyro model that has several.
            seed: For whatever is simulated. The same seed gives the same numbers.

        Returns:
            The data, and a list of the replicas.

        Raises:
            ValueError: If the model observes no data, if it has several sites and none is named, or
                if it was loaded without its code.

        Examples:
            >>> import numpyro
            >>> import numpyro.distributions as dist
            >>> import jaxlife as jl
            >>> def model(data):
            ...     rate = numpyro.sample("rate", dist.Gamma(1.0, 1000.0))
            ...     jl.observe("life", jl.Exponential(rate), data)
            >>> post = jl.posterior(model, jl.datasets.fans())
            >>> data, replicas = post.replicated(3)
            >>> [each.units for each in replicas]
            [70, 70, 70]
        """
        require_code(self.program, "simulating replicas")
        names = [name for name, each in self._model.observed.items() if each.value is not None]
        if not names:
            raise ValueError("the model observes no data that could be replicated; use observe")
        if site is None and len(names) != 1:
            raise ValueError(
                f"choose one of the model's observed sites with site=: {', '.join(names)}"
            )
        require_names("the model", names, [site := site or names[0]])
        points = self._flat_points[self._spread(replications)]
        return replicated_lifetimes(self._model, points, seed, site)

    @property
    def _model(self) -> ProgramModel:
        """The program, once it is known to have its code."""
        return cast(ProgramModel, self.program)

    def _observed(self) -> dict[str, Floats]:
        if not self.program.call:
            return self._kept["observed_data"]
        return {
            name: cast(Floats, site.value)
            if site.units is None
            else np.repeat(site.value, site.units.astype(int), axis=-2)
            for name, site in self._model.observed.items()
            if site.value is not None
        }

    @functools.cached_property
    def _units(self) -> int:
        """How many terms one draw has."""
        terms = run_kernel(_pointwise, self._model.likelihood.evaluate, self._points[0, :1])
        counts = {name: site.units for name, site in self._model.observed.items()}
        return sum(
            t.size if counts[n] is None else int((counts[n] + np.zeros_like(t)).sum())
            for n, t in terms.items()
        )

    def _pointwise(self, joined: bool) -> dict[str, Floats]:
        kept = self._kept.get("log_likelihood")
        if kept is not None and (len(kept) == 1 or not joined):
            return kept
        require_code(self.program, "the pointwise log-likelihood")
        self._require_room(self._units)
        sites = self._model.observed
        rows = run_kernel(_pointwise, self._model.likelihood.evaluate, self._flat_points)
        return by_unit(
            {n: self._per_unit(rows[n], site.units) for n, site in sites.items()}, sites, joined
        )

    @property
    def _flat_points(self) -> Array:
        return self._points.reshape(-1, self._points.shape[-1])

    def _replicas(self, places: Integers, seed: int) -> dict[str, Floats]:
        require_code(self.program, "simulating replicas")
        return replicas_at(self._model, self._flat_points[places], seed)

    def _prior_draws(self, count: int, seed: int) -> dict[str, Floats]:
        require_code(self.program, "drawing from the prior")
        return draws_from_prior(self._model, count, seed)


@cached_jit(effort=Effort.DEFAULT)
def _pointwise(evaluate: Partial, points: Array) -> dict[str, Array]:
    return jax.lax.map(lambda point: evaluate(point).pointwise, points)


def scalar_log_prior(program: ProgramModel, points: Array) -> Floats:
    """At each draw."""
    flat = points.reshape(-1, points.shape[-1])
    return run_kernel(_scalar_log_prior, program.likelihood.evaluate, flat).reshape(
        points.shape[:-1]
    )


@cached_jit()
def _scalar_log_prior(evaluate: Partial, points: Array) -> Array:
    return jax.lax.map(lambda point: evaluate(point).scalar_log_prior, points)


def centre_and_basis(program: ProgramModel) -> tuple[Array, Array]:
    """The posterior's mode and the basis of its curvature, where it has one; else the prior's."""
    size, starts = len(program.owners), program.compiled.initial_points
    # Among many coordinates a search by Hessians costs more than the warm-up it saves.
    if (
        size <= MANY
        and not (
            peak := basis_at_peak(ProgramDensity(program.likelihood), starts, program.moderate)
        ).loose.any()
    ):
        centre, basis = peak.about.origin, peak.about.basis
        # A diagonal mass matrix could not undo a rotation that turned out wrong.
        dense = size <= DENSE_LIMIT
        return centre, basis if dense else 1 / np.linalg.norm(np.linalg.inv(basis), axis=0)
    return starts[1], np.full(size, 0.5)
