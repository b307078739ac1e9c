"""What every posterior offers, whether of a family or of a model."""

from __future__ import annotations

import functools
import math
import warnings
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from jaxlife.bayes.diagnostics import Diagnostics
from jaxlife.bayes.estimates import Choice
from jaxlife.bayes.far_tail import FarTail
from jaxlife.bayes.nuts import Statistics
from jaxlife.bayes.priors.sensitivity import WHOLE, decided_note
from jaxlife.data.lifetimes import Lifetimes
from jaxlife.display.tables import Shown, Summarized, element_labels, fixed_point, parameter_label
from jaxlife.distributions.checks import require_names
from jaxlife.limits.estimate import Estimate, Side
from jaxlife.models.interface import Site
from jaxlife.runtime.arguments import whole_number
from jaxlife.runtime.arrays import Array, Floats
from jaxlife.runtime.progress import announced
from jaxlife.storage.saved_posterior import variable_name

if TYPE_CHECKING:
    import xarray

_MOST_POINTWISE = 2**28
#: Beyond this the pointwise log-likelihood is left out of a file; ``to_arviz`` computes it again.
MOST_POINTWISE_SAVED = 2**23


class Draws(Summarized):
    """Estimates are medians, with equal-tailed credible limits."""

    #: Arrays shaped (chain, draw, ...), by name.
    draws: dict[str, Floats]
    _statistics: Statistics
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

    def interval(
        self,
        name: str,
        level: float = 0.95,
        side: Side = "both",
        *,
        loss: str | None = None,
        highest_density: bool = False,
    ) -> Estimate:
        """A parameter and its credible limits.

        Args:
            name: The parameter.
            level: The probability within the credible limits, such as 0.95.
            side: ``"both"``, or ``"lower"`` or ``"upper"`` for a one-sided bound.
            loss: ``"squared"``, ``"linex(a)"`` or ``"entropy(q)"``, for the Bayes estimate under it
                in place of the median.
            highest_density: Whether to give the shortest limits of the level, in place of equal
                tails.

        Returns:
            An ``Estimate`` with the parameter's shape: by default its median, with equal tails.

        Raises:
            ValueError: If there is no such parameter, or the loss is unknown.

        Examples:
            >>> import numpyro
            >>> import numpyro.distributions as dist
            >>> import jaxlife as jl
            >>> def model(data):
            ...     rate = numpyro.sample("rate", dist.Gamma(1.0, 1000.0))
            ...     jl.observe("life", jl.Exponential(rate), data)
            >>> post = jl.posterior(model, jl.datasets.fans())
            >>> print(f"{post.interval('rate').value:.0e}")
            4e-05
        """
        require_names("the posterior", self.draws, [name])
        choice, far = Choice(loss, highest_density), None if loss is None else self._far_tail
        far = far and far._replace(values=far.values[list(self.draws).index(name)])
        return choice.of_draws(self._pooled(name), self._sites[name].ends, level, side, [name], far)

    @property
    def _far_tail(self) -> FarTail | None:
        """With a row for each of the draws' names, if the density is at hand."""
        return None

    @announced("handing over to ArviZ")
    def to_arviz(
        self,
        log_likelihood: bool | str = True,
        *,
        posterior_predictive: bool = False,
        prior: bool = False,
        seed: int = 0,
    ) -> xarray.DataTree:
        """The draws, sampler statistics, data and pointwise log-likelihood, for ArviZ.

        A row with a count is repeated, so that leave-one-out leaves out one unit.

        Args:
            log_likelihood: Whether to include it. ``"joined"`` puts the units of all a model's
                sites in one variable, as ``arviz.compare`` needs. The name of a covariate, such as
                the batch's, makes it leave out all the units with one value.
            posterior_predictive: Whether to add a replica of the data for each draw.
            prior: Whether to add as many draws from the prior.
            seed: For whatever is simulated. The same seed gives the same numbers.

        Returns:
            A ``DataTree``, or before ArviZ 1 an ``InferenceData``.

        Raises:
            ValueError: If a group would pass 2 GB, or the log-likelihood is asked of weighted data.

        Examples:
            >>> import jaxlife as jl
            >>> post = jl.posterior(jl.Weibull, jl.datasets.fans())
            >>> post.to_arviz().log_likelihood["life"].shape  # chains, draws, units
            (4, 1000, 70)
        """
        groups = self._groups(log_likelihood)
        shape = self._statistics["diverging"].shape
        if posterior_predictive:
            self._require_room(sum(map(np.size, groups["observed_data"].values())), "replicas")
            found = self._replicas(np.arange(math.prod(shape)), seed)
            groups["posterior_predictive"] = {
                n: v.reshape(*shape, *v.shape[1:]) for n, v in found.items()
            }
        if prior:
            groups["prior"] = {
                n: v[None] for n, v in self._prior_draws(math.prod(shape), seed).items()
            }
        return arviz_data(groups)

    def _groups(self, log_likelihood: bool | str) -> dict[str, dict[str, np.ndarray]]:
        groups = {
            "posterior": self.draws,
            "sample_stats": self._statistics,
            "observed_data": self._observed(),
        }
        if log_likelihood:
            groups["log_likelihood"] = self._pointwise(log_likelihood == "joined")
        return groups

    def _spread(self, replications: int) -> NDArray[np.intp]:
        """The places of so many draws, evenly spaced."""
        count = whole_number(replications, "replications", 1)
        return np.linspace(0, self._statistics["diverging"].size - 1, count).astype(int)

    def replicated(
        self, replications: int = 50, *, site: str | None = None, seed: int = 0
    ) -> tuple[Lifetimes, list[Lifetimes]]:
        """The data, and replicas of them from the posterior that are censored in the same way."""
        raise NotImplementedError

    def _pooled(self, name: str) -> Floats:
        """All chains' draws along the last axis."""
        values = self.draws[name]
        return np.moveaxis(values.reshape(-1, *values.shape[2:]), 0, -1)

    def _rows(self, name: str, level: float) -> list[list[object]]:
        checks, estimate = self.diagnostics, self.interval(name, level)
        labels = element_labels(
            parameter_label(name, getattr(self, "family", None)), estimate.value
        )
        rows = [list(row) for row in zip(labels, *map(np.ravel, estimate[:3]), strict=True)]
        if name not in checks.r_hat:
            return [[*row, "", ""] for row in rows]
        extras = zip(rows, np.ravel(checks.r_hat[name]), np.ravel(checks.ess[name]), strict=True)
        return [
            [*row, fixed_point(r_hat, 3), Shown(f"{ess:,.0f}", ess)] for row, r_hat, ess in extras
        ]

    def _provenance(self) -> list[str]:
        (chains, draws), checks = self._statistics["diverging"].shape, self.diagnostics
        return [
            f"NUTS, {chains} chains of {draws:,} draws: R-hat at most "
            f"{max(map(np.max, checks.r_hat.values())):.3f}, effective sample size at least "
            f"{min(map(np.min, checks.ess.values())):,.0f}, {checks.divergences} divergences"
        ]

    def _per_unit(self, rows: Floats, count: Array | None) -> Floats:
        """Log-likelihoods by row, as (chain, draw, unit)."""
        rows = rows.reshape(*self._statistics["diverging"].shape, *rows.shape[1:])
        return rows if count is None else np.repeat(rows, np.asarray(count, int), axis=-1)

    def _require_room(self, units: int, group: str = "pointwise log-likelihood") -> None:
        if units * self._statistics["diverging"].size > _MOST_POINTWISE:
            raise ValueError(
                f"the {group} of {units:,} units would pass 2 GB; take fewer draws, or pass "
                f"{'posterior_predictive' if group == 'replicas' else 'log_likelihood'}=False"
            )

    def _observed(self) -> dict[str, Floats]:
        raise NotImplementedError

    def _pointwise(self, joined: bool) -> dict[str, Floats]:
        raise NotImplementedError

    def _replicas(self, places: NDArray[np.intp], seed: int) -> dict[str, Floats]:
        """What ``_observed`` gives, drawn anew from each of these draws."""
        raise NotImplementedError

    def _prior_draws(self, count: int, seed: int) -> dict[str, Floats]:
        raise NotImplementedError


def import_arviz() -> ModuleType:
    """ArviZ, which takes seconds to import and announces its own next version."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        import arviz
    return arviz


def arviz_data(groups: dict[str, dict[str, np.ndarray]], for_file: bool = False) -> xarray.DataTree:
    """An ``InferenceData`` before ArviZ 1, and a ``DataTree`` from then on."""
    arviz = import_arviz()
    early = arviz.__version__.startswith("0.")
    rename = variable_name if for_file or not early else str
    groups = {g: {rename(n): v for n, v in own.items()} for g, own in groups.items() if own}
    return arviz.from_dict(**groups) if early else arviz.from_dict(groups)
