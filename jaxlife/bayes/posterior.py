"""The posterior of a family, and what follows from it."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from jaxlife.bayes.diagnostics import Diagnostics
from jaxlife.bayes.family_sampling import build_target, sample_family
from jaxlife.bayes.priors import describe_prior
from jaxlife.bayes.sampler import Settings
from jaxlife.data.lifetimes import Lifetimes, require_one
from jaxlife.data.plans.base import as_key
from jaxlife.distributions.base import Family, LifetimeDistribution
from jaxlife.distributions.checks import fixed_values
from jaxlife.errors import warn
from jaxlife.estimation.quantities import MeanLife, Parameter, Quantile, Quantity, Reliability
from jaxlife.inference.estimate import Estimate, Side, from_draws
from jaxlife.inference.limits.request import values_at
from jaxlife.numerics.precision import Floats, Numeric, float64_scope
from jaxlife.tables import Summarized, Table, parameter_label, percent


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Posterior(Summarized):
    """Draws from a posterior. Estimates are medians, with equal-tailed credible limits."""

    family: Family
    data: Lifetimes
    fixed: dict[str, float]
    #: Each prior in words.
    priors: dict[str, str]
    #: Arrays shaped (chain, draw), by name.
    draws: dict[str, Floats]
    _statistics: dict[str, Numeric]

    @functools.cached_property
    def diagnostics(self) -> Diagnostics:
        """R-hat, effective sample size and divergences."""
        return Diagnostics.of(self.draws, self._statistics["diverging"])

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(self.diagnostics.problems)

    @functools.cached_property
    def distribution(self) -> LifetimeDistribution:
        """One distribution for each draw, as a batch."""
        return self.family(**{name: d.ravel() for name, d in self.draws.items()}, **self.fixed)

    def interval(self, name: str, level: float = 0.95, side: Side = "both") -> Estimate:
        """A parameter and its credible limits."""
        return self._estimate(Parameter.of(self.family, tuple(self.draws), name), None, level, side)

    def quantile(self, share: Any, level: float = 0.95, side: Side = "both") -> Estimate:
        """The time by which ``share`` has failed: 0.1 gives the B10 life."""
        return self._estimate(Quantile(), share, level, side)

    def reliability(self, time: Any, level: float = 0.95, side: Side = "both") -> Estimate:
        """The chance of outliving ``time``."""
        return self._estimate(Reliability(), time, level, side)

    def mean_life(self, level: float = 0.95, side: Side = "both") -> Estimate:
        """The mean lifetime."""
        return self._estimate(MeanLife(), None, level, side)

    def _values(self, quantity: Quantity, at: Any) -> Floats:
        points = quantity.checked(at)
        values = values_at(quantity, self.distribution, points.ravel())
        return values.reshape(*points.shape, -1)

    def _estimate(self, quantity: Quantity, at: Any, level: float, side: str) -> Estimate:
        return from_draws(
            self._values(quantity, at), quantity.range(self.family), level, side, "posterior"
        )

    def summary(self, level: float = 0.95) -> Table:
        """Medians, credible limits and diagnostics."""
        checks = self.diagnostics
        rows: list[list[Any]] = [
            [
                parameter_label(n),
                *self.interval(n, level)[:3],
                f"{checks.r_hat[n]:.3f}",
                round(float(checks.ess[n])),
            ]
            for n in self.draws
        ]
        rows.append(["B10 life", *self.quantile(0.1, level)[:3], "", ""])
        bounds = [f"{percent(level)} {side}" for side in ("lower", "upper")]
        return Table(
            [f"{self.family.__name__} posterior by NUTS", self.data.describe()],
            ["", "median", *bounds, "R-hat", "ESS"],
            rows,
            [*self._provenance(), *self.notes],
        )

    def _provenance(self) -> list[str]:
        chains, draws = self._statistics["diverging"].shape
        checks = self.diagnostics
        return [
            f"{chains} chains of {draws:,} draws: R-hat at most "
            f"{max(map(np.max, checks.r_hat.values())):.3f}, effective sample size at least "
            f"{min(map(np.min, checks.ess.values())):,.0f}, {checks.divergences} divergences",
            "priors: " + ", ".join(f"{name} ~ {text}" for name, text in self.priors.items()),
        ]


def posterior(
    family: Family,
    data: Lifetimes,
    priors: Mapping[str, Any] | None = None,
    seed: int | jax.Array = 0,
    *,
    fixed: Mapping[str, float] | None = None,
    chains: int = 4,
    warmup: int = 1000,
    draws: int = 1000,
    target_accept: float = 0.9,
    progress: bool | None = None,
) -> Posterior:
    """Sample the posterior of a family with NUTS."""
    held, data = fixed_values(family, fixed), require_one(data)
    settings = Settings(chains, warmup, draws, target_accept, progress)
    with float64_scope():
        target = build_target(family, held, data, priors)
        found, statistics = sample_family(target, data, as_key(seed), settings)
    described = {name: describe_prior(prior) for name, prior in target.priors.items()}
    result = Posterior(family, data, held, described, found, statistics)
    for note in result.notes:
        warn(note)
    return result
