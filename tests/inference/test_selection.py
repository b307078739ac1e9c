"""Qian's back-fitting and test, the ranking, and Usman and Sadiq's model."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxlife as jl
from jaxlife.data.rows import Rows
from jaxlife.papers.qian import backfit
from tests.reference import case, load, smallest

EWD = [row for row in load("qian")["fits"]["recomputed"] if row["model"] == "EWD"][:5]
POISSON = load("log_logistic_poisson")


@pytest.mark.long
@pytest.mark.parametrize("row", EWD, ids=lambda row: f"{row['data']}-{row['r']}")
def test_backfitting_and_the_likelihood_ratio_test(row):
    data = smallest(row["data"], row["r"])
    fit = jl.fit(jl.ExponentiatedWeibull, data, solver="backfit")
    assert_allclose(list(fit.params.values()), [row["sigma"], row["beta"], row["alpha"]], rtol=1e-6)
    statistic = row["lr_statistic_beta_1"]
    for smaller in (
        jl.fit(jl.ExponentiatedExponential, data),
        jl.fit(jl.ExponentiatedWeibull, data, {"concentration": 1}),
    ):
        assert_allclose(
            jl.likelihood_ratio_test(smaller, fit),
            [statistic, 1, stats.chi2.sf(statistic, 1)],
            rtol=1e-6,
        )


@pytest.mark.long
def test_backfitting_follows_the_papers_sweeps(x64):
    for row in load("qian")["back_fitting"]["recomputed"]:
        params = backfit(
            jl.ExponentiatedWeibull, {}, Rows.compact(smallest(row["data"], row["r"])), 10
        )[0]
        assert_allclose(params[::-1], row["after_10_sweeps"], rtol=2e-4)


def test_backfitting_reports_a_missing_maximum():
    with pytest.raises(jl.NoMaximumError):
        jl.fit(jl.ExponentiatedWeibull, smallest("carbon_fibres", 80), solver="backfit")


def test_only_nested_fits_of_the_same_data_are_tested():
    data = jl.datasets.carbon_fibres()
    weibull, exponential = jl.fit(jl.Weibull, data), jl.fit(jl.Exponential, data)
    assert jl.likelihood_ratio_test(weibull, exponential).degrees_of_freedom == 1
    with pytest.raises(ValueError, match="not a special case"):
        jl.likelihood_ratio_test(exponential, jl.fit(jl.LogNormal, data))
    with pytest.raises(ValueError, match="not a special case"):
        jl.likelihood_ratio_test(
            jl.fit(jl.Rayleigh, data), jl.fit(jl.ExponentiatedExponential, data)
        )
    with pytest.raises(ValueError, match="same data"):
        jl.likelihood_ratio_test(jl.fit(jl.Exponential, case("fans")), weibull)
    with pytest.warns(jl.AccuracyWarning, match="singular at rate 0"):
        jl.likelihood_ratio_test(jl.fit(jl.LogLogistic, data), jl.fit(jl.LogLogisticPoisson, data))


def test_ranking_lists_every_family():
    ranking = jl.rank(case("fans"), by="aicc")
    by_name = {candidate.family.__name__: candidate for candidate in ranking}
    assert len(by_name) == 10
    for name, known in load("cases")["cases"]["fans"]["fits"].items():
        assert by_name[name].fit.aicc == pytest.approx(4 + 12 / 67 - 2 * known["log_likelihood"])
    scores = [candidate.fit.aicc for candidate in ranking if candidate.fit]
    assert scores == sorted(scores)
    assert ranking.best.family is jl.Exponential
    assert isinstance(by_name["Weibull3"].error, jl.NoMaximumError)
    assert "no maximum" in ranking.summary().splitlines()[-3]


@pytest.mark.parametrize("row", POISSON["theorem_2_1"]["recomputed"])
def test_the_corrected_condition_for_a_positive_rate(row):
    data = jl.Lifetimes.right_censored(row["x"], failed=row["event"])
    fit = jl.fit(jl.LogLogisticPoisson, data, fixed={"scale": 1, "concentration": row["alpha"]})
    assert fit.params["rate"] == pytest.approx(row["root_lambda"], rel=1e-8)
    assert jl.papers.poisson_rate_is_positive(data, row["alpha"]) == (row["root_lambda"] > 0)


def test_the_highest_of_several_maxima():
    row = POISSON["theorem_2_2_counterexample"]["recomputed"]
    fit = jl.fit(
        jl.LogLogisticPoisson, jl.Lifetimes.complete(row["x"]), fixed={"scale": 1, "rate": 20}
    )
    assert fit.params["concentration"] == pytest.approx(row["roots_alpha"][0], rel=1e-8)
    assert fit.log_likelihood == pytest.approx(max(row["loglik_at_roots"]), rel=1e-12)


@pytest.mark.long
def test_the_papers_model_with_its_wald_intervals():
    row = next(
        r
        for r in POISSON["expected_information"]["recomputed"]
        if r["censor_time"] and r["lambda"] == 2
    )
    law = jl.LogLogisticPoisson(1.0, row["alpha"], 2.0)
    fit = jl.fit(
        jl.LogLogisticPoisson, jl.TypeI(20_000, row["censor_time"]).sample(0, law), {"scale": 1}
    )
    errors = np.sqrt(np.diag(np.linalg.inv(row["information"])) / 20_000)
    for name, error in zip(("rate", "concentration"), errors, strict=True):
        value, lower, upper = fit.interval(name, method="wald")[:3]
        assert abs(value - getattr(law, name)) < 3 * error
        assert (upper - lower) / 2 == pytest.approx(1.96 * error, rel=0.03)
