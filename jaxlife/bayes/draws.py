"""What every posterior offers, whether of a family or of a model."""

from __future__ import annotations

import functools
import warnings
from typing import Any

import numpy as np

from jaxlife.bayes.diagnostics import Diagnostics
from jaxlife.bayes.sensitivity import WHOLE, decided_note
from jaxlife.distributions.checks import require_names
from jaxlife.io.saved_posterior import variable_name
from jaxlife.limits.estimate import Estimate, Side, from_draws
from jaxlife.models.interface import Site
from jaxlife.numerics.precision import Floats, Numeric
from jaxlife.progress import announced
from jaxlife.tables import Summarized, element_labels, parameter_label

_MOST_POINTWISE = 2**28


class Draws(Summarized):
    """Estimates are medians, with equal-tailed credible limits."""

    #: Arrays shaped (chain, draw, ...), by name.
    draws: dict[str, Floats]
    _statistics: dict[str, Numeric]
    _sites: dict[str, Site]

    @functools.cached_property
    def diagnostics(self) -> Diagnostics:
        """R-hat, effective sample size and divergences."""
        sampled = {
            name: self.draws[name] for name, site in self._sites.items() if site.is_parameter
        }
        return Diagnostics.of(sampled, self._statistics["diverging"])

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader of the figures should know."""
        return self.notes_at(0.95)

    def notes_at(self, level: float) -> tuple[str, ...]:
        """The same, for limits of any level."""
        decided = decided_note(self._scalars, self._statistics.get(WHOLE), level)
        return *self.diagnostics.problems, *decided

    @property
    def _scalars(self) -> dict[str, Floats]:
        return {name: draws for name, draws in self.draws.items() if draws.ndim == 2}

    def interval(self, name: str, level: float = 0.95, side: Side = "both") -> Estimate:
        """A parameter and its credible limits."""
        require_names("the posterior", self.draws, [name])
        return from_draws(self._pooled(name), self._sites[name].ends, level, side, "posterior")

    @announced("handing over to ArviZ")
    def to_arviz(self, log_likelihood: bool = True) -> Any:
        """The draws, sampler statistics, data and pointwise log-likelihood, for ArviZ.

        A row with a count is repeated, so that leave-one-out leaves out one unit.
        """
        groups = {
            "posterior": {variable_name(name): each for name, each in self.draws.items()},
            "sample_stats": self._statistics,
            "observed_data": self._observed(),
        }
        if log_likelihood:
            groups["log_likelihood"] = self._pointwise()
        return arviz_data({name: group for name, group in groups.items() if group})

    def _pooled(self, name: str) -> Floats:
        """All chains' draws along the last axis."""
        values = self.draws[name]
        return np.moveaxis(values.reshape(-1, *values.shape[2:]), 0, -1)

    def _rows(self, name: str, level: float) -> list[list[Any]]:
        checks, estimate = self.diagnostics, self.interval(name, level)
        labels = element_labels(
            parameter_label(name, getattr(self, "family", None)), estimate.value
        )
        rows = [list(row) for row in zip(labels, *map(np.ravel, estimate[:3]), strict=True)]
        if name not in checks.r_hat:
            return [[*row, "", ""] for row in rows]
        extras = zip(rows, np.ravel(checks.r_hat[name]), np.ravel(checks.ess[name]), strict=True)
        return [[*row, f"{r_hat:.3f}", f"{ess:,.0f}"] for row, r_hat, ess in extras]

    def _provenance(self) -> list[str]:
        (chains, draws), checks = self._statistics["diverging"].shape, self.diagnostics
        return [
            f"NUTS, {chains} chains of {draws:,} draws: R-hat at most "
            f"{max(map(np.max, checks.r_hat.values())):.3f}, effective sample size at least "
            f"{min(map(np.min, checks.ess.values())):,.0f}, {checks.divergences} divergences"
        ]

    def _per_unit(self, rows: Floats, count: Numeric | None) -> Floats:
        """Log-likelihoods by row, as (chain, draw, unit)."""
        rows = rows.reshape(*self._statistics["diverging"].shape, *rows.shape[1:])
        return rows if count is None else np.repeat(rows, np.asarray(count, int), axis=-1)

    def _require_room(self, units: int) -> None:
        if units * self._statistics["diverging"].size > _MOST_POINTWISE:
            raise ValueError(
                f"the pointwise log-likelihood of {units:,} units would pass 2 GB; "
                "take fewer draws, or pass log_likelihood=False"
            )

    def _observed(self) -> dict[str, Floats]:
        raise NotImplementedError

    def _pointwise(self) -> dict[str, Floats]:
        raise NotImplementedError


def import_arviz() -> Any:
    """ArviZ, which takes seconds to import and announces its own next version."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        import arviz
    return arviz


def arviz_data(groups: dict[str, dict[str, Numeric]]) -> Any:
    """An ``InferenceData`` before ArviZ 1, and a ``DataTree`` from then on."""
    arviz = import_arviz()
    return (
        arviz.from_dict(**groups) if arviz.__version__.startswith("0.") else arviz.from_dict(groups)
    )
