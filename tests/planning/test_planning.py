import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

import jaxlife as jl

LAW = jl.Weibull(1000.0, 2.0)


def simulated(plan, replications=20_000):
    return jl.study(0, LAW, plan, replications, quantiles=[0.1]).estimates


@pytest.mark.long
def test_predicted_precision_matches_simulation():
    plan = jl.TypeI(400, 800.0)
    found = simulated(plan)
    found["reliability"] = np.exp(-((300 / found["scale"]) ** found["concentration"]))
    for name, of, at in (
        ("concentration", "concentration", None),
        ("B10", "quantile", 0.1),
        ("reliability", "reliability", 300),
    ):
        predicted = jl.precision(LAW, plan, of, at)
        assert found[name].std() == pytest.approx(predicted.std_error, rel=0.03)
        assert_allclose(np.quantile(found[name], [0.025, 0.975]), predicted[3:5], rtol=0.02)


@pytest.mark.parametrize(
    ("plan", "vary", "less"),
    [
        (jl.TypeI(1, 800.0), "n", lambda p: jl.TypeI(p.n - 1, p.end)),
        (jl.TypeII(400, 400), "failures", lambda p: jl.TypeII(400, p.failures - 1)),
        (jl.TypeI(400, 1.0), "end", lambda p: jl.TypeI(400, p.end * 0.999)),
    ],
)
@pytest.mark.long
def test_the_smallest_plan_just_reaches_the_target(plan, vary, less):
    best = jl.smallest_plan(LAW, plan, "quantile", 0.1, vary=vary, factor=1.14)
    assert (
        jl.precision(LAW, best, "quantile", 0.1).factor
        <= 1.14
        < jl.precision(LAW, less(best), "quantile", 0.1).factor
    )
    assert 1.96 * np.log(simulated(best)["B10"]).std() == pytest.approx(np.log(1.14), rel=0.04)


def test_closed_forms_for_the_exponential():
    law = jl.Exponential(1.0)
    # The relative standard error is one over the root of the failures: 100 for 10%.
    assert jl.smallest_plan(law, jl.TypeII(10, 3), "rate", std_error=0.10001) == jl.TypeII(331, 100)
    assert jl.smallest_plan(
        law, jl.TypeI(200, 1.0), "rate", vary="end", std_error=0.1
    ).end == pytest.approx(np.log(2))
    best = 2 + special.lambertw(-2 * np.exp(-2)).real
    assert_allclose(jl.best_inspections(law, 10, 1).times, [best], rtol=1e-5)
    assert jl.best_inspections(law, 10, 1, end=1.0).times.tolist() == [1.0]


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"vary": "end", "factor": 1.05}, ValueError, "test more units"),
        ({"vary": "failures", "factor": 2}, ValueError, "no 'failures' to vary"),
        ({"factor": 0.5}, ValueError, "above 1"),
        ({}, TypeError, "exactly one"),
    ],
)
def test_impossible_targets(options, error, message):
    with pytest.raises(error, match=message):
        jl.smallest_plan(LAW, jl.TypeI(20, 500.0), "quantile", 0.1, **options)


@pytest.mark.long
def test_the_best_inspections_beat_a_grid_and_even_spacing_in_simulation():
    best = jl.best_inspections(LAW, 500, 3, end=2000.0)
    grid = [jl.Inspection(500, t) for t in itertools.combinations(np.linspace(200, 2000, 10), 3)]
    volumes = [np.linalg.det(jl.expected_information(LAW, plan)) for plan in (best, *grid)]
    assert volumes[0] > max(volumes[1:]) > 0.97 * volumes[0]
    for_life = jl.best_inspections(LAW, 500, 3, "quantile", 0.1, end=2000.0)
    spreads = [
        simulated(plan, 4000)["B10"].std()
        for plan in (for_life, jl.Inspection(500, [667, 1333, 2000]))
    ]
    assert spreads[0] < 0.95 * spreads[1]
    assert spreads[0] == pytest.approx(
        jl.precision(LAW, for_life, "quantile", 0.1).std_error, rel=0.05
    )


@pytest.mark.long
def test_the_best_removals(monkeypatch):
    plans = [jl.Progressive(r) for r in itertools.product(range(7), repeat=4) if sum(r) == 6]
    expected = max(plans, key=lambda plan: np.linalg.det(jl.expected_information(LAW, plan)))
    assert jl.best_removals(LAW, 10, 4) == expected
    monkeypatch.setattr("jaxlife.planning.best_plans._EXHAUSTIVE", 0)
    assert jl.best_removals(LAW, 10, 4) == expected
    best = jl.best_removals(LAW, 60, 20, "concentration")
    spreads = [simulated(plan)["concentration"].std() for plan in (best, jl.TypeII(60, 20))]
    assert spreads[0] < 0.85 * spreads[1]
