"""Simulation studies of an estimator under a test plan."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from jaxlife.distributions.base import Family, LifetimeDistribution
from jaxlife.distributions.checks import fixed_values, free_names, require_names, require_single
from jaxlife.distributions.interface import Form, Law
from jaxlife.errors import warn
from jaxlife.information.expected import NoCovarianceError, planned_covariance
from jaxlife.limits.estimate import Side
from jaxlife.models.quantities import Quantile, values_at
from jaxlife.models.status import tally
from jaxlife.numerics.keys import as_key
from jaxlife.numerics.precision import Floats, Numeric, float64_scope, to_host
from jaxlife.planning.coverage import Coverage, Simulated, coverage_of
from jaxlife.plans.base import Plan, require_plan, whole_number
from jaxlife.progress import announced
from jaxlife.simulation import repeated_tests
from jaxlife.simulation.moments import Moments, moments
from jaxlife.simulation.sharding import Schedule
from jaxlife.tables import Summarized, Table, number, parameter_label


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Study(Summarized):
    """Simulated estimates. The moments are over the replications that gave one."""

    distribution: LifetimeDistribution
    plan: Plan
    #: The true value of each estimated quantity, or NaN where the distribution has none.
    truth: dict[str, float]
    #: Codes that compare equal to members of ``Status``.
    status: Numeric
    _table: Floats
    _key: Any
    #: The fitted family and its fixed values, unless a user's estimator was run.
    _model: tuple[Family, dict[str, float]] | None
    _schedule: Schedule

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
        free = tuple(
            n for n in names if n in Form(true).names and self.truth[n] == getattr(true, n)
        )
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
        simulated = Simulated(
            self._key,
            self.distribution,
            self.plan,
            *self._model,
            self.truth,
            self._schedule.progress,
        )
        return coverage_of(simulated, of, at, level, method, side, count)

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
            "a user's estimator" if self._model is None else f"the {self._model[0].__name__} MLE"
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
    distribution: LifetimeDistribution,
    plan: Plan,
    replications: int,
    estimator: Family | Callable[..., Any] | None = None,
    *,
    fixed: Mapping[str, float] | Iterable[str] = (),
    quantiles: Sequence[float] = (),
    truth: Mapping[str, float] | None = None,
    chunk_size: int | None = None,
    devices: Sequence[Any] | None = None,
    progress: bool | None = None,
) -> Study:
    """Simulate a test many times, and estimate from each.

    ``estimator`` is a family to fit by maximum likelihood, by default the true one, or a
    traceable function from ``Lifetimes`` to a dict of estimates. ``fixed`` holds parameters at
    given values or, as names, at their true ones. ``quantiles`` adds B-lives to a family's
    estimates, and ``truth`` gives true values for names that the distribution lacks.
    """
    require_single(distribution)
    require_plan(plan)
    replications = whole_number(replications, "replications", 1)
    key, distribution = as_key(key), to_host(distribution)
    true = {name: float(value) for name, value in Law(distribution).params.items()}
    estimator = type(distribution) if estimator is None else estimator
    model = None
    if isinstance(estimator, type):
        held = _held(fixed, true, same_family=estimator is type(distribution))
        model = estimator, fixed_values(estimator, held)
        names, shares = list(free_names(*model)), np.zeros(0)
        # Another family's parameter is another quantity, even under the same name.
        true = true if estimator is type(distribution) else {}
        if np.size(quantiles):
            shares = Quantile().checked(quantiles).ravel()
            lives = values_at(Quantile(), distribution, shares)
            labels = [Quantile().label(share).removesuffix(" life") for share in shares]
            true.update(zip(labels, lives.tolist(), strict=True))
            names += labels
        measure = repeated_tests.likelihood_measure(*model, shares)
    elif fixed or np.size(quantiles):
        raise ValueError("fixed and quantiles apply to a family, not to your own estimator")
    else:
        names = _names_returned(estimator, key, distribution, plan)
        measure = repeated_tests.estimator_measure(estimator, plan)
    if len(set(names)) < len(names):
        raise ValueError("quantiles lists a share twice")
    require_names("the study", names, truth or {})
    true.update(truth or {})
    schedule = Schedule(chunk_size, devices, progress)
    table = repeated_tests.replicate(
        key, distribution, plan, replications, measure, schedule, across_processes=True
    )
    known = {name: true.get(name, np.nan) for name in names}
    result = Study(
        distribution, plan, known, table[-1].astype(np.int8), table[:-1], key, model, schedule
    )
    if result.failed:
        warn(result._failure_note)
    return result


def _held(fixed: Any, true: dict[str, float], same_family: bool) -> Mapping[str, float]:
    if isinstance(fixed, Mapping | None):
        return fixed or {}
    names = [fixed] if isinstance(fixed, str) else list(fixed)
    if names and not same_family:
        raise ValueError("another family has no true values: give fixed as a dict")
    require_names("the distribution", true, names)
    return {name: true[name] for name in names}


def _names_returned(
    estimator: Callable[..., Any], key: Any, distribution: LifetimeDistribution, plan: Plan
) -> list[str]:
    names: list[str] = []
    with float64_scope():
        jax.eval_shape(
            lambda k: names.extend(
                repeated_tests.named_estimates(estimator, plan.draw(k, distribution), plan)
            ),
            key,
        )
    return names
