"""What a fit says of a life: its own, one at some condition, or one with only some modes."""

from __future__ import annotations

import dataclasses
import functools
import itertools
from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Protocol

import numpy as np
from scipy.special import ndtr

from jaxlife.data.lifetimes import Lifetimes
from jaxlife.display.tables import Summarized, Table, bound_headings
from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.distributions.interface import LogFunctions
from jaxlife.distributions.kept_code import shown
from jaxlife.estimation.maximum import Maximum
from jaxlife.estimation.profile.quantiles import first_calls
from jaxlife.inference.forecasts import Forecasting
from jaxlife.inference.limit_methods import estimate
from jaxlife.inference.predictions import predictions
from jaxlife.inference.spacings import title_of
from jaxlife.limits.bootstrap import refits_for_forecasts
from jaxlife.limits.estimate import Estimate, Side, at_most, stacked
from jaxlife.models.parameterization.builtin_defaults import defaults_for
from jaxlife.models.quantities import (
    LocalParameter,
    MeanLife,
    Parameter,
    Quantile,
    Quantity,
    Reliability,
    RestrictedMean,
)
from jaxlife.models.quantity_values import values_at
from jaxlife.models.scenario import Navigable, Scenario
from jaxlife.runtime.ahead import compiling_ahead
from jaxlife.runtime.arrays import Array, Floats, Real, RealLike
from jaxlife.runtime.progress import announced

if TYPE_CHECKING:
    import pandas


class WholeFit(Protocol):
    """What a view asks of the fit that it belongs to."""

    @property
    def maximum(self) -> Maximum: ...

    @property
    def notes(self) -> tuple[str, ...]: ...


class FittedLife(Navigable["FitView"], Forecasting):
    """With several conditions, each figure has them on its first axis."""

    maximum: Maximum

    @property
    def _whole(self) -> WholeFit:
        """The fit of which this is a life."""
        raise NotImplementedError

    def _view(self, scenario: Scenario) -> FitView:
        return FitView(self._whole, scenario)

    @functools.cached_property
    def _maxima(self) -> list[Maximum]:
        """For each condition."""
        return [self.maximum.about(each.life(masked=True)) for each in self.scenario.each()]

    def estimate(
        self,
        quantity: Quantity,
        at: RealLike | None,
        level: float,
        method: str,
        side: str,
        seed: int,
        for_plot: bool = False,
    ) -> Estimate:
        """Any quantity of the life, as plots and tables ask for it."""
        found = [
            estimate(m, quantity, at, level, method, side, seed, for_plot) for m in self._maxima
        ]
        return stacked(found, self.scenario.shape)

    def quantile(
        self,
        share: RealLike,
        level: float = 0.95,
        method: str = "auto",
        side: Side = "both",
        *,
        seed: int = 0,
    ) -> Estimate:
        """The time by which ``share`` has failed: 0.1 gives the B10 life.

        Args:
            share: The failed share, between 0 and 1, or several.
            level: The confidence level, such as 0.95.
            method: How the confidence limits are found: ``"auto"`` takes the best calibrated.
                Others are ``"exact"``, ``"r_star"``, ``"profile"``, ``"bootstrap"``,
                ``"bootstrap_root"``, ``"log_wald"`` and ``"wald"``.
            side: ``"both"``, or ``"lower"`` or ``"upper"`` for a one-sided bound.
            seed: For whatever is simulated. The same seed gives the same numbers.

        Returns:
            An ``Estimate`` of the time, with the shape of ``share``.

        Raises:
            ValueError: If an argument is out of range, the method does not suit this fit, or a
                regression has not been given its condition with ``at``.
            FitError: If a limit cannot be found.

        Examples:
            >>> import jaxlife as jl
            >>> fit = jl.fit(jl.Weibull, jl.datasets.fans())
            >>> b10 = fit.quantile(0.1, side="lower")
            >>> print(f"{b10.value:.0f} hours, at least {round(b10.lower, -2):.0f}")
            3137 hours, at least 1600
        """
        return self.estimate(Quantile(), share, level, method, side, seed)

    def reliability(
        self,
        time: RealLike,
        level: float = 0.95,
        method: str = "auto",
        side: Side = "both",
        *,
        seed: int = 0,
    ) -> Estimate:
        """The chance of outliving ``time``.

        Args:
            time: One time, or several.
            level: The confidence level, such as 0.95.
            method: How the confidence limits are found: ``"auto"`` takes the best calibrated.
                Others are ``"exact"``, ``"r_star"``, ``"profile"``, ``"bootstrap"``,
                ``"bootstrap_root"``, ``"log_wald"`` and ``"wald"``.
            side: ``"both"``, or ``"lower"`` or ``"upper"`` for a one-sided bound.
            seed: For whatever is simulated. The same seed gives the same numbers.

        Returns:
            An ``Estimate`` of the chance, with the shape of ``time``.

        Raises:
            ValueError: As for ``quantile``.
            FitError: If a limit cannot be found.

        Examples:
            >>> import jaxlife as jl
            >>> fit = jl.fit(jl.Weibull, jl.datasets.fans())
            >>> print(fit.reliability([1000, 8000]).value.round(3))
            [0.969 0.753]
        """
        return self.estimate(Reliability(), time, level, method, side, seed)

    def mean_life(
        self, level: float = 0.95, method: str = "auto", side: Side = "both", *, seed: int = 0
    ) -> Estimate:
        """The mean lifetime.

        Args:
            level: The confidence level, such as 0.95.
            method: How the confidence limits are found: ``"auto"`` takes the best calibrated.
                Others are ``"exact"``, ``"r_star"``, ``"profile"``, ``"bootstrap"``,
                ``"bootstrap_root"``, ``"log_wald"`` and ``"wald"``.
            side: ``"both"``, or ``"lower"`` or ``"upper"`` for a one-sided bound.
            seed: For whatever is simulated. The same seed gives the same numbers.

        Returns:
            An ``Estimate`` of the mean, which is infinite where the distribution has none.

        Raises:
            ValueError: As for ``quantile``.
            FitError: If a limit cannot be found.

        Examples:
            >>> import jaxlife as jl
            >>> fit = jl.fit(jl.Weibull, jl.datasets.fans())
            >>> print(f"{fit.mean_life().value:.0f}")
            25716
        """
        return self.estimate(MeanLife(), None, level, method, side, seed)

    def restricted_mean(
        self,
        horizon: RealLike,
        level: float = 0.95,
        method: str = "auto",
        side: Side = "both",
        *,
        seed: int = 0,
    ) -> Estimate:
        """The mean time that a unit works before ``horizon``: the area under its reliability.

        Args:
            horizon: The end of the span, or several.
            level: The confidence level, such as 0.95.
            method: How the confidence limits are found: ``"auto"`` takes the best calibrated.
                Others are ``"exact"``, ``"r_star"``, ``"profile"``, ``"bootstrap"``,
                ``"bootstrap_root"``, ``"log_wald"`` and ``"wald"``.
            side: ``"both"``, or ``"lower"`` or ``"upper"`` for a one-sided bound.
            seed: For whatever is simulated. The same seed gives the same numbers.

        Returns:
            An ``Estimate`` of the mean, with the shape of ``horizon``.

        Raises:
            ValueError: As for ``quantile``.
            FitError: If a limit cannot be found.

        Examples:
            >>> import jaxlife as jl
            >>> fit = jl.fit(jl.Weibull, jl.datasets.fans())
            >>> print(f"{fit.restricted_mean(8000).value:.0f}")
            6994
        """
        found = self.estimate(RestrictedMean(), horizon, level, method, side, seed)
        return at_most(found, RestrictedMean().checked(horizon))

    def predict(
        self,
        frame: object,
        quantiles: RealLike = (0.1,),
        times: RealLike = (),
        *,
        level: float | None = None,
        method: str = "auto",
    ) -> pandas.DataFrame:
        """A pandas frame of B-lives and reliabilities, with a row for each row of ``frame``.

        Args:
            frame: A data frame or a dict of columns, with the covariates.
            quantiles: The failed shares whose B-lives are wanted; 0.1 gives B10.
            times: The times at which the reliability is wanted.
            level: If given, each column also has its confidence limits.
            method: How the confidence limits are found: ``"auto"`` takes the best calibrated.
                Others are ``"exact"``, ``"r_star"``, ``"profile"``, ``"bootstrap"``,
                ``"bootstrap_root"``, ``"log_wald"`` and ``"wald"``.

        Returns:
            A column for each B-life and each reliability.

        Raises:
            ValueError: If ``frame`` lacks a covariate.

        Examples:
            >>> import jaxlife as jl
            >>> model = jl.Regression(jl.Weibull, "arrhenius(celsius)")
            >>> fit = jl.fit(model, jl.datasets.motors().data)
            >>> fit.predict({"celsius": [130, 150]})["B10 life"].round(-2).tolist()
            [22800.0, 7300.0]
        """

        def answer(scenario: Scenario, quantity: Quantity, at: float) -> Estimate | Floats:
            if level is None:
                life = scenario.distribution(self.maximum.values)
                return values_at(quantity, life, np.array([at]))
            return self._view(scenario).estimate(quantity, at, level, method, "both", 0)

        return predictions(self.scenario, frame, quantiles, times, answer)

    def failure_share(
        self,
        mode: object,
        level: float = 0.95,
        method: str = "auto",
        side: Side = "both",
        *,
        seed: int = 0,
        by: RealLike | None = None,
    ) -> Estimate:
        """The share of one mode among all failures, or among those that come ``by`` a time.

        Args:
            mode: The failure mode's name, or a mixture component's number.
            level: The confidence level, such as 0.95.
            method: How the confidence limits are found: ``"auto"`` takes the best calibrated.
                Others are ``"exact"``, ``"r_star"``, ``"profile"``, ``"bootstrap"``,
                ``"bootstrap_root"``, ``"log_wald"`` and ``"wald"``.
            side: ``"both"``, or ``"lower"`` or ``"upper"`` for a one-sided bound.
            seed: For whatever is simulated. The same seed gives the same numbers.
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
            >>> print(f"{jl.fit(family, data).failure_share('seal', method='wald').value:.2f}")
            0.60
        """
        whole = self._view(dataclasses.replace(self.scenario, kept=None))
        return whole.estimate(*self.scenario.share_of(mode, by), level, method, side, seed)

    def _tables(self, seed: int) -> tuple[Array, Array]:
        """The bootstrap's refits stand for what the parameters might be."""
        self.maximum.require_independent("a forecast")
        return refits_for_forecasts(self.maximum, seed), self.maximum.values[:, None]

    def _compiling_life_rows(
        self, method: str, shares: Sequence[float], times: Sequence[float]
    ) -> AbstractContextManager[None]:
        """Within this, the kernels of those rows are compiled beside the first that has to be."""
        asked = {q: at for _, q, at in self.scenario.questions(shares, times)}
        # A concave family may well have exact limits, which need none of them.
        if not asked or method != "auto" or defaults_for(self.maximum.model.family).log_concave:
            return compiling_ahead()
        calls = (first_calls(self._maxima[0], *each) for each in reversed(asked.items()))
        return compiling_ahead(*itertools.chain(*calls))

    def _life_rows(
        self, level: float, method: str, shares: Sequence[float], times: Sequence[float]
    ) -> list[list[object]]:
        """For one condition: each figure's label, its value, its limits and their method."""
        asked = self.scenario.questions(shares, times)
        found = ((label, self.estimate(q, at, level, method, "both", 0)) for label, q, at in asked)
        return [[label, *each[:3], each.method] for label, each in found]


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class FitView(FittedLife, Summarized):
    """What ``at``, ``mode`` and ``without`` return. Its limits allow for every parameter."""

    fit: WholeFit
    scenario: Scenario

    @property
    def _whole(self) -> WholeFit:
        return self.fit

    @property
    def maximum(self) -> Maximum:  # type: ignore[override]
        return self.fit.maximum

    @functools.cached_property
    def distribution(self) -> LifetimeDistribution:
        """The fitted life; a batch for several conditions."""
        return shown(self.scenario.distribution(self.maximum.values))

    @property
    def data(self) -> Lifetimes | None:
        """The rows at this condition, with other modes' failures as survivors, if any there are."""
        return self.scenario.data

    @property
    def params(self) -> dict[str, Real]:
        """The parameters of ``distribution``."""
        return {
            name: np.asarray(value)[()]
            for name, value in LogFunctions(self.distribution).params.items()
        }

    @property
    def std_errors(self) -> dict[str, Real]:
        """Of ``params``, by the delta method."""
        # So short a step stays within any parameter's range.
        found = {name: self.interval(name, ndtr(1e-4), "wald", "upper") for name in self.params}
        return {name: (each.upper - each.value) * 1e4 for name, each in found.items()}

    def interval(
        self,
        name: str,
        level: float = 0.95,
        method: str = "auto",
        side: Side = "both",
        *,
        seed: int = 0,
    ) -> Estimate:
        """One of ``params`` and its confidence limits.

        Args:
            name: The parameter.
            level: The confidence level, such as 0.95.
            method: How the confidence limits are found: ``"auto"`` takes the best calibrated.
                Others are ``"exact"``, ``"r_star"``, ``"profile"``, ``"bootstrap"``,
                ``"bootstrap_root"``, ``"log_wald"`` and ``"wald"``.
            side: ``"both"``, or ``"lower"`` or ``"upper"`` for a one-sided bound.
            seed: For whatever is simulated. The same seed gives the same numbers.

        Returns:
            An ``Estimate``, of arrays if there are several conditions.

        Raises:
            ValueError: If there is no such parameter, or the method does not suit this fit.
            FitError: If a limit cannot be found.

        Examples:
            >>> import jaxlife as jl
            >>> model = jl.Regression(jl.Weibull, "arrhenius(celsius)")
            >>> fit = jl.fit(model, jl.datasets.motors().data)
            >>> print(f"{fit.at(celsius=130).interval('scale').value:.3g}")
            4.74e+04
        """
        quantity = LocalParameter(Parameter.of(type(self.distribution), tuple(self.params), name))
        maxima = [self.maximum.about(each.life()) for each in self.scenario.each()]
        found = [estimate(each, quantity, None, level, method, side, seed) for each in maxima]
        return stacked(found, self.scenario.shape)

    def acceleration_factor(
        self,
        stress: object = None,
        /,
        *,
        level: float = 0.95,
        method: str = "auto",
        side: Side = "both",
        share: float | None = None,
        seed: int = 0,
        **named: object,
    ) -> Estimate:
        """How many times longer life is here than at another condition, or view.

        Args:
            stress: The other condition, as a dict or a data frame, or another view.
            level: The confidence level, such as 0.95.
            method: How the confidence limits are found: ``"auto"`` takes the best calibrated.
                Others are ``"exact"``, ``"r_star"``, ``"profile"``, ``"bootstrap"``,
                ``"bootstrap_root"``, ``"log_wald"`` and ``"wald"``.
            side: ``"both"``, or ``"lower"`` or ``"upper"`` for a one-sided bound.
            share: Take the ratio of these B-lives, and not of the time scales. A composite with
                several time scales takes the median lives by default.
            seed: For whatever is simulated. The same seed gives the same numbers.
            **named: The same condition by keyword, such as ``celsius=190``.

        Returns:
            An ``Estimate`` of the life here over the life there.

        Raises:
            ValueError: If no other condition is given, or the other view is of another result.

        Examples:
            >>> import jaxlife as jl
            >>> model = jl.Regression(jl.Weibull, "arrhenius(celsius)")
            >>> fit = jl.fit(model, jl.datasets.motors().data)
            >>> print(f"{fit.at(celsius=130).acceleration_factor(celsius=190).value:.1f}")
            22.8
        """
        quantity, at, pairs, shape = self.scenario.against(
            self.scenario.elsewhere(stress, named), share
        )
        maxima = map(self.maximum.about, pairs)
        return stacked(
            [estimate(m, quantity, at, level, method, side, seed) for m in maxima], shape
        )

    def hazard_ratio(
        self,
        stress: object = None,
        /,
        *,
        level: float = 0.95,
        method: str = "auto",
        side: Side = "both",
        time: RealLike | None = None,
        seed: int = 0,
        **named: object,
    ) -> Estimate:
        """How many times higher the hazard is here than at another condition, or view.

        Args:
            stress: The other condition, as a dict or a data frame, or another view.
            level: The confidence level, such as 0.95.
            method: How the confidence limits are found: ``"auto"`` takes the best calibrated.
                Others are ``"exact"``, ``"r_star"``, ``"profile"``, ``"bootstrap"``,
                ``"bootstrap_root"``, ``"log_wald"`` and ``"wald"``.
            side: ``"both"``, or ``"lower"`` or ``"upper"`` for a one-sided bound.
            time: The age at which to compare. Only proportional hazards need none.
            seed: For whatever is simulated. The same seed gives the same numbers.
            **named: The same condition by keyword, such as ``celsius=190``.

        Returns:
            An ``Estimate`` of the hazard here over the hazard there.

        Raises:
            ValueError: If no other condition is given, or if ``time`` is needed and left out.

        Examples:
            >>> import jaxlife as jl
            >>> model = jl.Regression(jl.Weibull, "arrhenius(celsius)")
            >>> fit = jl.fit(model, jl.datasets.motors().data)
            >>> print(f"{fit.at(celsius=190).hazard_ratio(celsius=170, time=1000).value:.0f}")
            18
        """
        other = self.scenario.elsewhere(stress, named)
        quantity, at, pairs, shape = self.scenario.hazards_against(other, time)
        maxima = map(self.maximum.about, pairs)
        return stacked(
            [estimate(m, quantity, at, level, method, side, seed) for m in maxima], shape
        )

    @announced("finding confidence limits")
    def summary(
        self,
        level: float = 0.95,
        method: str = "auto",
        *,
        quantiles: Sequence[float] = (0.1,),
        times: Sequence[float] = (),
    ) -> Table:
        """B-lives and reliabilities with their limits.

        Args:
            level: The confidence level, such as 0.95.
            method: How the confidence limits are found: ``"auto"`` takes the best calibrated.
                Others are ``"exact"``, ``"r_star"``, ``"profile"``, ``"bootstrap"``,
                ``"bootstrap_root"``, ``"log_wald"`` and ``"wald"``.
            quantiles: The failed shares whose B-lives are wanted; 0.1 gives B10.
            times: The times at which the reliability is wanted.

        Returns:
            A table, which prints as text and has ``to_frame``.

        Examples:
            >>> import jaxlife as jl
            >>> model = jl.Regression(jl.Weibull, "arrhenius(celsius)")
            >>> fit = jl.fit(model, jl.datasets.motors().data)
            >>> table = fit.at(celsius=130).summary().to_frame()
            >>> print(f"{table.loc['B10 life', 'estimate']:.0f}")
            22797
        """
        rows = self.scenario.table(
            lambda e: self._view(e)._life_rows(level, method, quantiles, times)
        )
        notes = [*self.scenario.notes, *self.fit.notes]
        columns = ["", "estimate", *bound_headings(level), "method"]
        return Table([f"{self.scenario.title}, by {title_of(self.maximum)}"], columns, rows, notes)

    def __repr__(self) -> str:
        return f"<Fit of {self.scenario.title}>"
