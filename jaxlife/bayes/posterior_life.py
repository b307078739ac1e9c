"""What a posterior says of a life: its own, one at some condition, or one with only some modes."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Protocol

import numpy as np

from jaxlife.bayes.estimates import USUAL, Choice
from jaxlife.bayes.far_tail import FarTail
from jaxlife.data.lifetimes import Lifetimes
from jaxlife.display.tables import Summarized, Table, bound_headings
from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.distributions.interface import LogFunctions, Structure
from jaxlife.distributions.kept_code import shown
from jaxlife.inference.forecasts import Figures, Forecasting
from jaxlife.inference.predictions import predictions
from jaxlife.limits.estimate import Estimate, Side, at_most, from_draws, stacked
from jaxlife.models.quantities import (
    MeanLife,
    Parameter,
    Quantile,
    Quantity,
    Reliability,
    RestrictedMean,
)
from jaxlife.models.quantity_values import values_at
from jaxlife.models.scenario import Navigable, Scenario
from jaxlife.runtime.arrays import Floats, RealLike
from jaxlife.runtime.progress import announced

if TYPE_CHECKING:
    import pandas


class WholePosterior(Protocol):
    """What a life asks of the posterior that it belongs to."""

    @property
    def table(self) -> Floats: ...

    @property
    def _far_tail(self) -> FarTail | None: ...

    def _doubt_priors(self, figures: Figures, level: float, side: str, adverse: Side) -> None: ...

    def _notes_on(self, figures: dict[str, Floats], level: float) -> tuple[str, ...]: ...


class PosteriorLife(Navigable["PosteriorView"], Forecasting):
    """With several conditions, each figure has them on its first axis."""

    #: The draws of all chains, with a row for each parameter.
    table: Floats

    @property
    def _whole(self) -> WholePosterior:
        """The posterior of which this is a life."""
        raise NotImplementedError

    def _view(self, scenario: Scenario) -> PosteriorView:
        return PosteriorView(self._whole, scenario)

    @functools.cached_property
    def members(self) -> list[LifetimeDistribution]:
        """For each condition, a batch with a distribution for each draw."""
        return [each.distribution(self.table) for each in self.scenario.each()]

    @announced("finding credible limits")
    def estimate(
        self, quantity: Quantity, at: RealLike | None, level: float, side: str
    ) -> Estimate:
        """Any quantity of the life, as plots and tables ask for it."""
        points = quantity.checked(at)
        values = (values_at(quantity, each, points.ravel()) for each in self.members)
        found = [self._summarized(quantity, points, each, level, side) for each in values]
        return stacked(found, self.scenario.shape)

    @announced("finding credible limits")
    def _answer(
        self,
        quantity: Quantity,
        at: RealLike | None,
        level: float,
        side: str,
        choice: Choice = USUAL,
    ) -> Estimate:
        """The same with no table to hold a note, so with a warning unless sampling gave one."""
        points = quantity.checked(at)
        figures: list[tuple[str, Floats]] = []
        model, labels = self.scenario.model, [*map(quantity.label, points.flat)]
        ends = quantity.range(model.family)

        def judged(life: Scenario, draws: LifetimeDistribution) -> Estimate:
            values = values_at(quantity, draws, points.ravel())
            figures.extend(zip(labels, values, strict=True))
            far = self._beyond(life, choice, lambda each: values_at(quantity, each, points.ravel()))
            values = values.reshape(*points.shape, -1)
            return choice.of_draws(values, ends, level, side, labels, far)

        found = stacked([*map(judged, self.scenario.each(), self.members)], self.scenario.shape)
        if isinstance(quantity, Quantile | MeanLife) and np.isfinite(found.value).any():
            structure = Structure(model.family)
            shapes = set(structure.names) - {*structure.scales, *model.fixed}
            choice.doubt_far_tail(labels, isinstance(quantity, MeanLife) and bool(shapes))
        # Nobody signs off on an upper limit of life that they did not ask for.
        self._doubt_priors(figures, level, side, "lower")
        return found

    @announced("finding credible limits")
    def _ratios(
        self,
        quantity: Quantity,
        at: RealLike | None,
        lives: Iterable[LifetimeDistribution],
        level: float,
        side: str,
    ) -> list[Estimate]:
        """Of one life to another, or of one mode to all. Either limit may be the adverse one."""
        points = quantity.checked(at)
        values = [values_at(quantity, each, points.ravel()) for each in lives]
        found = [self._summarized(quantity, points, each, level, side) for each in values]
        labels = [*map(quantity.label, points.flat)]
        figures = (figure for each in values for figure in zip(labels, each, strict=True))
        self._doubt_priors(figures, level, side, "both")
        return found

    def _doubt_priors(self, figures: Figures, level: float, side: str, adverse: Side) -> None:
        self._whole._doubt_priors(figures, level, side, adverse)

    def _beyond(
        self, life: Scenario, choice: Choice, figures: Callable[[LifetimeDistribution], Floats]
    ) -> FarTail | None:
        """The figures where no draw reaches, if a loss has to look there."""
        if choice.loss is None or (far := self._whole._far_tail) is None:
            return None
        return far._replace(values=figures(life.distribution(far.values)))

    def _figures(self, shares: Sequence[float], times: Sequence[float]) -> dict[str, Floats]:
        """The draws of what a table shows of the life, by label."""

        def rows(each: Scenario) -> list[list[object]]:
            return [
                [label, values_at(q, each.distribution(self.table), np.array([at], float))[0]]
                for label, q, at in each.questions(shares, times)
            ]

        return dict(map(tuple, self.scenario.table(rows)))

    def _summarized(
        self, quantity: Quantity, points: Floats, values: Floats, level: float, side: str
    ) -> Estimate:
        ends = quantity.range(self.scenario.model.family)
        return from_draws(values.reshape(*points.shape, -1), ends, level, side, "posterior")

    def quantile(
        self,
        share: RealLike,
        level: float = 0.95,
        side: Side = "both",
        *,
        loss: str | None = None,
        highest_density: bool = False,
    ) -> Estimate:
        """The time by which ``share`` has failed: 0.1 gives the B10 life.

        Args:
            share: The failed share, between 0 and 1, or several.
            level: The probability within the credible limits, such as 0.95.
            side: ``"both"``, or ``"lower"`` or ``"upper"`` for a one-sided bound.
            loss: ``"squared"``, ``"linex(a)"`` or ``"entropy(q)"``, for the Bayes estimate under it
                in place of the median.
            highest_density: Whether to give the shortest limits of the level, in place of equal
                tails.

        Returns:
            An ``Estimate`` of the time, with the shape of ``share``.

        Raises:
            ValueError: If an argument is out of range, or a regression has not been given its
                condition with ``at``.

        Examples:
            >>> import jaxlife as jl
            >>> post = jl.posterior(jl.Weibull, jl.datasets.fans())
            >>> print(f"{post.quantile(0.1).value:.0e} hours")
            3e+03 hours
        """
        return self._answer(Quantile(), share, level, side, Choice(loss, highest_density))

    def reliability(
        self,
        time: RealLike,
        level: float = 0.95,
        side: Side = "both",
        *,
        loss: str | None = None,
        highest_density: bool = False,
    ) -> Estimate:
        """The chance of outliving ``time``.

        Args:
            time: One time, or several.
            level: The probability within the credible limits, such as 0.95.
            side: ``"both"``, or ``"lower"`` or ``"upper"`` for a one-sided bound.
            loss: ``"squared"``, ``"linex(a)"`` or ``"entropy(q)"``, for the Bayes estimate under it
                in place of the median.
            highest_density: Whether to give the shortest limits of the level, in place of equal
                tails.

        Returns:
            An ``Estimate`` of the chance, with the shape of ``time``.

        Raises:
            ValueError: As for ``quantile``.

        Examples:
            >>> import jaxlife as jl
            >>> post = jl.posterior(jl.Weibull, jl.datasets.fans())
            >>> print(f"{post.reliability(3000).value:.1f}")
            0.9
        """
        return self._answer(Reliability(), time, level, side, Choice(loss, highest_density))

    def mean_life(
        self,
        level: float = 0.95,
        side: Side = "both",
        *,
        loss: str | None = None,
        highest_density: bool = False,
    ) -> Estimate:
        """The mean lifetime.

        Args:
            level: The probability within the credible limits, such as 0.95.
            side: ``"both"``, or ``"lower"`` or ``"upper"`` for a one-sided bound.
            loss: ``"squared"``, ``"linex(a)"`` or ``"entropy(q)"``, for the Bayes estimate under it
                in place of the median.
            highest_density: Whether to give the shortest limits of the level, in place of equal
                tails.

        Returns:
            An ``Estimate`` of the mean.

        Raises:
            ValueError: As for ``quantile``.

        Examples:
            >>> import jaxlife as jl
            >>> post = jl.posterior(jl.Weibull, jl.datasets.fans())
            >>> post.mean_life(side="lower").lower > 10_000
            True
        """
        return self._answer(MeanLife(), None, level, side, Choice(loss, highest_density))

    def restricted_mean(
        self,
        horizon: RealLike,
        level: float = 0.95,
        side: Side = "both",
        *,
        loss: str | None = None,
        highest_density: bool = False,
    ) -> Estimate:
        """The mean time that a unit works before ``horizon``: the area under its reliability.

        Args:
            horizon: The end of the span, or several.
            level: The probability within the credible limits, such as 0.95.
            side: ``"both"``, or ``"lower"`` or ``"upper"`` for a one-sided bound.
            loss: ``"squared"``, ``"linex(a)"`` or ``"entropy(q)"``, for the Bayes estimate under it
                in place of the median.
            highest_density: Whether to give the shortest limits of the level, in place of equal
                tails.

        Returns:
            An ``Estimate`` of the mean, with the shape of ``horizon``.

        Raises:
            ValueError: As for ``quantile``.

        Examples:
            >>> import jaxlife as jl
            >>> post = jl.posterior(jl.Weibull, jl.datasets.fans())
            >>> print(f"{post.restricted_mean(8000).value:.0e} hours")
            7e+03 hours
        """
        found = self._answer(RestrictedMean(), horizon, level, side, Choice(loss, highest_density))
        return at_most(found, RestrictedMean().checked(horizon))

    def predict(
        self,
        frame: object,
        quantiles: RealLike = (0.1,),
        times: RealLike = (),
        *,
        level: float | None = None,
    ) -> pandas.DataFrame:
        """A pandas frame of medians, with a row for each row of ``frame``.

        Args:
            frame: A data frame or a dict of columns, with the covariates.
            quantiles: The failed shares whose B-lives are wanted; 0.1 gives B10.
            times: The times at which the reliability is wanted.
            level: If given, each column also has its credible limits.

        Returns:
            A column for each B-life and each reliability.

        Raises:
            ValueError: If ``frame`` lacks a covariate.

        Examples:
            >>> import jaxlife as jl
            >>> model = jl.Regression(jl.Weibull, "arrhenius(celsius)")
            >>> post = jl.posterior(model, jl.datasets.motors().data)
            >>> post.predict({"celsius": [130, 150]})["B10 life"].round(-4).tolist()
            [20000.0, 10000.0]
        """

        def answer(scenario: Scenario, quantity: Quantity, at: float) -> Estimate | Floats:
            found = self._view(scenario)._answer(
                quantity, at, 0.95 if level is None else level, "both"
            )
            return found.value if level is None else found

        return predictions(self.scenario, frame, quantiles, times, answer)

    def _tables(self, seed: int) -> tuple[Floats, Floats]:
        return self.table, self.table

    def failure_share(
        self, mode: object, level: float = 0.95, side: Side = "both", *, by: RealLike | None = None
    ) -> Estimate:
        """The share of one mode among all failures, or among those that come ``by`` a time.

        Args:
            mode: The failure mode's name, or a mixture component's number.
            level: The probability within the credible limits, such as 0.95.
            side: ``"both"``, or ``"lower"`` or ``"upper"`` for a one-sided bound.
            by: Count only the failures that come by this time.

        Returns:
            An ``Estimate`` of the share, between 0 and 1.

        Raises:
            ValueError: If the family has no such mode.

        Examples:
            >>> import jaxlife as jl
            >>> times, modes = [2, 3, 5, 6, 9], ["seal", "seal", "gear", "seal", "gear"]
            >>> data = jl.Lifetimes.complete(times, mode=modes)
            >>> family = jl.CompetingRisks.of(seal=jl.Exponential, gear=jl.Exponential)
            >>> print(f"{jl.posterior(family, data).failure_share('seal').value:.1f}")
            0.6
        """
        whole = self._view(dataclasses.replace(self.scenario, kept=None))
        found = self._ratios(*self.scenario.share_of(mode, by), whole.members, level, side)
        return stacked(found, self.scenario.shape)

    def _life_rows(
        self, level: float, shares: Sequence[float], times: Sequence[float]
    ) -> list[list[object]]:
        asked = self.scenario.questions(shares, times)
        return [[label, *self.estimate(q, at, level, "both")[:3]] for label, q, at in asked]


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class PosteriorView(PosteriorLife, Summarized):
    """What ``at``, ``mode`` and ``without`` return."""

    posterior: WholePosterior
    scenario: Scenario

    @property
    def _whole(self) -> WholePosterior:
        return self.posterior

    @property
    def table(self) -> Floats:  # type: ignore[override]
        return self.posterior.table

    @functools.cached_property
    def distribution(self) -> LifetimeDistribution:
        """One distribution for each draw, as a batch; with any conditions on a first axis."""
        return shown(self.scenario.distribution(self.table))

    @property
    def data(self) -> Lifetimes | None:
        """The rows at this condition, with other modes' failures as survivors, if any there are."""
        return self.scenario.data

    def notes_at(
        self, level: float, shares: Sequence[float] = (0.1,), times: Sequence[float] = ()
    ) -> tuple[str, ...]:
        """The posterior's notes, with those on these figures of this life."""
        return self.posterior._notes_on(self._figures(shares, times), level)

    def interval(
        self,
        name: str,
        level: float = 0.95,
        side: Side = "both",
        *,
        loss: str | None = None,
        highest_density: bool = False,
    ) -> Estimate:
        """A parameter of ``distribution`` and its credible limits.

        Args:
            name: The parameter.
            level: The probability within the credible limits, such as 0.95.
            side: ``"both"``, or ``"lower"`` or ``"upper"`` for a one-sided bound.
            loss: ``"squared"``, ``"linex(a)"`` or ``"entropy(q)"``, for the Bayes estimate under it
                in place of the median.
            highest_density: Whether to give the shortest limits of the level, in place of equal
                tails.

        Returns:
            An ``Estimate``, of arrays if there are several conditions.

        Raises:
            ValueError: If there is no such parameter, or the loss is unknown.

        Examples:
            >>> import jaxlife as jl
            >>> model = jl.Regression(jl.Weibull, "arrhenius(celsius)")
            >>> post = jl.posterior(model, jl.datasets.motors().data)
            >>> post.at(celsius=130).interval("scale").lower > 20_000
            True
        """
        ends = Parameter.of(type(self.distribution), Structure(self.distribution).names, name).ends

        def of_lives(lives: LifetimeDistribution) -> Floats:
            return np.broadcast_to(getattr(lives, name), LogFunctions(lives).shape)

        choice = Choice(loss, highest_density)
        choice.doubt_time_scales(type(self.distribution), [name])
        far = self._beyond(self.scenario, choice, of_lives)
        return choice.of_draws(of_lives(self.distribution), ends, level, side, [name], far)

    def acceleration_factor(
        self,
        stress: object = None,
        /,
        *,
        level: float = 0.95,
        side: Side = "both",
        share: float | None = None,
        **named: object,
    ) -> Estimate:
        """How many times longer life is here than at another condition, as for a fit.

        Args:
            stress: The other condition, as a dict or a data frame, or another view.
            level: The probability within the credible limits, such as 0.95.
            side: ``"both"``, or ``"lower"`` or ``"upper"`` for a one-sided bound.
            share: Take the ratio of these B-lives, and not of the time scales.
            **named: The same condition by keyword, such as ``celsius=190``.

        Returns:
            An ``Estimate`` of the life here over the life there.

        Raises:
            ValueError: If no other condition is given, or the other view is of another result.

        Examples:
            >>> import jaxlife as jl
            >>> model = jl.Regression(jl.Weibull, "arrhenius(celsius)")
            >>> post = jl.posterior(model, jl.datasets.motors().data)
            >>> factor = post.at(celsius=130).acceleration_factor(celsius=190)
            >>> 15 < factor.value < 30
            True
        """
        quantity, at, pairs, shape = self.scenario.against(
            self.scenario.elsewhere(stress, named), share
        )
        lives = (pair(self.table) for pair in pairs)
        return stacked(self._ratios(quantity, at, lives, level, side), shape)

    def hazard_ratio(
        self,
        stress: object = None,
        /,
        *,
        level: float = 0.95,
        side: Side = "both",
        time: RealLike | None = None,
        **named: object,
    ) -> Estimate:
        """How many times higher the hazard is here than at another condition, as for a fit.

        Args:
            stress: The other condition, as a dict or a data frame, or another view.
            level: The probability within the credible limits, such as 0.95.
            side: ``"both"``, or ``"lower"`` or ``"upper"`` for a one-sided bound.
            time: The age at which to compare, unless the hazards are proportional.
            **named: The same condition by keyword, such as ``celsius=190``.

        Returns:
            An ``Estimate`` of the hazard here over the hazard there.

        Raises:
            ValueError: If no other condition is given, or if ``time`` is needed and left out.

        Examples:
            >>> import jaxlife as jl
            >>> model = jl.Regression(jl.Weibull, "arrhenius(celsius)")
            >>> post = jl.posterior(model, jl.datasets.motors().data)
            >>> post.at(celsius=190).hazard_ratio(celsius=170, time=1000).lower > 1
            True
        """
        other = self.scenario.elsewhere(stress, named)
        quantity, at, pairs, shape = self.scenario.hazards_against(other, time)
        lives = (pair(self.table) for pair in pairs)
        return stacked(self._ratios(quantity, at, lives, level, side), shape)

    def summary(
        self,
        level: float = 0.95,
        *,
        quantiles: Sequence[float] = (0.1,),
        times: Sequence[float] = (),
    ) -> Table:
        """Medians and credible limits of B-lives and reliabilities.

        Args:
            level: The probability within the credible limits, such as 0.95.
            quantiles: The failed shares whose B-lives are wanted; 0.1 gives B10.
            times: The times at which the reliability is wanted.

        Returns:
            A table, which prints as text and has ``to_frame``.

        Examples:
            >>> import jaxlife as jl
            >>> model = jl.Regression(jl.Weibull, "arrhenius(celsius)")
            >>> post = jl.posterior(model, jl.datasets.motors().data)
            >>> table = post.at(celsius=130).summary().to_frame()
            >>> print(f"{table.loc['B10 life', 'median']:.0e} hours")
            2e+04 hours
        """
        rows = self.scenario.table(
            lambda each: self._view(each)._life_rows(level, quantiles, times)
        )
        notes = [*self.scenario.notes, *self.notes_at(level, quantiles, times)]
        return Table(
            [f"{self.scenario.title}, posterior"],
            ["", "median", *bound_headings(level)],
            rows,
            notes,
        )

    def __repr__(self) -> str:
        return f"<Posterior of {self.scenario.title}>"
