"""Plans that are a rule: against ``effects.json``, the older plans, and tests acted out."""

import pickle

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxlife as jl
from tests import reference
from tests.families import Thinning

REMOVALS = [2, 0, 1, 0, 0, 3]
PLANS = {
    "progressive_hybrid": lambda p: jl.ProgressiveHybrid(p["removals"], p["end"]),
    "adaptive_progressive": lambda p: jl.AdaptiveProgressive(p["removals"], p["end"]),
    "generalised_type_i_hybrid": lambda p: jl.UnifiedHybrid(**p),
    "generalised_type_ii_hybrid": lambda p: jl.UnifiedHybrid(
        p["n"], p["failures"], p["last_end"], least_time=p["first_end"]
    ),
    "progressive_first_failure": lambda p: jl.FirstFailure(p["removals"], p["group_size"]),
    "progressive_type_i_numbers": lambda p: jl.ProgressiveTypeI(**p),
    "progressive_type_i_fractions": lambda p: jl.ProgressiveTypeI(**p),
}


def case_of(name):
    case = reference.load("effects")["cases"][name]
    return (
        PLANS[name](case["plan"]),
        jl.Weibull(case["weibull"]["scale"], case["weibull"]["shape"]),
        case["expected"],
    )


def assert_information(found, expected, tolerance=1e-8):
    sizes = np.sqrt(np.diag(expected))
    assert_allclose((found - np.array(expected)) / np.outer(sizes, sizes), 0, atol=tolerance)


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.long] * (i > 1)) for i, n in enumerate(PLANS)]
)
@pytest.mark.long
def test_information_failures_and_duration(name):
    plan, law, expected = case_of(name)
    assert_information(jl.expected_information(law, plan), expected["information"])
    assert plan.expected_failures(law) == pytest.approx(expected["expected_failures"], 1e-8)
    assert plan.expected_duration(law) == pytest.approx(expected["expected_duration"], 1e-8)
    batch = plan.sample(0, law, 4000)
    durations = np.where(batch.count > 0, batch.lower, 0).max(axis=1)
    for values, mean in (batch.failures, "failures"), (durations, "duration"):
        assert abs(values.mean() - expected[f"expected_{mean}"]) <= 4 * stats.sem(values) + 1e-9
    for place in range(20):
        assert plan.declare(batch[place][:]).plan == plan


@pytest.mark.long
@pytest.mark.parametrize(
    ("law", "plan", "same"),
    [
        (jl.Weibull(1.0, 0.4), jl.UnifiedHybrid(900, 500, 0.6), jl.Hybrid(900, 500, 0.6)),
        (jl.LogLogistic(1.0, 1.5), jl.UnifiedHybrid(9, 9, 2.0, 8), jl.Hybrid(9, 8, 2.0, "last")),
        (jl.Weibull3(1.0, 2.5, 5.0), jl.ProgressiveTypeI(30, [4, 6], [10]), jl.TypeI(20, 6.0)),
        (jl.Normal(5.0, 1.0), jl.FirstFailure([1, 0, 2], 2), jl.Progressive([3, 1, 5])),
        (
            jl.LimitedFailure.of(jl.Weibull)(1.0, 2.0, 0.4),
            jl.ProgressiveTypeI(30, [1, 3], fractions=[0]),
            jl.TypeI(30, 3.0),
        ),
    ],
)
def test_special_cases_that_have_formulas_of_their_own(law, plan, same):
    assert_information(jl.expected_information(law, plan), jl.expected_information(law, same))
    assert plan.expected_duration(law) == pytest.approx(same.expected_duration(law), 1e-7)


@pytest.mark.long
def test_a_users_plan_gets_everything(tmp_path):
    law, plan = jl.Weibull(1.0, 2.0), Thinning(20, 1.1)
    same = jl.ProgressiveHybrid([1, 1, 1] + [0] * 14, 1.1)
    assert_information(jl.expected_information(law, plan), jl.expected_information(law, same))
    study = jl.study(0, law, Thinning(60, 1.1), 1000)
    assert_allclose(study.covariance.diagonal(), study.bound.diagonal(), rtol=0.25)
    fit = jl.fit(jl.Weibull, plan.sample(1, law))
    ours, theirs = (fit.quantile(0.5, method=each) for each in ("bootstrap", "r_star"))
    assert_allclose(ours[:3], theirs[:3], rtol=0.1)
    assert pickle.loads(pickle.dumps(fit)).data.plan == plan
    with pytest.raises(ValueError, match="no file holds the code of your plan"):
        fit.save(tmp_path / "fit.json")
    # An exponential's rate has a relative variance of one over the failures.
    least = jl.smallest_plan(jl.Exponential(1.0), Thinning(9, 50.0), "rate", std_error=0.201)
    assert (least.n, repr(least)) == (28, "Thinning(n=28, end=50.0)")
    slope = jax.grad(lambda end: jl.UnifiedHybrid(9, 9, end).expected_failures(law))(1.0)
    assert slope == pytest.approx(9 * 2 / np.e, 1e-3)


def test_a_rule_is_checked():
    class Greedy(jl.Plan):
        n = 7

        def at_failure(self, failures, running, passed):
            return 3

    with pytest.raises(ValueError, match=r"failures=2, running=2.*from 0 to running, not 3"):
        Greedy().sample(0, jl.Exponential(1.0))
    with pytest.raises(ValueError, match="each time but the last"):
        jl.ProgressiveTypeI(9, [1, 2], [1, 1])
    with pytest.raises(ValueError, match="before end"):
        jl.UnifiedHybrid(9, 5, 1.0, least_time=2.0)
    assert jl.ProgressiveTypeI(100, [1, 2], fractions=[0.29]).at_time(0, 100, 1) == 29


@pytest.mark.parametrize(
    ("plan", "failures", "survivors"),
    [
        (jl.ProgressiveHybrid(REMOVALS, 3.5), [1, 2, 3], {1: 2, 3: 1, 3.5: 6}),
        (jl.AdaptiveProgressive(REMOVALS, 2.5), [6, 5, 4, 3, 2, 1], {1: 2, 6: 4}),
        (jl.FirstFailure([1, 0], 3), [1, 2], {1: 5, 2: 2}),
        (jl.ProgressiveTypeI(9, [2, 4], fractions=[0.5]), [1, 2, 3], {2: 3, 4: 3}),
        (jl.UnifiedHybrid(9, 2, 5.0, least_time=3.5), [1, 2, 3], {3.5: 6}),
        (jl.Hybrid(9, 3, 2.0, "last"), [1, 2, 3], {3: 6}),
        (jl.TypeI(9, 4.0), [1, 2, 3], {4: 6}),
        (jl.TypeII(9, 4, left=1), [1, 2, 3], {3: 5}),
        (jl.Progressive([1, 2]), [1, 2], {1: 1, 2: 2}),
    ],
    ids=lambda each: type(each).__name__,
)
def test_declaring_and_saving_real_data(plan, failures, survivors, tmp_path):
    data = plan.declare(failures)
    left = data.upper == np.inf
    assert dict(zip(data.lower[left], data.count[left], strict=True)) == survivors
    jl.fit(jl.Weibull, data).save(tmp_path / "fit.json")
    assert jl.load(tmp_path / "fit.json").data.plan == pickle.loads(pickle.dumps(plan)) == plan
    with pytest.raises(jl.DataError, match="over before the failure at 99"):
        plan.declare([*failures, 99])
    with pytest.raises(jl.DataError, match="the plan withdraws"):
        plan.declare(data.replaced(lower=data.lower + left))


def test_declaring_inspections_and_random_withdrawals():
    rows = jl.Lifetimes([0, 1, 2], [1, 2, np.inf], [1, 2, 3])
    assert jl.Inspection(6, [1, 2]).declare(rows).plan == jl.Inspection(6, [1, 2])
    with pytest.raises(jl.DataError, match="no span between two inspections"):
        jl.Inspection(6, [1, 3]).declare(rows)
    with pytest.raises(jl.DataError, match="rule this row out"):
        jl.RandomCensoring(3, dist.Uniform(0, 1)).declare(rows[2:])
    with pytest.raises(jl.DataError, match="not over: 3 units"):
        jl.TypeII(5, 3).declare([1, 2])


@pytest.mark.long
@pytest.mark.parametrize(
    "law", [jl.Weibull(1.0, 20.0), jl.Gompertz(0.1, 1.0)], ids=["vast hazard", "overflow"]
)
def test_an_end_that_no_unit_reaches_changes_nothing(law):
    removals = [2, 0, 0, 3, 0, 1]
    plan, plain = jl.AdaptiveProgressive(removals, end=1e4), jl.Progressive(removals)
    assert_allclose(plan.expected_failures(law), 6, rtol=1e-9)
    assert_allclose(plan.expected_duration(law), plain.expected_duration(law), rtol=1e-8)
    assert_allclose(*(jl.expected_information(law, each) for each in (plan, plain)), rtol=1e-8)
