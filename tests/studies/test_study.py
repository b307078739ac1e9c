import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

import jaxlife as jl
from tests.reference import load

LAW, PLAN = jl.Weibull(2.0, 3.0), jl.TypeII(30, 22)


@pytest.mark.long
def test_the_exponential_mle_has_its_known_moments():
    m = 22
    study = jl.study(0, jl.Exponential(1.0), PLAN, 100_000)
    variance = m**2 / ((m - 1) ** 2 * (m - 2))
    assert abs(study.bias["rate"] - 1 / (m - 1)) < 3 * study.bias_error["rate"]
    assert abs(study.mse["rate"] - variance - (m - 1) ** -2) < 3 * study.mse_error["rate"]
    assert abs(study.covariance - variance) < 3 * study.covariance_error
    assert study.bias_error["rate"] == pytest.approx(np.sqrt(variance / 1e5), rel=0.02)
    squared = (study.estimates["rate"] - 1) ** 2
    assert study.mse_error["rate"] == pytest.approx(squared.std(ddof=1) / 1e5**0.5)
    assert_allclose(study.bound, [[1 / m]])
    assert study.failed == 0


def test_the_weibull_shape_has_the_recomputed_bias():
    known = load("maghsoodloo")["elsayed_simulation"]["recomputed"]["bias"][0]
    study = jl.study(1, LAW, PLAN, 200_000)
    assert 3 / study.mean["concentration"] == pytest.approx(
        known["mean_unbiasing_factor"], abs=4 * known["se"]
    )
    assert "information bound" in study.summary()


def test_results_do_not_depend_on_chunks_and_equal_fits_of_the_same_samples():
    study = jl.study(7, LAW, PLAN, 3000)
    again = jl.study(7, LAW, PLAN, 3000, chunk_size=97)
    fits = jl.fit_many(jl.Weibull, PLAN.sample(7, LAW, 3000))
    for name, values in study.estimates.items():
        assert_allclose(again.estimates[name], values, rtol=1e-12)
        assert_allclose(fits.params[name], values, rtol=1e-7)


@pytest.mark.long
def test_replications_without_a_maximum_are_counted_and_shown():
    with pytest.warns(jl.AccuracyWarning, match="no failures"):
        study = jl.study(0, LAW, jl.TypeI(5, 1.0), 4000, fixed=["concentration"])
    assert study.failed == np.isnan(study.estimates["scale"]).sum()
    assert study.failed / 4000 == pytest.approx(np.exp(-5 / 8), abs=0.025)
    assert f"{study.failed:,} of 4,000" in study.summary()
    assert study.mean["scale"] == pytest.approx(np.nanmean(study.estimates["scale"]))


@pytest.mark.long
def test_a_misspecified_family_has_no_true_parameters_but_true_quantiles():
    study = jl.study(0, LAW, jl.Complete(20), 4000, jl.LogNormal, quantiles=[0.5])
    assert abs(study.mean["loc"] - (np.log(2) - np.euler_gamma / 3)) < 3 * study.bias_error["loc"]
    assert np.isnan(study.bias["scale"])
    median = 2 * (special.gamma(1 + 1 / 60) ** 20 - np.log(2) ** (1 / 3))
    assert abs(study.bias["B50"] - median) < 3 * study.bias_error["B50"]


def test_a_users_estimator():
    def total_time(data):
        mean = (data.lower * data.count).sum() / data.failures
        return {"mean": mean, "rate": jnp.where(mean < 3.5, 1 / mean, jnp.nan)}

    with pytest.warns(jl.AccuracyWarning, match="undefined"):
        study = jl.study(0, jl.Exponential(0.5), PLAN, 20_000, total_time, truth={"mean": 2.0})
    assert list(study.estimates) == ["mean", "rate"]
    assert study.mse["mean"] == pytest.approx(4 / 22, rel=0.04)
    assert_allclose(study.bound, [[np.nan, np.nan], [np.nan, 0.25 / 22]])


def test_a_progress_bar(capsys):
    jl.study(0, LAW, PLAN, 3000, progress=True)
    assert "100%" in capsys.readouterr().err


@pytest.mark.long
@pytest.mark.parametrize("plan", [jl.TypeII(10, 7), jl.TypeI(10, 2.0)], ids=repr)
def test_a_lifetime_below_zero_has_no_weibull_fit(plan):
    law = jl.Weibull3(1.0, 2.0, -0.2)
    with pytest.warns(jl.AccuracyWarning, match="gave no estimate"):
        study = jl.study(0, law, plan, 2000, jl.Weibull)
    assert study.failed / 2000 == pytest.approx(1 - np.exp(-10 * 0.2**2), abs=0.035)


@pytest.mark.long
def test_the_smallest_study_one_replication_at_a_time():
    whole, single = (jl.study(0, LAW, jl.Complete(2), 40, chunk_size=size) for size in (None, 1))
    assert_allclose(single.estimates["scale"], whole.estimates["scale"], rtol=1e-12)
