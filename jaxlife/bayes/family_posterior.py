"""The posterior of a family, and what follows from it."""

from __future__ import annotations

import dataclasses
import functools
import os
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jaxlife.bayes import prediction
from jaxlife.bayes.draws import Draws
from jaxlife.data.lifetimes import Lifetimes
from jaxlife.data.rows import Rows
from jaxlife.distributions.base import Family, LifetimeDistribution
from jaxlife.io.saved_posterior import save_posterior
from jaxlife.limits.estimate import Estimate, Side, from_draws
from jaxlife.models.choice import family_model
from jaxlife.models.interface import Site
from jaxlife.models.likelihood import row_terms
from jaxlife.models.quantities import (
    MeanLife,
    Quantile,
    Quantity,
    Reliability,
    lives_and_reliabilities,
    values_at,
)
from jaxlife.numerics.compiling import kernel
from jaxlife.numerics.effort import Effort
from jaxlife.numerics.precision import Floats, Numeric, run_kernel
from jaxlife.plans.base import whole_number
from jaxlife.progress import announced
from jaxlife.tables import Table, bound_headings

# Beyond this the pointwise log-likelihood is left out; ``to_arviz`` computes it again.
_MOST_POINTWISE_SAVED = 2**23


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Posterior(Draws):
    """Draws of a family's free parameters, as returned by ``posterior``."""

    family: Family
    data: Lifetimes
    fixed: dict[str, float]
    #: Each prior in words.
    priors: dict[str, str]
    draws: dict[str, Floats]
    _statistics: dict[str, Numeric]
    #: The names whose posterior mostly repeats their prior.
    _prior_led: tuple[str, ...] = ()

    @property
    def notes(self) -> tuple[str, ...]:
        found = list(self._warnings)
        if self._prior_led:
            found.append(
                f"The data say little about {', '.join(self._prior_led)}: the prior decides that "
                "part of the answer."
            )
        return tuple(found)

    @property
    def _warnings(self) -> list[str]:
        found = self.diagnostics.problems
        if self.data.failures == 0:
            found.append(
                "No unit failed, so the data only rule out short lives. The prior decides every "
                "estimate and upper limit of life: state your own, and try another to compare."
            )
        return found

    @functools.cached_property
    def distribution(self) -> LifetimeDistribution:
        """One distribution for each draw, as a batch."""
        return self.family(**{name: d.ravel() for name, d in self.draws.items()}, **self.fixed)

    def quantile(self, share: Any, level: float = 0.95, side: Side = "both") -> Estimate:
        """The time by which ``share`` has failed: 0.1 gives the B10 life."""
        return self.estimate(Quantile(), share, level, side)

    def reliability(self, time: Any, level: float = 0.95, side: Side = "both") -> Estimate:
        """The chance of outliving ``time``."""
        return self.estimate(Reliability(), time, level, side)

    def mean_life(self, level: float = 0.95, side: Side = "both") -> Estimate:
        """The mean lifetime."""
        return self.estimate(MeanLife(), None, level, side)

    @announced("predicting")
    def remaining_life(self, age: Any, level: float = 0.95, side: Side = "both") -> Estimate:
        """The median further life of one unit that works at ``age``, with prediction limits."""
        return prediction.remaining_life(self.distribution, age, level, side)

    @announced("predicting")
    def fleet_failures(
        self,
        period: float,
        ages: Any = None,
        count: Any = None,
        level: float = 0.95,
        side: Side = "both",
        *,
        seed: int = 0,
    ) -> Estimate:
        """The mean number of failures over the next ``period``, with prediction limits.

        The fleet has ``count`` units at each of ``ages``; by default it is the data's survivors.
        Failed units are not replaced.
        """
        if ages is None:
            if count is not None or self.data.survivors == 0:
                raise ValueError("give the ages of the fleet's working units")
            working = self.data.upper == np.inf
            ages, count = self.data.lower[working], self.data.count[working]
        return prediction.fleet_failures(self.distribution, period, ages, count, level, side, seed)

    @announced("simulating replicas")
    def predictive_check(
        self, replications: int = 500, *, seed: int = 0
    ) -> prediction.PredictiveCheck:
        """Compare the data with replicas from the posterior that are censored in the same way."""
        count = whole_number(replications, "replications", 1)
        chosen = np.linspace(0, self._statistics["diverging"].size - 1, count).astype(int)
        members = [self.member(index) for index in chosen]
        return prediction.predictive_check(members, self.data, seed)

    @announced("saving")
    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a netCDF file that both ``jaxlife.load`` and ArviZ open."""
        size = self.data.units * self._statistics["diverging"].size
        tree = self.to_arviz(log_likelihood=size <= _MOST_POINTWISE_SAVED)
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        save_posterior(fields, tree, path)

    def summary(
        self,
        level: float = 0.95,
        *,
        quantiles: Sequence[float] = (0.1,),
        times: Sequence[float] = (),
    ) -> Table:
        """Medians, credible limits and diagnostics."""
        rows = [row for name in self.draws for row in self._rows(name, level)]
        for quantity, at in lives_and_reliabilities(quantiles, times):
            rows.append(
                [quantity.label(at), *self.estimate(quantity, at, level, "both")[:3], "", ""]
            )
        return Table(
            [f"{self.family.__name__} posterior", self.data.describe()],
            ["", "median", *bound_headings(level), "R-hat", "ESS"],
            rows,
            [*self._provenance(), *self.notes],
        )

    def __repr__(self) -> str:
        return f"<Posterior of {self.family.__name__}: {', '.join(self.draws)}>"

    def member(self, index: Any) -> LifetimeDistribution:
        """The distribution of one draw, counted through all chains."""
        return self.family(**{name: d.flat[index] for name, d in self.draws.items()}, **self.fixed)

    @announced("finding credible limits")
    def estimate(self, quantity: Quantity, at: Any, level: float, side: str) -> Estimate:
        """Any quantity of the life, as plots ask for it."""
        points = quantity.checked(at)
        values = values_at(quantity, self.distribution, points.ravel()).reshape(*points.shape, -1)
        return from_draws(values, quantity.range(self.family), level, side, "posterior")

    def _provenance(self) -> list[str]:
        priors = ", ".join(f"{name} ~ {text}" for name, text in self.priors.items())
        return [*super()._provenance(), f"Priors: {priors}"]

    @property
    def _sites(self) -> dict[str, Site]:  # type: ignore[override]
        return family_model(self.family, self.fixed, self.data).sites

    def _observed(self) -> dict[str, Floats]:
        columns = {
            "life": np.stack([self.data.lower, self.data.upper], axis=-1),
            "entry": self.data.entry,
        }
        repeats = self.data.count.astype(int)
        return {name: np.repeat(c, repeats, axis=0) for name, c in columns.items() if c is not None}

    def _pointwise(self) -> dict[str, Floats]:
        data = self.data
        self._require_room(data.units)
        one_each = Lifetimes(data.lower, data.upper, entry=data.entry)
        pooled = {name: values.ravel() for name, values in self.draws.items()}
        compute = functools.partial(_pointwise, self.family)
        by_row = run_kernel(compute, pooled, self.fixed, Rows.in_place(one_each))
        return {"life": self._per_unit(by_row, data.count)}


@kernel(static=1, effort=Effort.DEFAULT)
def _pointwise(
    family: Family, draws: dict[str, Floats], fixed: dict[str, float], rows: Rows
) -> jax.Array:
    return jax.lax.map(lambda params: row_terms(family(**params, **fixed), rows), draws)
