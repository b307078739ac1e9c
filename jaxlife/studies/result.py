"""What a study found."""

from __future__ import annotations

import dataclasses
import functools

import numpy as np

from jaxlife.bayes.estimates import Choice
from jaxlife.bayes.losses import none_under
from jaxlife.bayes.priors.own_code import require_unchanged
from jaxlife.display.tables import Shown, Summarized, Table, number, parameter_label
from jaxlife.information.expected import NoCovarianceError, planned_covariance
from jaxlife.limits.estimate import Side
from jaxlife.models.planning_values import PlanningValues, Population
from jaxlife.models.quantities import Parameter
from jaxlife.models.status import Status, tally
from jaxlife.planning.precision import Estimand
from jaxlife.plans.base import Plan
from jaxlife.runtime.arguments import whole_number
from jaxlife.runtime.arrays import Floats, Integers
from jaxlife.simulation.moments import Moments, moments
from jaxlife.storage.saved_study import SavedAsStudy
from jaxlife.studies import by_correction, by_posterior, by_spacings, by_ways
from jaxlife.studies.coverage import Coverage, CoverageTrial, coverage_in, outcomes_in
from jaxlife.studies.simulated import Asked, Simulated


def with_error(value: float, error: float) -> str:
    """A simulated figure in a table."""
    return "-" if np.isnan(value) else Shown(f"{number(value)} ± {number(error, 2)}", value, error)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Study(Summarized, SavedAsStudy):
    """Simulated estimates. The moments are over the replications that gave one."""

    distribution: Population
    plan: Plan
    #: The true value of each estimated quantity, or NaN where the distribution has none.
    truth: dict[str, float]
    #: Codes that compare equal to members of ``Status``.
    status: Integers
    _table: Floats
    #: ``None`` if a user's estimator was run.
    _setting: Simulated | None
    #: The B-lives, and a regression's condition of use.
    _lives: Asked
    _use: object
    _by: str
    #: How many replications that were asked for in float32 had to be done in float64.
    redone: int = 0
    #: ``Simulated.own_values``, as they were when this was made.
    _own_values: Floats | None = None

    def __post_init__(self) -> None:
        if self._own_values is None and self._setting is not None:
            object.__setattr__(self, "_own_values", self._setting.own_values())

    def _require_same_code(self) -> None:
        if self._setting is not None and self._own_values is not None:
            what = "the code of a prior, of the plan or of the distribution"
            require_unchanged(what, self._own_values, self._setting.own_values())

    @property
    def estimates(self) -> dict[str, Floats]:
        """One value for each replication, NaN where it failed."""
        return dict(zip(self.truth, self._table, strict=True))

    @property
    def replications(self) -> int:
        """How many tests were simulated."""
        return len(self.status)

    @property
    def failed(self) -> int:
        """How many replications gave no estimate."""
        return int(np.count_nonzero(self.status))

    @functools.cached_property
    def _moments(self) -> Moments:
        return moments(self._table, self.status == 0, np.array(list(self.truth.values())))

    def _named(self, values: Floats) -> dict[str, float]:
        return dict(zip(self.truth, values.tolist(), strict=True))

    @property
    def mean(self) -> dict[str, float]:
        """The mean of each quantity's estimates."""
        return self._named(self._moments.mean)

    @property
    def bias(self) -> dict[str, float]:
        """The mean less the true value."""
        return self._named(self._moments.mean - list(self.truth.values()))

    @property
    def bias_error(self) -> dict[str, float]:
        """The Monte Carlo standard error of the mean and of the bias."""
        return self._named(self._moments.mean_error)

    @property
    def mse(self) -> dict[str, float]:
        """The mean squared error."""
        return self._named(self._moments.mse)

    @property
    def mse_error(self) -> dict[str, float]:
        """The Monte Carlo standard error of the MSE."""
        return self._named(self._moments.mse_error)

    @property
    def covariance(self) -> Floats:
        """In the order of ``estimates``."""
        return self._moments.covariance

    @property
    def covariance_error(self) -> Floats:
        """The Monte Carlo standard error of each entry of the covariance."""
        return self._moments.covariance_error

    @functools.cached_property
    def _bound(self) -> tuple[Floats, str | None]:
        self._require_same_code()
        names, true = list(self.truth), self.distribution
        known = PlanningValues.of(true, self.plan, (), None)
        free = tuple(n for n in known.free if self.truth.get(n) == known.params[n])
        if self._lives and not free:
            # Another family's B-lives are set against what the true one's could be.
            free = known.free
        bound = np.full((len(names),) * 2, np.nan)
        if not free:
            return bound, None
        try:
            covariance = planned_covariance(true, self.plan, free)
        except NoCovarianceError as error:
            return bound, str(error)
        slopes = np.full((len(names), len(free)), np.nan)
        for name, unit in zip(free, np.eye(len(free)), strict=True):
            if self.truth.get(name) == known.params[name]:
                slopes[names.index(name)] = unit
        held = [name for name in known.params if name not in free]
        for name, (_, share) in self._lives.items():
            estimand = Estimand(true, "quantile", share, held, self.plan, self._use)
            slopes[names.index(name)] = estimand.gradient
        return slopes @ covariance @ slopes.T, None

    @property
    def bound(self) -> Floats:
        """The least covariance that the expected information allows; NaN where there is none."""
        return self._bound[0]

    def coverage(
        self,
        of: str,
        at: float | None = None,
        *,
        level: float = 0.95,
        method: str = "auto",
        side: Side = "both",
        replications: int | None = None,
        highest_density: bool = False,
    ) -> Coverage:
        """How often a method's limits hold the truth.

        The corrected MLE has the MLE's limits, except that ``"log_wald"`` is about its own value.

        Args:
            of: A parameter, ``"quantile"``, ``"reliability"`` or ``"mean_life"``.
            at: The share of a quantile, or the time of a reliability.
            level: The confidence level, such as 0.95.
            method: How the confidence limits are found: ``"auto"`` takes the best calibrated.
                Others are ``"exact"``, ``"r_star"``, ``"profile"``, ``"bootstrap"``,
                ``"bootstrap_root"``, ``"log_wald"`` and ``"wald"``.
            side: ``"both"``, or ``"lower"`` or ``"upper"`` for a one-sided bound.
            replications: Use only so many of the first tests.
            highest_density: For a posterior, whether to judge the shortest limits.

        Returns:
            The ``share`` of the tests whose limits held the truth, with its Monte Carlo ``error``.

        Raises:
            ValueError: If the study ran your own estimator or has fewer replications, or if
                ``method`` or ``highest_density`` does not suit its estimator.

        Examples:
            >>> import jaxlife as jl
            >>> study = jl.study(0, jl.Weibull(1000.0, 2.0), jl.TypeII(30, 22), 200)
            >>> print(study.coverage("scale").share > 0.85)
            True
        """
        count = whole_number(
            self.replications if replications is None else replications, "replications", 1
        )
        if count > self.replications:
            raise ValueError(f"the study has only {self.replications:,} replications")
        if self._setting is None:
            raise ValueError(
                "coverage needs a maximum-likelihood study, not one of your own estimator"
            )
        choice = by_ways.choice_in(self._by)
        if choice is None and highest_density:
            raise ValueError(
                f"highest_density is for a posterior, not the {by_ways.title(self._by)}"
            )
        if self._by == "mps" or (self._by == "corrected" and method != "log_wald"):
            outcomes = by_spacings.outcomes if self._by == "mps" else by_correction.outcomes
            return coverage_in(outcomes(self._simulated, of, at, level, method, side, count), level)
        if self._by == "mle":
            trial = CoverageTrial(self._simulated, of, at, level, method, side)
            return coverage_in(trial.outcomes(count), level)
        if choice is not None and method != "auto":
            raise ValueError("a posterior has credible limits alone, so leave method out")
        quantity, point, truth = self._simulated.quantity(of, at)
        asked = {} if isinstance(quantity, Parameter) else {of: (quantity, float(point))}
        if choice is None:
            found = by_correction.estimates(self._simulated, asked, level, side, count)
        else:
            # Limits owe nothing to the loss, and exist where its expectation does not.
            limits = Choice(None, highest_density or choice.highest_density)
            found = by_posterior.estimates(self._simulated, asked, level, side, count, limits)
        return coverage_in(outcomes_in(found, of, truth), level)

    @property
    def _simulated(self) -> Simulated:
        assert self._setting is not None
        self._require_same_code()
        return self._setting._replace(estimates=self.estimates)

    @property
    def _failure_note(self) -> str:
        choice, cause = by_ways.choice_in(self._by), ""
        if choice and choice.loss and (self.status == Status.UNDEFINED).any():
            cause = " " + none_under(choice.loss, "some figure of an undefined one")
        return (
            f"{self.failed:,} of {self.replications:,} replications gave no estimate "
            f"({tally(self.status[self.status != 0])}); the figures describe the rest.{cause}"
        )

    def summary(self) -> Table:
        """Bias, MSE and variance with their Monte Carlo errors, beside the information bound.

        Returns:
            A table with a row for each quantity.

        Examples:
            >>> import jaxlife as jl
            >>> study = jl.study(0, jl.Weibull(1000.0, 2.0), jl.TypeII(30, 22), 200)
            >>> study.summary().to_frame()["true"].tolist()
            [1000.0, 2.0]
        """

        rows = [
            [
                parameter_label(name),
                self.truth[name],
                self.mean[name],
                with_error(self.bias[name], self.bias_error[name]),
                with_error(self.mse[name], self.mse_error[name]),
                with_error(self.covariance[i, i], self.covariance_error[i, i]),
                self.bound[i, i],
            ]
            for i, name in enumerate(self.truth)
        ]
        estimator = "another estimator"
        if self._setting is not None:
            estimator = f"the {self._setting.family.__name__} {by_ways.title(self._by)}"
        notes = [self._failure_note if self.failed else "Every replication gave an estimate."]
        if self.redone:
            notes.append(f"{self.redone:,} that float32 could not settle were done in float64.")
        return Table(
            [
                f"{self.replications:,} replications of {estimator}",
                f"{self.distribution!r} under {self.plan!r}",
            ],
            ["", "true", "mean", "bias", "MSE", "variance", "information bound"],
            rows,
            [*notes, *filter(None, [self._bound[1]])],
        )

    def __repr__(self) -> str:
        return f"<Study of {self.replications:,} replications: {tally(self.status)}>"
