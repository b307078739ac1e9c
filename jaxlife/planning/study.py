"""Simulation studies of an estimator under a test plan."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.distributions.checks import fixed_values, free_names, require_names
from jaxlife.distributions.interface import Form
from jaxlife.errors import warn
from jaxlife.information.expected import NoCovarianceError, planned_covariance
from jaxlife.limits.estimate import Side
from jaxlife.models.choice import Specification, family_in
from jaxlife.models.ordering import ordered_values
from jaxlife.models.quantities import Quantile, values_at
from jaxlife.models.regression.specification import LifeStress, Regression
from jaxlife.models.status import tally
from jaxlife.numerics.keys import as_key
from jaxlife.numerics.precision import Floats, Numeric, float64_scope
from jaxlife.planning.coverage import Coverage, Simulated, coverage_of
from jaxlife.planning.subject import Subject
from jaxlife.plans.accelerated import AcceleratedPlan
from jaxlife.plans.base import Plan, require_plan, whole_number
from jaxlife.progress import announced
from jaxlife.simulation import repeated_tests
from jaxlife.simulation.moments import Moments, moments
from jaxlife.simulation.sharding import Schedule
from jaxlife.tables import Summarized, Table, number, parameter_label


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Study(Summarized):
    """Simulated estimates. The moments are over the replications that gave one."""

    distribution: LifetimeDistribution | LifeStress
    plan: Plan
    #: The true value of each estimated quantity, or NaN where the distribution has none.
    truth: dict[str, float]
    #: Codes that compare equal to members of ``Status``.
    status: Numeric
    _table: Floats
    _key: Any
    #: The fitted family or regression and its fixed values, unless a user's estimator was run.
    _model: tuple[Specification, dict[str, float]] | None
    _schedule: Schedule
    #: A regression's condition of use.
    _use: Any = None

    @property
    def estimates(self) -> dict[str, Floats]:
        """One value for each replication, NaN where it failed."""
        return dict(zip(self.truth, self._table, strict=True))

    @property
    def replications(self) -> int:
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
        return self._named(self._moments.mean)

    @property
    def bias(self) -> dict[str, float]:
        return self._named(self._moments.mean - list(self.truth.values()))

    @property
    def bias_error(self) -> dict[str, float]:
        """The Monte Carlo standard error of the mean and of the bias."""
        return self._named(self._moments.mean_error)

    @property
    def mse(self) -> dict[str, float]:
        return self._named(self._moments.mse)

    @property
    def mse_error(self) -> dict[str, float]:
        return self._named(self._moments.mse_error)

    @property
    def covariance(self) -> Floats:
        """In the order of ``estimates``."""
        return self._moments.covariance

    @property
    def covariance_error(self) -> Floats:
        return self._moments.covariance_error

    @functools.cached_property
    def _bound(self) -> tuple[Floats, str | None]:
        names, true = list(self.truth), self.distribution
        known = Subject.of(true, self.plan, (), None)
        free = tuple(n for n in known.free if self.truth.get(n) == known.params[n])
        bound = np.full((len(names),) * 2, np.nan)
        if not free:
            return bound, None
        places = [names.index(name) for name in free]
        try:
            bound[np.ix_(places, places)] = planned_covariance(true, self.plan, free)
        except NoCovarianceError as error:
            return bound, str(error)
        return bound, None

    @property
    def bound(self) -> Floats:
        """The inverse of the expected information, laid out as ``covariance``; NaN where none."""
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
    ) -> Coverage:
        """How often a method's limits hold the truth, over the first ``replications`` samples.

        ``of`` is a parameter, ``"quantile"`` or ``"reliability"`` with ``at``, or ``"mean_life"``.
        """
        count = whole_number(
            self.replications if replications is None else replications, "replications", 1
        )
        if count > self.replications:
            raise ValueError(f"the study has only {self.replications:,} replications")
        if self._model is None:
            raise ValueError(
                "coverage needs a maximum-likelihood study, not one of your own estimator"
            )
        return coverage_of(self._simulated, of, at, level, method, side, count)

    @property
    def _simulated(self) -> Simulated:
        assert self._model is not None
        test = self._key, self.distribution, self.plan
        return Simulated(*test, *self._model, self.truth, self._schedule, self._use, self.estimates)

    @property
    def _failure_note(self) -> str:
        return (
            f"{self.failed:,} of {self.replications:,} replications gave no estimate "
            f"({tally(self.status[self.status != 0])}); the figures describe the rest."
        )

    def summary(self) -> Table:
        """Bias, MSE and variance with their Monte Carlo errors, beside the information bound."""

        def with_error(value: float, error: float) -> str:
            return "-" if np.isnan(value) else f"{number(value)} ± {number(error, 2)}"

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
        estimator = (
            "another estimator" if self._model is None else f"the {self._model[0].__name__} MLE"
        )
        notes = [self._failure_note if self.failed else "Every replication gave an estimate."]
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


@announced("simulating")
def study(
    key: Any,
    distribution: LifetimeDistribution | LifeStress,
    plan: Plan,
    replications: int,
    estimator: Specification | Callable[..., Any] | None = None,
    *,
    fixed: Mapping[str, float] | Iterable[str] = (),
    quantiles: Sequence[float] = (),
    truth: Mapping[str, float] | None = None,
    chunk_size: int | None = None,
    devices: Sequence[Any] | None = None,
    progress: bool | None = None,
    use: Any = None,
) -> Study:
    """Simulate a test many times, and estimate from each.

    ``estimator`` is a family to fit by maximum likelihood, by default the true one, or a
    traceable function from ``Lifetimes`` to a dict of estimates. ``fixed`` holds parameters at
    given values or, as names, at their true ones. ``quantiles`` adds B-lives to a family's
    estimates, and ``truth`` gives true values for names that the distribution lacks.

    A regression's planning values go with an ``AcceleratedPlan``, and its B-lives are at ``use``.
    """
    require_plan(plan)
    subject = Subject.of(distribution, plan, (), use)
    replications = whole_number(replications, "replications", 1)
    key, distribution, true = as_key(key), subject.law, dict(subject.params)
    members = plan.members(distribution)
    estimator = subject.specification if estimator is None else estimator
    model = None
    shares = Quantile().checked(quantiles).ravel() if np.size(quantiles) else np.zeros(0)
    if len(shares):
        subject.life  # noqa: B018  (a regression must say where)
    if isinstance(estimator, type | Regression):
        same = estimator == subject.specification
        held = _held(fixed, true, same)
        names, model, measure = _by_likelihood(estimator, held, shares, subject, plan, use)
        # Another family's parameter is another quantity, even under the same name.
        true = true if same else {}
        if same:
            _require_in_order(subject, held)
    elif fixed:
        raise ValueError("fixed and quantiles apply to a family, not to your own estimator")
    else:
        names, fitted = _names_returned(estimator, key, members, plan, shares)
        measure = repeated_tests.estimator_measure(estimator, plan, shares)
        true = true if fitted in (None, subject.specification) else {}
    labels = [Quantile().label(share).removesuffix(" life") for share in shares]
    if labels:
        true.update(
            zip(
                labels,
                values_at(Quantile(), subject.life(subject.values), shares).tolist(),
                strict=True,
            )
        )
    names += labels
    if len(set(names)) < len(names):
        raise ValueError("quantiles lists a share twice")
    require_names("the study", names, truth or {})
    true.update(truth or {})
    schedule = Schedule(chunk_size, devices, progress)
    table = repeated_tests.replicate(
        key, members, plan, replications, measure, schedule, across_processes=True
    )
    known = {name: true.get(name, np.nan) for name in names}
    result = Study(
        distribution, plan, known, table[-1].astype(np.int8), table[:-1], key, model, schedule, use
    )
    if result.failed:
        warn(result._failure_note)
    return result


def _by_likelihood(
    estimator: Specification, held: Any, shares: Floats, subject: Subject, plan: Plan, use: Any
) -> tuple[list[str], tuple[Specification, dict[str, float]], Any]:
    """The names that a maximum-likelihood fit estimates, its model, and the measure."""
    modes = Form(family_in(estimator)).modes
    if modes and modes != Form(family_in(subject.specification)).modes:
        raise ValueError(f"{estimator.__name__} needs tests that record the same modes, in order")
    if not isinstance(estimator, Regression):
        held = fixed_values(estimator, held)
        measure = repeated_tests.likelihood_measure(
            repeated_tests.family_builder(estimator, held), shares
        )
        return list(free_names(estimator, held)), (estimator, held), measure
    if not isinstance(plan, AcceleratedPlan):
        raise TypeError("a regression is estimated from the tests of an AcceleratedPlan")
    example = plan.sample(0, subject.law)
    names, builder = repeated_tests.regression_builder(estimator, held, example, use)
    return list(names), (estimator, dict(held)), repeated_tests.likelihood_measure(builder, shares)


def _require_in_order(subject: Subject, held: Mapping[str, float]) -> None:
    """Estimates are numbered by their B10 lives, so the truth must be too."""
    family = subject.specification
    if isinstance(family, type) and Form(family).recipe is not None:
        ordered = ordered_values(family, subject.params, tuple(held))
        if not np.allclose(
            [ordered[n] for n in subject.params], [*subject.params.values()], 1e-12, 0
        ):
            raise ValueError(
                "a fit numbers like components by their B10 lives, shortest first; give the true "
                "ones in that order, so that each estimate is set against its own truth"
            )


def _held(fixed: Any, true: dict[str, float], same_family: bool) -> Mapping[str, float]:
    if isinstance(fixed, Mapping | None):
        return fixed or {}
    names = [fixed] if isinstance(fixed, str) else list(fixed)
    if names and not same_family:
        raise ValueError("another family has no true values: give fixed as a dict")
    require_names("the distribution", true, names)
    return {name: true[name] for name in names}


def _names_returned(
    estimator: Callable[..., Any],
    key: Any,
    distribution: LifetimeDistribution,
    plan: Plan,
    shares: Floats,
) -> tuple[list[str], Any]:
    """And the family of the distribution that the estimator gives, if it gives one."""
    found: list[Any] = []

    def trial(own: Any) -> None:
        values, fitted = repeated_tests.named_estimates(
            estimator, plan.draw(own, distribution), plan
        )
        found.extend([list(values), None if fitted is None else type(fitted)])

    with float64_scope():
        jax.eval_shape(trial, key)
    if len(shares) and found[1] is None:
        raise ValueError(
            "fixed and quantiles apply to a family, not to your own estimator, unless that gives "
            "a .distribution"
        )
    return found[0], found[1]
