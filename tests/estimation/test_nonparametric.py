import numpy as np
import pytest
from numpy import inf
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import jaxlife as jl
from jaxlife.estimation.nonparametric import nonparametric_cdf
from jaxlife.inference.goodness import sequential_goodness_of_fit
from jaxlife.models.choice import family_model
from jaxlife.simulation.replicas import replicas
from tests.reference import awkward


def test_kaplan_meier_is_scipys():
    fans = jl.datasets.fans()
    steps = nonparametric_cdf(fans)
    expected = stats.ecdf(stats.CensoredData.right_censored(fans.lower, fans.upper == inf))
    assert_allclose(steps.after, expected.cdf.evaluate(steps.end))


def test_late_entrants_join_the_units_at_risk():
    # At risk: two at time 2, three at time 4, one at time 6.
    lower, upper, entry = [2, 4, 5, 6], [2, 4, inf, 6], [0, 1, 2, 3]
    expected = 1 - np.cumprod([1 / 2, 2 / 3, 0])
    assert_allclose(nonparametric_cdf(jl.Lifetimes(lower, upper, entry=entry)).after, expected)
    narrow = jl.Lifetimes([2, 4, 5, 5.9], upper, entry=entry)
    assert_allclose(nonparametric_cdf(narrow).after, expected, atol=1e-5)


def test_turnbull_maximises_the_likelihood():
    lower, upper, count = np.array(
        [[0, 1, 2, 0, 3, 1, 2], [2, 3, 4, 1, inf, 2, 3], [3, 2, 4, 1, 2, 1, 1]]
    )
    inside = (lower[:, None] <= np.arange(4)) & (np.arange(1, 5) <= upper[:, None])
    best = optimize.minimize(
        lambda x: -count @ np.log(inside @ special.softmax(x)), np.zeros(4), tol=1e-10
    )
    assert_allclose(
        nonparametric_cdf(jl.Lifetimes(lower, upper, count)).after,
        np.cumsum(special.softmax(best.x)),
        atol=1e-5,
    )


def test_units_that_enter_and_leave_between_inspections_are_replicated():
    data = jl.Lifetimes([0, 10, 13, 20, 25], [10, 20, 20, 30, np.inf], entry=[0, 0, 13, 4, 0])
    model = family_model(jl.Exponential, {}, data)
    simulated = list(replicas(model, np.full((2000, 1), 0.05), 0))
    late, leaving = ([(r.lower[i], r.upper[i]) for r in simulated] for i in (2, 4))
    assert set(leaving) == {(0, 10), (10, 20), (20, 25), (25, np.inf)}
    assert min(late) == (13, 20)
    assert late.count((13, 20)) / 2000 == pytest.approx(1 - np.exp(-0.05 * 7), abs=0.03)
    assert leaving.count((20, 25)) / 2000 == pytest.approx(np.exp(-1) - np.exp(-1.25), abs=0.02)


def test_replicas_keep_the_inspections_or_say_why_not():
    cracks, law = jl.datasets.cracks(), [2000.0, 1.5]
    simulated = list(replicas(family_model(jl.Weibull, {}, cracks), np.array([law] * 100), 0))
    assert all(
        set(zip(r.lower, r.upper, strict=True)) <= set(zip(cracks.lower, cracks.upper, strict=True))
        for r in simulated
    )
    assert np.mean([r.survivors for r in simulated]) == pytest.approx(
        167 * np.exp(-((1932 / 2000) ** 1.5)), abs=2
    )
    with pytest.raises(ValueError, match="no common schedule"):
        next(
            replicas(family_model(jl.Weibull, {}, jl.Lifetimes([1, 2], [3, 4])), np.array([law]), 0)
        )


@pytest.mark.long
def test_the_test_of_fit_is_calibrated_under_random_censoring_and_has_power():
    rng, p_values = np.random.default_rng(0), []
    for seed in range(60):
        life, limit = rng.weibull(2, 40), rng.uniform(0, 2, 40)
        fit = jl.fit(
            jl.Weibull, jl.Lifetimes.right_censored(np.minimum(life, limit), failed=life <= limit)
        )
        p_values.append(jl.goodness_of_fit(fit, 49, seed=seed).p_value)
    assert stats.kstest(p_values, "uniform").pvalue > 0.01
    assert (
        jl.goodness_of_fit(jl.fit(jl.Exponential, jl.datasets.carbon_fibres()), 99).p_value == 0.01
    )


def test_a_sequential_test_of_fit_stops_at_the_fiftieth_statistic_as_large_as_the_datas():
    rng = np.random.default_rng(0)
    life, limit = rng.weibull(2, 40), rng.uniform(0, 2, 40)
    data = jl.Lifetimes.right_censored(np.minimum(life, limit), failed=life <= limit)
    fit = jl.fit(jl.Weibull, data)
    early = sequential_goodness_of_fit(fit, 999, 0)
    count = early.replications
    assert count < 999
    assert early.p_value == 50 / count
    assert jl.goodness_of_fit(fit, count + early.failed).p_value == 51 / (count + 1)
    assert jl.goodness_of_fit(fit, count + early.failed - 1).p_value == 50 / count
    poor = jl.fit(jl.Exponential, jl.datasets.carbon_fibres())
    assert sequential_goodness_of_fit(poor, 199, 0) == jl.goodness_of_fit(poor, 199)


@pytest.mark.parametrize("seed", range(8))
def test_turnbulls_estimate_has_mass_only_where_the_maximum_does(seed):
    """With late entry the likelihood is concave in the hazards between recorded times."""
    rng = np.random.default_rng(seed)
    lower = rng.integers(0, 9, 14).astype(float)
    upper = lower + rng.choice([1, 1, 2, 5, np.inf], 14)
    data = jl.Lifetimes(lower, upper, entry=np.floor(lower * rng.random(14) ** 3))
    data, cells = awkward("turnbull_false_point") if seed == 0 else data, np.arange(1, 29) / 2
    opens = np.where(data.lower == data.upper, data.lower - 0.5, data.reached)[:, None]
    before = (cells > (0 if data.entry is None else data.entry[:, None])) & (cells <= opens)
    within = ((cells > opens) & (cells <= data.upper[:, None]))[data.upper < np.inf]
    failed = data.count[data.upper < np.inf]

    def depth(h):
        slope = data.count @ before - failed / np.expm1(within @ h + 1e-12) @ within
        return data.count @ before @ h - failed @ np.log(-np.expm1(-(within @ h) - 1e-12)), slope

    best = optimize.minimize(depth, np.full(28, 0.1), jac=True, bounds=[(0, 40)] * 28, tol=1e-15)
    steps, wanted = nonparametric_cdf(data), -np.expm1(-best.x.cumsum())
    assert_allclose(steps.after, np.interp(steps.end, cells, wanted), atol=1e-5)
    assert (steps.after - steps.before).min() > 1e-3
