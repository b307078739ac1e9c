"""Sandwich errors, restricted means, frames, and the estimate that assumes no family."""

import pickle

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import jaxlife as jl
from jaxlife.models.quantities import RestrictedMean
from jaxlife.models.quantity_values import values_at
from tests.reference import assert_meets, effects_case


def clustered(name):
    case, data = effects_case(f"cluster_robust_{name}")
    family = jl.LogNormal if name == "lognormal" else jl.Weibull
    model = jl.Regression(family, "x" if "intervals" in name else "x + vendor")
    with pytest.warns(jl.AccuracyWarning, match=r"only \d+ clusters"):
        return case["expected"], jl.fit(model, data, cluster="batch")


@pytest.mark.parametrize("name", ["weibull", "lognormal", "weibull_intervals"])
def test_sandwich_errors(name):
    expected, fit = clustered(name)
    assert_meets(fit, expected, "robust_std_errors")
    assert_allclose(fit.covariance, expected["robust_covariance"], rtol=1e-4)


def test_nothing_quietly_ignores_the_clusters(tmp_path):
    expected, fit = clustered("weibull")
    fit.save(tmp_path / "fit.json")
    value, error = (expected[each]["vendor"] for each in ("params", "robust_std_errors"))
    for each in fit, jl.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit)):
        assert_allclose(each.interval("vendor")[1:3], stats.norm.interval(0.95, value, error), 1e-3)
    assert fit.to_frame()["p"]["vendor"] == pytest.approx(2 * stats.norm.sf(value / error), 1e-2)
    for question in (
        lambda: fit.interval("x", method="profile"),
        lambda: fit.profile("x"),
        lambda: fit.returns(2, 100.0),
        lambda: jl.goodness_of_fit(fit),
        lambda: jl.likelihood_ratio_test(jl.fit(jl.Weibull, fit.data), fit),
    ):
        with pytest.raises(ValueError, match="does not go with cluster="):
            question()
    with pytest.raises(jl.DataError, match="has 2 clusters"):
        jl.fit(fit.family, fit.data, cluster="vendor")


@pytest.mark.parametrize("family", [jl.Weibull, jl.LogNormal])
@pytest.mark.long
def test_restricted_means_and_their_errors(family):
    case, data = effects_case(f"restricted_mean_{family.__name__.lower()}")
    life = jl.fit(jl.Regression(family, "x + treated"), data).at(case["at"])
    found = life.restricted_mean(case["horizons"], stats.norm.cdf(1), "wald", "lower")
    assert_allclose(found.value, case["expected"]["restricted_mean"], 1e-6)
    assert_allclose(found.value - found.lower, case["expected"]["restricted_mean_std_errors"], 1e-3)
    assert_allclose(found.upper, case["horizons"])
    if family is jl.Weibull:
        assert_allclose(life.restricted_mean(1e6)[:3], life.mean_life()[:3], 1e-4)


@pytest.mark.parametrize(
    "life",
    [
        jl.Weibull(1.0, 0.2),
        jl.Weibull(5.0, 80.0),
        jl.Weibull3(3.0, 0.7, 2.0),
        jl.Normal(5.0, 3.0),
        jl.Gompertz(0.3, -0.5),
        jl.Mixture([jl.Weibull(1.0, 30.0), jl.LogNormal(2.0, 0.05)], [0.3, 0.7]),
    ],
    ids=lambda life: type(life).__name__,
)
def test_the_area_under_awkward_reliabilities(life, x64):
    horizons, survival = np.array([0.5, 6.0, 300.0]), jax.jit(life.survival)
    breaks = [1e-6, 1e-3, 0.9, 1, 1.1, 2, 4.8, 5, 5.2, 7, 8, 20]
    wanted = [
        integrate.quad(survival, 0, end, points=[t for t in breaks if t < end], limit=500)[0]
        for end in horizons
    ]
    assert_allclose(values_at(RestrictedMean(), life, horizons), wanted, rtol=1e-7)


def test_predict_has_a_row_for_each_row():
    case, data = effects_case("restricted_mean_weibull")
    fit, known = jl.fit(jl.Regression(jl.Weibull, "x + treated"), data), case["expected"]["params"]
    frame = pd.DataFrame({"x": [0.5, -1, 0.5], "treated": [1, 0, 1], "note": None}, index=[*"cab"])
    scale = np.exp(known["intercept"] + known["x"] * frame.x + known["treated"] * frame.treated)
    wanted = stats.weibull_min(known["shape"], scale=scale)
    found = fit.predict(frame, quantiles=[0.1], times=[300])
    assert (list(found.index), list(found)) == ([*"cab"], ["B10 life", "reliability at 300"])
    assert_allclose(found, np.c_[wanted.ppf(0.1), wanted.sf(300)], 1e-6)
    limits = fit.predict(frame, level=0.9).loc["a"]
    assert_allclose(limits, fit.at(x=-1, treated=0).quantile(0.1, 0.9)[:3])
    assert len(jl.fit(jl.Weibull, data).predict(frame)) == 3


def test_frames_hold_numbers_with_every_digit():
    fit = jl.fit(jl.Weibull, jl.datasets.fans())
    frame = fit.to_frame(0.9, "wald")
    assert frame["estimate"].iloc[:2].tolist() == [*fit.params.values()]
    assert frame["90% lower"]["B10 life"] == fit.quantile(0.1, 0.9, "wald").lower
    assert jl.rank(fit.data, [jl.Weibull]).to_frame()["AIC"]["Weibull"] == fit.aic
    study = jl.study(0, jl.Exponential(1.0), jl.Complete(3), 4)
    found = study.to_frame().loc["rate"]
    assert (found["bias"], found["bias error"]) == (study.bias["rate"], study.bias_error["rate"])


def test_kaplan_meier_has_scipys_limits():
    data = jl.datasets.fans().one_by_one()
    known = stats.ecdf(stats.CensoredData.right_censored(data.lower, data.upper == np.inf)).sf
    limits = known.confidence_interval(0.9, method="log-log")
    times, result = [450, 2000, 8750, 11500], jl.nonparametric(data)
    wanted = [each.evaluate(times) for each in (known, limits.low, limits.high)]
    assert_allclose(result.reliability(times, 0.9)[:3], wanted)
    assert result.reliability(100, side="lower")[:3] == (1, pytest.approx(0.05 ** (1 / 70)), 1)
    with pytest.warns(jl.AccuracyWarning, match="beyond 11500"):
        assert np.isnan(result.reliability(20_000).value)
    assert pickle.loads(pickle.dumps(result)).to_frame().index[0] == 450


def test_late_entry_has_greenwoods_variance():
    data = jl.Lifetimes.right_censored(
        [2, 4, 5, 7, 9], failed=[1, 1, 0, 1, 0], entry=[0, 0, 0, 3, 3]
    )
    alive, spread = 2 / 3 * 3 / 4, np.sqrt(1 / (3 * 2) + 1 / (4 * 3))
    wanted = alive ** np.exp(np.array([0, 1, -1]) * stats.norm.ppf(0.975) * spread / -np.log(alive))
    assert_allclose(jl.nonparametric(data).reliability(4.5)[:3], wanted)


def test_shared_inspections_have_binomial_variance():
    result = jl.nonparametric(jl.Lifetimes([0, 10, 20], [10, 20, np.inf], [5, 15, 30]))
    spread = np.sqrt(0.6 * 0.4 / 50) / 0.6 / -np.log(0.6)
    wanted = 0.6 ** np.exp(np.array([0, 1, -1]) * stats.norm.ppf(0.975) * spread)
    ends, between = result.reliability([10, 20]), result.reliability(15)
    assert_allclose(np.array(ends[:3])[:, 1], wanted, 1e-6)
    assert_allclose(between[:3], [0.75, ends.lower[1], ends.upper[0]], 1e-6)
    assert result.method == "Turnbull"


@pytest.mark.long
def test_a_modes_share_by_a_time():
    rng = np.random.default_rng(0)
    lives = np.array([[100], [60]]) * rng.weibull([[1], [4]], (2, 60))
    data = jl.Lifetimes.complete(lives.min(0), mode=np.array(["early", "wear"])[lives.argmin(0)])
    fit = jl.fit(jl.CompetingRisks.of(early=jl.Weibull, wear=jl.Weibull), data)
    early, wear = (
        stats.weibull_min(fit.params[f"concentration_{n}"], scale=fit.params[f"scale_{n}"])
        for n in ("early", "wear")
    )
    wanted = [
        integrate.quad(lambda t: wear.pdf(t) * early.sf(t), 0, end)[0]
        / (1 - early.sf(end) * wear.sf(end))
        for end in (20, 50, 400)
    ]
    found = fit.failure_share("wear", by=[20, 50, 400])
    assert_allclose(found.value, wanted, 1e-7)
    assert_allclose(np.array(found[:3])[:, -1], fit.failure_share("wear")[:3], 1e-4)


@pytest.mark.long
def test_a_fleet_whose_units_each_have_their_own_covariates():
    case, data = effects_case("restricted_mean_weibull")
    fit, known = jl.fit(jl.Regression(jl.Weibull, "x + treated"), data), case["expected"]["params"]

    def chances(ages, own):
        scale = np.exp(
            known["intercept"] + known["x"] * own["x"] + known["treated"] * own["treated"]
        )
        life = stats.weibull_min(known["shape"], scale=scale)
        return 1 - life.sf(ages + 50) / life.sf(ages)

    working = data[data.upper == np.inf]
    found = fit.fleet_failures(50)
    assert found.value == pytest.approx(chances(working.lower, working.covariates).sum(), 1e-6)
    assert found.lower < found.value < found.upper
    fleet = pd.DataFrame({"x": np.linspace(-1, 1, 150), "treated": [0, 1, 1] * 50, "age": 200.0})
    forecast = fit.returns(2, 25, fleet.age, [2] * 150, covariates=fleet)
    assert forecast.cumulative.value[-1] == pytest.approx(2 * chances(200, fleet).sum(), 1e-6)
    alike = fit.fleet_failures(50, [200], [300], covariates={"x": 0.5, "treated": 1})
    assert alike == fit.at(case["at"]).fleet_failures(50, [200], [300])
    with pytest.raises(ValueError, match="give covariates="):
        fit.fleet_failures(50, [200])
