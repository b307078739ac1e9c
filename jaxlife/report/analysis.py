"""Everything that the command line and the report say about one data set."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from typing import Any, TypeAlias

import numpy as np

from jaxlife.bayes.comparison import compare
from jaxlife.bayes.family_posterior import Posterior
from jaxlife.bayes.posterior_life import PosteriorView
from jaxlife.data.lifetimes import Lifetimes
from jaxlife.display.tables import Table, bound_headings, parameter_label
from jaxlife.distributions.interface import Structure
from jaxlife.inference.family_fit import Fit
from jaxlife.inference.fitted_life import FittedLife, FitView
from jaxlife.inference.forecasts import Returns
from jaxlife.inference.goodness import GoodnessOfFit
from jaxlife.inference.likelihood_ratio import LikelihoodRatioTest
from jaxlife.inference.rank_regression import RankRegression
from jaxlife.inference.selection import Ranking
from jaxlife.inference.terms import terms_table
from jaxlife.inference.weibayes import Weibayes
from jaxlife.limits.estimate import Estimate
from jaxlife.models.choice import family_in
from jaxlife.models.quantities import Quantile, Reliability
from jaxlife.models.quantity_values import values_at
from jaxlife.plots.bands import Result
from jaxlife.report.acceleration import acceleration_table
from jaxlife.report.assumptions import assumptions_table
from jaxlife.report.wording import in_plain_words
from jaxlife.runtime.progress import doing

#: A result, or its view at some conditions.
Life: TypeAlias = Fit | Posterior | FitView | PosteriorView


@dataclasses.dataclass
class Analysis:
    """The results for one group. Any of them may be missing, with the reason in ``error``."""

    name: str
    data: Lifetimes
    level: float
    shares: list[float]
    times: list[float]
    method: str = "auto"
    #: Where a regression's lives are wanted.
    conditions: dict[str, object] | None = None
    #: Of time, if the file says.
    unit: str | None = None
    #: Gives the ranking, which may be in the making on another thread, or not yet begun.
    ranked: Callable[[], Ranking] | None = None
    fit: Fit | None = None
    #: Whether the fit is in doubt, and its test or why it has none.
    tested: Future[tuple[bool, GoodnessOfFit | str]] | None = None
    #: And the tests of a regression's assumptions.
    assumed: Future[dict[str, LikelihoodRatioTest]] | None = None
    posterior: Posterior | None = None
    weibayes: Weibayes | None = None
    returns: Returns | None = None
    #: By the axis that they regress on.
    rank_regressions: dict[str, RankRegression] = dataclasses.field(default_factory=dict)
    error: str | None = None
    warnings: list[str] = dataclasses.field(default_factory=list)

    @property
    def ranking(self) -> Ranking | None:
        with doing("ranking the families"):
            return None if self.ranked is None else self.ranked()

    @property
    def results(self) -> list[Fit | Posterior]:
        return [result for result in (self.fit, self.posterior) if result is not None]

    @property
    def lives(self) -> list[Life]:
        """The results at the conditions, if there are any."""
        return [each.at(self.conditions) if self.conditions else each for each in self.results]

    @property
    def in_unit(self) -> str:
        return f", in {self.unit}" if self.unit else ""

    def at_each_condition(self) -> list[Sequence[Life]]:
        """``lives`` one condition at a time; none for a regression that was given none."""
        scenario = self.lives[0].scenario
        if not self.conditions:
            return [self.results] * scenario.placed
        return [[result.at(each.conditions) for result in self.results] for each in scenario.each()]

    def _options(self, result: Result) -> dict[str, Any]:
        return {"level": self.level} | (
            {"method": self.method} if isinstance(result, FittedLife) else {}
        )

    def estimates(self, life: Life, shares: list[float], times: list[float]) -> dict[str, Estimate]:
        """B-lives and reliabilities by their labels."""
        if not life.scenario.placed:
            return {}
        options = self._options(life)
        found = {Quantile().label(s): life.quantile(s, **options) for s in shares}
        return found | {Reliability().label(t): life.reliability(t, **options) for t in times}

    def mean_life(self, life: Life) -> Estimate:
        options = self._options(life)
        # Pivots have no form for the mean, and only the likelihood bounds one that is infinite.
        endless = Structure(life.scenario.model.family).lasts_for_ever
        if "method" in options and (
            self.method == "exact" or (endless and self.method != "profile")
        ):
            options["method"] = "auto"
        return life.mean_life(**options)

    def by_mode(self, life: Life) -> dict[str, dict[str, Any]]:
        """For each recorded mode: its share of failures, and the life with only it and without."""
        return {
            mode: {
                "share": life.failure_share(mode, **self._options(life)),
                "alone": self.estimates(life.mode(mode), self.shares, self.times),
                "without": self.estimates(life.without(mode), self.shares, self.times),
            }
            for mode in Structure(life.scenario.model.family).modes
            if life.scenario.placed
        }

    def main_table(self) -> Table:
        """Maximum likelihood beside the posterior, or the one that there is."""
        return in_plain_words(self._estimates_table)

    # The terminal and the page both show the tables that are kept.
    @functools.cached_property
    def _estimates_table(self) -> Table:
        asked: dict[str, Any] = {"quantiles": self.shares, "times": self.times}
        if self.fit is not None and self.posterior is not None:
            fitted = self.fit.at(self.conditions) if self.conditions else self.fit
            sampled = self.posterior.at(self.conditions) if self.conditions else self.posterior
            return compare(fitted, sampled, self.level, method=self.method, **asked).summary()
        (result,), (life,) = self.results, self.lives
        table = result.summary(**self._options(result), **asked)
        if life is result:
            return table
        own = life.summary(**self._options(life), **asked)
        blank = "std. error" in table.columns
        more = [[*row[:2], *[""] * blank, *row[2:]] for row in own.rows]
        more = [[*row, *[""] * (len(table.columns) - len(row))] for row in more]
        heading = [*table.heading, f"Lives at {life.scenario.where}"]
        shown = getattr(result, "notes_at", lambda _: result.notes)(self.level)
        notes = [n for n in table.notes if n not in (*result.scenario.notes, *shown)] + [*own.notes]
        return Table(
            heading[: 2 if life.scenario.shape else 3], table.columns, table.rows + more, notes
        )

    def _side_by_side(
        self, heading: str, figures: Callable[[Life], dict[str, Estimate]], notes: list[str]
    ) -> Table | None:
        """A table of ``figures(life)``, estimates by label, for each result and condition."""
        rows, conditions = [], self.at_each_condition()
        for lives in conditions:
            found = [figures(life) for life in lives]
            where = f", {lives[0].scenario.where}" if len(conditions) > 1 else ""
            rows += [
                [label + where, *(x for each in found for x in each[label][:3])]
                for label in found[0]
            ]
        names = ["MLE" if isinstance(result, Fit) else "posterior" for result in self.results]
        columns = ["", *(title for name in names for title in (name, *bound_headings(self.level)))]
        return Table([heading], columns, rows, notes) if rows else None

    def life_table(self) -> Table | None:
        """The usual B-lives, and any others that were asked for."""
        shares = sorted({0.01, 0.05, 0.1, 0.5, *self.shares})
        scenario = self.lives[0].scenario
        where = f" at {scenario.where}" if self.conditions and not scenario.shape else ""
        note = (
            "B10 is the time by which 10% of units have failed. Lives beyond the "
            "last recorded time rest on the family's form alone."
        )
        return self._side_by_side(
            f"B-lives{where}{self.in_unit}",
            lambda life: self.estimates(life, shares, []) | {"mean life": self.mean_life(life)},
            [note],
        )

    def further_tables(self) -> list[Table]:
        """What only some analyses have."""

        def of_modes(life: Life) -> dict[str, Estimate]:
            return {
                f"{label}, {mode} alone" if kind == "alone" else f"{label} without {mode}": estimate
                for mode, found in self.by_mode(life).items()
                # Of two modes, one alone is the life without the other.
                for kind in ("alone", "without")[len(life.scenario.labels) == 2 :]
                for label, estimate in found[kind].items()
            }

        bounds = []
        if self.weibayes:
            table = self.weibayes.summary(self.level, quantiles=self.shares, times=self.times)
            heading = [table.heading[0] + self.in_unit, *table.heading[1:]]
            bounds.append(Table(heading, table.columns, table.rows, table.notes))
        if not self.results:
            return bounds
        tables = [
            *bounds,
            # The fit's own table has a column for them, and one beside the posterior has no room.
            terms_table(self.fit.maximum) if self.fit and self.posterior else None,
            self._acceleration_table,
            self._side_by_side(
                f"Failure modes{self.in_unit}", of_modes, ["The modes are taken as independent."]
            ),
        ]
        if self.assumed is not None and (tests := self.assumed.result()):
            tables.append(assumptions_table(tests))
        tables += [self.returns.summary() if self.returns else None, self._rank_regression_table()]
        return [table for table in tables if table is not None]

    @functools.cached_property
    def _acceleration_table(self) -> Table | None:
        if not self.results[0].scenario.model.columns:
            return None
        # Of several conditions of use, the first.
        use = self.lives[0].scenario.each()[0].conditions
        return acceleration_table(self.results, use, self.shares[0], self.level, self._options)

    def _rank_regression_table(self) -> Table | None:
        if not self.rank_regressions:
            return None
        family, shares = self.results[0].family, np.array(self.shares)
        rows = [
            [
                f"on {axis.upper()}",
                *line.params.values(),
                *values_at(Quantile(), line.distribution, shares),
                line.r_squared,
            ]
            for axis, line in self.rank_regressions.items()
        ]
        names = [parameter_label(name, family) for name in Structure(family_in(family)).names]
        note = "With Johnson's adjusted ranks and Benard's median, for comparing with other tools."
        return Table(
            [f"Median rank regression{self.in_unit}"],
            ["", *names, *map(Quantile().label, shares), "r²"],
            rows,
            [note],
        )
