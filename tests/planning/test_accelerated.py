import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxlife as jl
from tests.reference import model_case

POWER = jl.Regression(jl.Weibull, "log(volts)")
TRUTH = POWER({"intercept": 26.0, "log(volts)": -6.0, "concentration": 1.5})


@pytest.mark.parametrize(
    ("name", "formula"), [("adhesive_bond_plan", "arrhenius(x)"), ("voltage_plan", "log(x)")]
)
def test_the_best_plans(name, formula):
    given, known = (model_case(name)[part] for part in ("inputs", "expected"))
    truth = jl.Regression(jl.Weibull, formula)(
        {formula: given["slope"]},
        intercept=given["intercept"],
        concentration=given["concentration"],
    )
    plan = jl.TypeI(given["n"], given["end"])
    ends = {"use": {"x": given["use_stress"]}, "highest": {"x": given["high_stress"]}}
    two, three = (jl.best_stresses(truth, plan, 0.1, **ends, levels=k) for k in (2, 3))
    assert_allclose(
        [two.stresses[0], two.shares[0]], [known["low_stress"], known["low_share"]], 1e-5
    )
    assert_allclose(two.failing, known["failing_share"], rtol=1e-4)
    assert_allclose(
        [two.life, two.log_std_error], [known["quantile"], known["log_quantile_std_error"]], 1e-6
    )
    assert_allclose(three.stresses, known["plan_421"]["stresses"], rtol=1e-5)
    assert three.log_std_error == pytest.approx(known["plan_421"]["log_quantile_std_error"], 1e-6)
    whole = jl.precision(truth, two.plan, "quantile", 0.1, use=ends["use"])
    assert whole.std_error / two.life == pytest.approx(two.log_std_error, rel=1e-4)
    if published := model_case(name).get("published"):
        assert [group.n for group in two.plan.plans] == published["units"]


@pytest.mark.long
def test_groups_under_unlike_plans_add_their_information_and_are_simulated_alike():
    groups = [jl.TypeII(200, 80), jl.Inspection(300, [200, 400, 800]), jl.Progressive([1] * 100)]
    volts, wanted = [22.0, 26.0, 30.0], np.zeros((3, 3))
    plan = jl.AcceleratedPlan(groups, volts=volts)
    for group, stress in zip(groups, volts, strict=True):
        scale = np.exp(26) / stress**6
        slopes = np.array([[scale, scale * np.log(stress), 0], [0, 0, 1]])
        wanted += slopes.T @ jl.expected_information(jl.Weibull(scale, 1.5), group) @ slopes
    assert_allclose(jl.expected_information(TRUTH, plan), wanted, rtol=1e-8)
    study = jl.study(0, TRUTH, plan, 4000, quantiles=[0.1], use={"volts": 15})
    assert_allclose(study.covariance[:3, :3].diagonal(), np.linalg.inv(wanted).diagonal(), 0.1)
    assert study.coverage("quantile", 0.1, method="log_wald", replications=200).share > 0.9
    sample = plan.sample(0, TRUTH)
    assert (sample.units, sample[sample.covariates["volts"] == 22].failures) == (700, 80)


def test_the_smallest_accelerated_plan_keeps_its_shares():
    plan = jl.AcceleratedPlan([jl.TypeI(7, 1000), jl.TypeI(3, 1000)], volts=[22, 30])
    asked = {"of": "quantile", "at": 0.1, "use": {"volts": 10}}
    factor = jl.precision(TRUTH, plan, **asked).factor
    found = jl.smallest_plan(TRUTH, plan, **asked, factor=factor**0.1)
    assert abs(found.n - 1000) <= 2
    assert found.plans[0].n == pytest.approx(700, abs=2)


def test_planning_values_and_plans_must_suit_each_other():
    plan = jl.AcceleratedPlan([jl.TypeI(7, 1000)] * 2, volts=[22, 30])
    with pytest.raises(TypeError, match="needs a regression"):
        jl.expected_information(jl.Weibull(1.0, 1.0), plan)
    with pytest.raises(TypeError, match="AcceleratedPlan"):
        jl.expected_information(TRUTH, jl.TypeI(7, 1000))
    with pytest.raises(ValueError, match="say where with use="):
        jl.precision(TRUTH, plan, "quantile", 0.1)
    with pytest.warns(jl.AccuracyWarning, match="cannot tell apart"):
        jl.expected_information(TRUTH, jl.AcceleratedPlan(plan.plans, volts=[22, 22]))
