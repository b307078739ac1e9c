"""Predictions for units in service, mixed over plausible values of the parameters."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterable
from typing import NamedTuple

import jax
import numpy as np
from numpy.typing import ArrayLike

from jaxlife.data import validation
from jaxlife.data.covariates import Covariates
from jaxlife.data.guards import refuse_weights
from jaxlife.data.lifetimes import Kind
from jaxlife.data.rows import collapse_ties
from jaxlife.display.tables import Shown, Summarized, Table, bound_headings, percent
from jaxlife.distributions import derived
from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.limits.estimate import Estimate, Side, one_sided, stacked, tail_probability
from jaxlife.models.quantities import finite_times
from jaxlife.models.scenario import Scenario
from jaxlife.runtime.arguments import positive_time, whole_number
from jaxlife.runtime.arrays import Array, Floats, RealLike
from jaxlife.runtime.compiling import cached_jit
from jaxlife.runtime.effort import Effort
from jaxlife.runtime.padding import pad
from jaxlife.runtime.precision import run_kernel
from jaxlife.runtime.progress import announced

_SIMULATIONS, _AGES_AT_ONCE, _FEW_AGES = 20_000, 64, 8

#: Labels, each with a figure's value under every draw.
Figures = Iterable[tuple[str, Floats]]


class Plausible(NamedTuple):
    """A batch of lives that the data allow, and a batch over which a forecast is averaged."""

    draws: LifetimeDistribution
    central: LifetimeDistribution

    @classmethod
    def of(cls, scenario: Scenario, draws: Array, central: Array) -> Plausible:
        lives = scenario.distribution(draws)
        return cls(lives, lives if central is draws else scenario.distribution(central))


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Returns(Summarized):
    """Failures among a fleet's working units: means, with prediction limits."""

    #: When each period ends, from now.
    ends: Array
    by_period: Estimate
    cumulative: Estimate
    units: int
    notes: tuple[str, ...]

    def summary(self) -> Table:
        """A row for each period.

        Returns:
            A table of the returns in each period and of their running total, with limits.

        Examples:
            >>> import jaxlife as jl
            >>> fit = jl.fit(jl.Weibull, jl.datasets.fans())
            >>> fit.returns(3, period=1000).summary().to_frame().shape[0]
            3
        """
        bounds = bound_headings(self.by_period.level)
        columns = zip(self.ends, *self.by_period[:3], *self.cumulative[:3], strict=True)
        return Table(
            [f"Returns expected among {self.units:,} working units"],
            ["period ending", "returns", *bounds, "total so far", *bounds],
            [
                [Shown(f"{end:.6g}", end), a, int(b), int(c), d, int(e), int(f)]
                for end, a, b, c, d, e, f in columns
            ],
            self.notes,
        )

    def __repr__(self) -> str:
        return str(self)


class Forecasting:
    """What a fit and a posterior alike predict. Failed units are not replaced."""

    scenario: Scenario

    def _tables(self, seed: int) -> tuple[Array, Array]:
        """Plausible parameters, and those over which a forecast is averaged, a row for each."""
        raise NotImplementedError

    def _doubt_priors(self, figures: Figures, level: float, side: str, adverse: Side) -> None:
        """A posterior warns if its default priors decide a median, or a limit that counts.

        Of two limits, only the ``adverse`` one does. A fit has no priors, and reads no figure.
        """

    def plausible(self, seed: int) -> list[Plausible]:
        """For each condition."""
        tables = self._tables(seed)
        return [Plausible.of(each, *tables) for each in self.scenario.each()]

    def _for_each(self, answer: Callable[[Plausible], Estimate], seed: int) -> Estimate:
        return stacked([*map(answer, self.plausible(seed))], self.scenario.shape)

    @announced("predicting")
    def remaining_life(self, age: RealLike, level: float = 0.95, side: Side = "both") -> Estimate:
        """The median further life of one unit that works at ``age``, with prediction limits.

        Args:
            age: The unit's age now.
            level: Of the prediction limits, such as 0.95.
            side: ``"both"``, or ``"lower"`` or ``"upper"`` for a one-sided bound.

        Returns:
            An ``Estimate`` of the time from now until the unit fails, for each age.

        Raises:
            ValueError: If an age, the level or the side is out of range.

        Examples:
            >>> import jaxlife as jl
            >>> fit = jl.fit(jl.Weibull, jl.datasets.fans())
            >>> print(f"{fit.remaining_life(5000).value:.0e} hours")
            2e+04 hours
        """
        ages, tail = finite_times(age, "remaining life", "age"), tail_probability(level, side)

        def answer(lives: Plausible) -> Estimate:
            shares = np.array([0.5, tail, 1 - tail])
            value, *limits = run_kernel(
                _remaining_quantiles, lives.draws, ages.ravel(), shares
            ).T.reshape(3, *ages.shape)
            bounds = np.stack([value, *limits], axis=-1)
            self._doubt_priors(_remaining_ranks(lives.draws, ages, bounds), level, side, "lower")
            if lives.central is not lives.draws:
                value = run_kernel(
                    _remaining_quantiles, lives.central, ages.ravel(), shares[:1]
                ).reshape(ages.shape)
            return Estimate.of(
                value, *one_sided(tuple(limits), (0.0, np.inf), side), level, "predictive"
            )

        return self._for_each(answer, 0)

    @announced("predicting")
    def fleet_failures(
        self,
        period: float,
        ages: ArrayLike | None = None,
        count: ArrayLike | None = None,
        level: float = 0.95,
        side: Side = "both",
        *,
        seed: int = 0,
        warranty: float | None = None,
        covariates: object = None,
    ) -> Estimate:
        """The mean number of failures over the next ``period``, with prediction limits.

        Args:
            period: The length of a period, in the data's unit of time.
            ages: Those of the fleet's units. By default the fleet is the data's survivors.
            count: The units at each of the ages, by default one.
            level: Of the prediction limits, such as 0.95.
            side: ``"both"``, or ``"lower"`` or ``"upper"`` for a one-sided bound.
            seed: For whatever is simulated. The same seed gives the same numbers.
            warranty: The age beyond which a failure does not count.
            covariates: A frame or a dict with a row for each of the ages. A regression's survivors
                keep their own, and none are needed once ``at`` has given one condition for all.

        Returns:
            An ``Estimate``: the mean number, between limits that are whole numbers.

        Raises:
            ValueError: If no ages are given and the data have no survivors or have weights, or if a
                regression's fleet has no covariates.
            DataError: If an age or a count is not valid.

        Examples:
            >>> import jaxlife as jl
            >>> fit = jl.fit(jl.Weibull, jl.datasets.fans())
            >>> print(f"{fit.fleet_failures(1000).value:.0f} of the 58 working fans")
            2 of the 58 working fans
        """
        fleet = self._fleet(ages, count, warranty, covariates)
        ends, tables = np.array([positive_time(period, "period")]), self._tables(seed)

        def answer(scenario: Scenario) -> Estimate:
            mean, simulated = fleet.failures(scenario, tables, ends, seed)
            self._doubt_priors(_total_by_draw(simulated, tables), level, side, "upper")
            return fleet.with_limits(mean[0], simulated[0], level, side)

        return stacked([*map(answer, self.scenario.each())], self.scenario.shape)

    @announced("predicting")
    def returns(
        self,
        periods: int,
        period: float = 1.0,
        ages: ArrayLike | None = None,
        count: ArrayLike | None = None,
        level: float = 0.95,
        side: Side = "both",
        *,
        seed: int = 0,
        warranty: float | None = None,
        covariates: object = None,
    ) -> Returns:
        """As ``fleet_failures``, for each of the next ``periods`` and for their running total.

        Args:
            periods: How many periods to forecast.
            period: The length of a period, in the data's unit of time.
            ages: Those of the fleet's units. By default the fleet is the data's survivors.
            count: The units at each of the ages, by default one.
            level: Of the prediction limits, such as 0.95.
            side: ``"both"``, or ``"lower"`` or ``"upper"`` for a one-sided bound.
            seed: For whatever is simulated. The same seed gives the same numbers.
            warranty: The age beyond which a failure does not count.
            covariates: A frame or a dict with a row for each of the ages. A regression's survivors
                keep their own, and none are needed once ``at`` has given one condition for all.

        Returns:
            The ``ends`` of the periods, and an ``Estimate`` each for ``by_period`` and
            ``cumulative``.

        Raises:
            ValueError: As ``fleet_failures`` does, and if ``at`` has given several conditions.
            DataError: If an age or a count is not valid.

        Examples:
            >>> import jaxlife as jl
            >>> fit = jl.fit(jl.Weibull, jl.datasets.fans())
            >>> print(fit.returns(3, period=1000).cumulative.value.round())
            [2. 4. 6.]
        """
        if self.scenario.shape:
            raise ValueError("forecast the returns at one condition at a time")
        ends = positive_time(period, "period") * np.arange(
            1, whole_number(periods, "periods", 1) + 1
        )
        fleet = self._fleet(ages, count, warranty, covariates)
        mean, simulated = fleet.failures(self.scenario, tables := self._tables(seed), ends, seed)
        self._doubt_priors(_total_by_draw(simulated, tables), level, side, "upper")
        notes = [
            f"The {percent(level)} limits allow for chance and for the parameters, but not for "
            "another family."
        ]
        if self.scenario.model.data.kinds != Kind.POINTS:
            notes.append("A past return is taken to have failed within its period, not at its end.")
        if warranty is not None:
            notes.append(f"Failures beyond an age of {warranty:g} do not count.")
        return Returns(
            ends,
            fleet.with_limits(mean, simulated, level, side),
            fleet.with_limits(mean.cumsum(), simulated.cumsum(axis=0), level, side),
            int(fleet.count.sum()),
            tuple(notes),
        )

    def _fleet(
        self,
        ages: ArrayLike | None,
        count: ArrayLike | None,
        warranty: float | None,
        covariates: object,
    ) -> _Fleet:
        scenario = self.scenario
        unplaced = scenario.conditions is None and not scenario.model.identically_distributed
        if covariates is not None and (ages is None or not unplaced):
            raise ValueError("covariates go with the ages of a regression's fleet, in place of at")
        validation.doubt_row_order(ages=ages, count=count, covariates=covariates)
        if ages is None:
            # Units that failed by another mode are no part of the fleet.
            data = dataclasses.replace(self.scenario, kept=None).data
            if count is not None or data is None or data.survivors == 0:
                raise ValueError("give the ages of the fleet's working units")
            refuse_weights(data, "taking the survivors as the fleet")
            working = data[(data.upper == np.inf) & (data.count > 0)]
            ages, count, covariates = working.reached, working.count, working.covariates
        ages = validation.column(ages, "age")
        count = np.ones(ages.shape) if count is None else validation.column(count, "count")
        validation.require_same_length(ages=ages, count=count)
        validation.require_times(ages, "age")
        validation.require_counts(count, "count")
        last = np.inf if warranty is None else positive_time(warranty, "warranty")
        # Survivors whose life depends on nothing else still have their own batches.
        own_batches = unplaced and scenario.batch_column and covariates is not None
        if scenario.placed and not (own_batches and not scenario.typical):
            ages, count = collapse_ties([ages.ravel()], count.ravel())
            return _Fleet(ages, count, last, None)
        if covariates is None:
            raise ValueError("life depends on the covariates, so give covariates= or first use at")
        own = Covariates.of(scenario.conditions_from(covariates, {}), ages.shape)
        # On all the rows, so that an error names the user's own.
        scenario.at(own, {})
        kinds, firsts, places = np.unique(
            np.c_[ages, own.groups()], return_index=True, return_inverse=True, axis=0
        )
        return _Fleet(
            kinds[:, 0], np.bincount(places.ravel(), count).astype(float), last, own.rows(firsts)
        )


class _Fleet(NamedTuple):
    ages: Array
    count: Array  # type: ignore[assignment]
    warranty: float
    #: Of each age's units, unless all share the scenario's.
    conditions: Covariates | None

    @property
    def _lot(self) -> int:
        """The ages that a kernel takes. Padding costs as much as they do, even a quadrature."""
        return _FEW_AGES if len(self.ages) <= _FEW_AGES else _AGES_AT_ONCE

    def _lives(self, scenario: Scenario, tables: tuple[Array, Array], first: int) -> Plausible:
        if self.conditions is not None:
            rows = np.minimum(first + np.arange(self._lot), len(self.ages) - 1)
            scenario = dataclasses.replace(scenario, conditions=self.conditions.rows(rows))
        return Plausible.of(scenario, *tables)

    def failures(
        self, scenario: Scenario, tables: tuple[Array, Array], ends: Array, seed: int
    ) -> tuple[Floats, Floats]:
        """In each period: the mean, and simulated numbers along a last axis."""
        size, rng = tables[0].shape[1], np.random.default_rng(seed)
        # A large fleet's own chance averages out, so that one simulation for each draw is enough.
        rounds = -(-_SIMULATIONS // size) if len(self.ages) * len(ends) <= 2000 else 1
        mean, simulated = np.zeros(len(ends)), np.zeros((len(ends), rounds, size))
        for first in range(0, len(self.ages), self._lot):
            lives = self._lives(scenario, tables, first)
            units = self.count[first : first + self._lot].astype(int)
            ages = pad(self.ages[first : first + self._lot], self._lot, 0.0)[:, None]
            working, expected = (
                np.broadcast_to(units[:, None], (rounds, len(units), size)),
                units[:, None],
            )
            for place, (start, end) in enumerate(zip([0.0, *ends], ends, strict=False)):
                span = ages + start, np.clip(self.warranty - ages - start, 0.0, end - start)
                chance = central = run_kernel(_failure_chance, lives.draws, *span)[: len(units)]
                if lives.central is not lives.draws:
                    central = run_kernel(_failure_chance, lives.central, *span)[: len(units)]
                mean[place] += (expected * central).mean(axis=1).sum()
                failed = rng.binomial(working, chance)
                simulated[place] += failed.sum(axis=1)
                working, expected = working - failed, expected * (1 - central)
        return mean, simulated.reshape(len(ends), -1)

    def with_limits(self, mean: Floats, simulated: Floats, level: float, side: str) -> Estimate:
        tail = tail_probability(level, side)
        lower, upper = np.quantile(simulated, [tail, 1 - tail], axis=-1, method="inverted_cdf")
        limits = one_sided((lower, upper), (0.0, float(self.count.sum())), side)
        return Estimate.of(mean, *limits, level, "predictive")


def _total_by_draw(simulated: Floats, tables: tuple[Array, Array]) -> Figures:
    """From the first round of the simulations, which has one for each draw."""
    totals = simulated[:, : tables[0].shape[1]].sum(axis=0)
    # Tied draws would stay in their chains' order, in which neighbours are alike.
    yield "the number of failures", totals + np.random.default_rng(0).random(len(totals))


def _remaining_ranks(draws: LifetimeDistribution, ages: Floats, bounds: Floats) -> Figures:
    """How many of each age's bounds a simulated unit outlives. That orders it well enough."""
    for age, own in zip(ages.flat, bounds.reshape(ages.size, -1), strict=True):
        chances = run_kernel(_failure_chance, draws, age, own[:, None])
        outlived = np.random.default_rng(0).random(chances.shape[-1]) > chances
        yield f"the remaining life at {age:.6g}", outlived.sum(axis=0)


@cached_jit(effort=Effort.LIGHT)
def _remaining_quantiles(draws: LifetimeDistribution, ages: Array, shares: Array) -> Array:
    def for_age(age: Array) -> Array:
        def failed_within(log_time: Array) -> Array:
            return _failure_chance(draws, age, jax.numpy.exp(log_time)[:, None]).mean(axis=1)

        found = jax.numpy.exp(derived.bisect(failed_within, shares))
        # Where failure is certain at once, the search ends at the least float.
        return jax.numpy.where(found < 2 * np.finfo(found.dtype).tiny, 0.0, found)

    return jax.lax.map(for_age, ages)


@cached_jit(effort=Effort.LIGHT)
def _failure_chance(draws: LifetimeDistribution, age: Array, period: Array) -> Array:
    gain = draws.log_survival(age + period) - draws.log_survival(age)
    # Where survival to this age is too small to represent, failure is certain.
    chance = jax.numpy.where(jax.numpy.isnan(gain), 1.0, -jax.numpy.expm1(gain))
    return jax.numpy.where(period > 0, jax.numpy.maximum(chance, 0.0), 0.0)
