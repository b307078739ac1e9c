"""The one call that simulates a test many times and estimates from each."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, cast

import jax
import numpy as np
from jax.typing import DTypeLike

from jaxlife.bayes.bulk.posterior_many import labelled, posterior_many
from jaxlife.bayes.posterior import posterior
from jaxlife.bayes.priors.stated import Priors
from jaxlife.data.lifetimes import Lifetimes
from jaxlife.distributions.base import Family, LifetimeDistribution
from jaxlife.distributions.checks import require_names
from jaxlife.distributions.consistency import warn_of_contradictions
from jaxlife.distributions.interface import Structure
from jaxlife.errors import warn
from jaxlife.models.choice import (
    Specification,
    as_given,
    as_recorded,
    family_in,
    identically_distributed,
    is_specification,
    template_of,
)
from jaxlife.models.lifetime import Template
from jaxlife.models.planning_values import PlanningValues, Population
from jaxlife.models.quantities import Quantile
from jaxlife.models.quantity_values import values_at
from jaxlife.models.status import unsettled
from jaxlife.plans.accelerated import AcceleratedPlan
from jaxlife.plans.base import Plan, require_plan
from jaxlife.runtime.arguments import whole_number
from jaxlife.runtime.arrays import Array, Floats, Integers
from jaxlife.runtime.float32 import is_float32
from jaxlife.runtime.keys import as_key
from jaxlife.runtime.precision import float64_scope
from jaxlife.runtime.progress import announced
from jaxlife.simulation import from_truth, repeated_tests
from jaxlife.simulation.checkpoint import checkpointed
from jaxlife.simulation.repeated_tests import Estimator
from jaxlife.simulation.sharding import Schedule
from jaxlife.studies import by_ways
from jaxlife.studies.result import Study
from jaxlife.studies.simulated import Estimates, Simulated


@announced("simulating")
def study(
    key: int | Array,
    distribution: Population,
    plan: Plan,
    replications: int,
    estimator: Specification | Estimator | None = None,
    *,
    fixed: Mapping[str, float] | Iterable[str] = (),
    quantiles: Sequence[float] = (),
    truth: Mapping[str, float] | None = None,
    chunk_size: int | None = None,
    devices: Sequence[jax.Device] | None = None,
    progress: bool | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    use: object = None,
    by: str | None = None,
    priors: Priors = None,
    dtype: DTypeLike = "float64",
    loss: str | None = None,
) -> Study:
    """Simulate a test many times, and estimate from each.

    Args:
        key: A JAX random key, or an integer seed.
        distribution: The true distribution, or a regression's planning values with an
            ``AcceleratedPlan``.
        plan: The test, such as ``TypeII(30, 22)``.
        replications: How many tests to simulate.
        estimator: The family to fit, by default the true one; or a traceable function from
            ``Lifetimes`` to a dict of estimates.
        fixed: A dict of values at which to hold parameters, or the names of those to hold at their
            true ones.
        quantiles: The failed shares whose B-lives are wanted; 0.1 gives B10.
        truth: True values for names that the distribution lacks.
        chunk_size: How many tests a kernel treats at once. It changes only the rounding.
        devices: The JAX devices to use, by default all.
        progress: Whether to show a progress bar. By default a long run on a terminal does.
        checkpoint: A file that keeps finished work, so that the same call goes on from there after
            a kill.
        use: A regression's condition of use, such as ``{"celsius": 50}``.
        by: The ``"mle"``, that ``"corrected"`` for bias, ``"mps"`` for the maximum product of
            spacings, or the ``"posterior"``, which is the default where there are priors.
        priors: ``"jeffreys"``, or a dict from a parameter or a B-life such as ``"B10"`` to a
            NumPyro distribution, or to a ``(low, high)`` range that holds 95% of your belief. What
            is left out has its default prior.
        dtype: ``"float64"``, or for the MLE or a function ``"float32"``.
        loss: Takes a Bayes estimate such as ``"squared"`` or ``"linex(0.5)"`` in place of the
            posterior median.

    Returns:
        Each replication's estimates, with their bias, MSE and covariance.

    Raises:
        ValueError: If the options do not suit the estimator, or the plan might never end.
        TypeError: If a regression's planning values come without an ``AcceleratedPlan``.

    Examples:
        >>> import jaxlife as jl
        >>> study = jl.study(0, jl.Weibull(1000.0, 2.0), jl.TypeII(30, 22), 200)
        >>> print(f"{study.mean['concentration']:.0f}, from {study.replications} tests")
        2, from 200 tests
    """
    schedule, float32 = Schedule(chunk_size, devices, progress), is_float32(dtype)
    by = _way(by, loss, priors, estimator, float32)
    setting = Setting(
        key, distribution, plan, estimator, fixed, quantiles, truth, schedule, use, priors
    )
    with checkpointed(checkpoint, (setting.identity, replications, by, float32), schedule.layout()):
        result = setting.run(replications, by, float32)[0]
    if result.failed:
        warn(result._failure_note)
    return result


def _way(by: str | None, loss: str | None, priors: Priors, estimator: object, float32: bool) -> str:
    if estimator is posterior or estimator is posterior_many:
        raise TypeError('to study the posterior, give by="posterior" or priors=')
    by = by_ways.way_of(by, loss, priors is not None)
    if by != "mle" and estimator is not None and not is_specification(estimator):
        raise ValueError("by and priors apply to a family, not to your own estimator")
    if by != "mle" and float32:
        raise ValueError(f"the {by_ways.title(by)} is computed in float64 only")
    return by


class Setting:
    """A study's arguments once checked, with the names and the true values of what it estimates."""

    def __init__(
        self,
        key: int | Array,
        distribution: Population,
        plan: Plan,
        estimator: Specification | Estimator | None,
        fixed: Mapping[str, float] | Iterable[str] | None,
        quantiles: Sequence[float],
        truth: Mapping[str, float] | None,
        schedule: Schedule,
        use: object,
        priors: Priors,
    ) -> None:
        require_plan(plan)
        assumed = self._assumed = PlanningValues.of(distribution, plan, (), use)
        warn_of_contradictions(assumed.distribution)
        key, true = as_key(key), dict(assumed.params)
        estimator = assumed.specification if estimator is None else estimator
        self.lives = labelled(Quantile(), quantiles)
        if len(self.lives) < np.size(quantiles):
            raise ValueError("quantiles lists a share twice")
        shares, lives = np.array([share for _, share in self.lives.values()]), []
        if self.lives:
            lives = values_at(Quantile(), assumed.life(assumed.values), shares).tolist()
        self._fits_a_family = is_specification(estimator)
        self._from_truth = None
        if is_specification(estimator):
            estimator = as_recorded(estimator)
            if same := estimator == as_recorded(assumed.specification):
                estimator = assumed.specification
            held = _held(fixed, true, same)
            names, template = _by_likelihood(estimator, held, assumed, plan, use)
            self._measure = repeated_tests.likelihood_measure(template, shares)
            if (
                same
                and identically_distributed(estimator)
                and from_truth.suits(family_in(estimator))
            ):
                start = np.array([true[name] for name in names])
                self._from_truth = from_truth.FromTruth(template, start, shares)
            model = estimator, {name: float(value) for name, value in held.items()}
            if same and not assumed.in_fitted_order(held):
                raise ValueError(
                    "a fit numbers like components by their B10 lives, shortest first; give the "
                    "true ones in that order, so that each estimate is set against its own truth"
                )
        elif fixed:
            raise ValueError("fixed and quantiles apply to a family, not to your own estimator")
        else:
            own, model = cast(Estimator, estimator), (assumed.specification, {})
            names, fitted = _names_returned(
                own, key, plan.members(assumed.distribution), plan, shares
            )
            self._measure = repeated_tests.estimator_measure(own, plan, shares)
            same = fitted in (None, as_given(assumed.specification))
        if len({*names, *self.lives}) < len(names := [*names, *self.lives]):
            raise ValueError("quantiles lists a share twice")
        require_names("the study", names, truth or {})
        # Another family's parameter is another quantity, even under the same name.
        true = (
            (true if same else {}) | dict(zip(self.lives, lives, strict=True)) | dict(truth or {})
        )
        known = {name: true.get(name, np.nan) for name in names}
        self.tests = Simulated(
            key, assumed.distribution, plan, *model, known, schedule, use, {}, priors
        )
        #: What the estimates follow from.
        self.identity = (
            key,
            assumed.values,
            repr(assumed.shown),
            plan,
            estimator,
            model[1],
            shares,
            use,
            priors,
        )

    def run(
        self, replications: int, by: str, float32: bool = False, level: float = 0.95
    ) -> tuple[Study, Estimates | None]:
        """And the limits at the ``level``, where they come with the estimates."""
        tests, count = self.tests, whole_number(replications, "replications", 1)
        found, redone = None, 0
        if by != "mle":
            found = by_ways.estimator(by)(tests, self.lives, level, "both", count)
            table = np.array([*(found.value[name] for name in tests.truth), found.status])
        elif self._from_truth is not None:
            table, redone = self._from_truth.table(
                tests.key, tests.members, tests.plan, count, tests.schedule, float32
            )
        else:
            table = self._replicated(count, float32)
            if float32 and (redone := len(again := unsettled(table[-1]))):
                table[:, again] = self._replicated(again, False)
        return Study(
            distribution=self._assumed.shown,
            plan=tests.plan,
            truth=tests.truth,
            status=table[-1].astype(np.int8),
            _table=table[:-1],
            _setting=tests if self._fits_a_family else None,
            _lives=self.lives,
            _use=tests.use,
            _by=by,
            redone=redone,
        ), found

    def _replicated(self, which: int | Integers, float32: bool) -> Floats:
        tests = self.tests
        return repeated_tests.replicate(
            tests.key,
            tests.members,
            tests.plan,
            which,
            self._measure,
            tests.schedule,
            across_processes=True,
            float32=float32,
            # A user's estimator sees the plan's own rows.
            like_sizes=self._fits_a_family,
        )


def _by_likelihood(
    estimator: Specification,
    held: Mapping[str, float],
    assumed: PlanningValues,
    plan: Plan,
    use: object,
) -> tuple[list[str], Template]:
    """The names that a maximum-likelihood fit estimates, and its template."""
    modes = Structure(family_in(estimator)).modes
    if modes and modes != Structure(family_in(assumed.specification)).modes:
        raise ValueError(f"{estimator.__name__} needs tests that record the same modes, in order")

    def example() -> Lifetimes:
        if not isinstance(plan, AcceleratedPlan):
            raise TypeError("a regression is estimated from the tests of an AcceleratedPlan")
        return plan.sample(0, assumed.distribution)

    names, template = template_of(estimator, held, example, use)
    return list(names), template


def _held(
    fixed: Mapping[str, float] | Iterable[str] | None, true: dict[str, float], same_family: bool
) -> Mapping[str, float]:
    if isinstance(fixed, Mapping | None):
        return fixed or {}
    names = [fixed] if isinstance(fixed, str) else list(fixed)
    if names and not same_family:
        raise ValueError("another family has no true values: give fixed as a dict")
    require_names("the distribution", true, names)
    return {name: true[name] for name in names}


def _names_returned(
    estimator: Estimator,
    key: Array,
    distribution: LifetimeDistribution,
    plan: Plan,
    shares: Floats,
) -> tuple[list[str], Family | None]:
    """And the family of the distribution that the estimator gives, if it gives one."""
    found: list[Any] = []

    def trial(own: Array) -> None:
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
