"""Jeffreys' prior, hard data, predictions, ArviZ and the comparison."""

import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxlife as jl
from benchmarks.calibration import ranks
from jaxlife.bayes.draws import import_arviz
from tests.reference import case, load
from tests.sweeps import in_turn

COUNTED = jl.Lifetimes.right_censored([2.0, 3.0, 5.0, 9.0], failed=[1, 1, 1, 0], count=[4, 3, 5, 8])
# With a Gamma(2, 1) prior on an exponential's rate, everything has a closed form.
SHAPE, RATE = 2 + 12, 1 + 114


@pytest.fixture(scope="module")
def conjugate():
    return jl.posterior(jl.Exponential, COUNTED, {"rate": dist.Gamma(2.0, 1.0)})


@pytest.mark.long
def test_remaining_life_is_the_lomax_distribution(conjugate):
    found = conjugate.remaining_life([0.0, 7.0], 0.9)
    expected = stats.lomax(SHAPE, scale=RATE).ppf([[0.5, 0.5], [0.05, 0.05], [0.95, 0.95]])
    assert_allclose(found[:3], expected, rtol=0.03)


def test_fleet_failures_carry_parameter_uncertainty(conjugate):
    rng = np.random.default_rng(1)
    expected = rng.binomial(1000, -np.expm1(-2 * rng.gamma(SHAPE, 1 / RATE, 200_000)))
    found = conjugate.fleet_failures(2.0, ages=np.arange(100), count=np.full(100, 10), level=0.9)
    assert_allclose(found[:3], [expected.mean(), *np.quantile(expected, [0.05, 0.95])], rtol=0.04)
    assert conjugate.fleet_failures(2.0).value == pytest.approx(
        expected.mean() * 8 / 1000, rel=0.03
    )


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:The inplace keyword")  # ArviZ 0.23 on pandas 3
def test_arviz_leaves_out_one_unit_at_a_time(conjugate):
    def model(data):
        jl.observe("life", jl.Exponential(numpyro.sample("rate", dist.Gamma(2.0, 1.0))), data)

    by_model, arviz = jl.posterior(model, COUNTED, seed=1), import_arviz()
    others = stats.lomax(SHAPE - np.array([1, 1, 1, 0]), scale=RATE - COUNTED.lower)
    exact = (
        np.where(COUNTED.upper < np.inf, others.logpdf(COUNTED.lower), others.logsf(COUNTED.lower))
        @ COUNTED.count
    )
    results = {"family": conjugate.to_arviz(), "model": by_model.to_arviz()}
    for result in results.values():
        assert result["log_likelihood"]["life"].shape == (4, 1000, 20)
        assert result["observed_data"]["life"].shape == (20, 2)
        assert not result["sample_stats"]["diverging"].any()
        loo = arviz.loo(result)
        assert (loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo) == pytest.approx(exact, abs=0.1)
        assert float(arviz.summary(result)["mean"].iloc[0]) == pytest.approx(SHAPE / RATE, rel=0.03)
    assert set(arviz.compare(results).index) == set(results)
    comparison = jl.compare(jl.fit_model(model, COUNTED), by_model)
    assert comparison.rows["rate"].mle.value == pytest.approx(12 / 114)
    assert len(comparison.plot().lines) == 2


@pytest.mark.long
def test_jeffreys_prior_under_type_i_censoring():
    data = jl.Lifetimes.type_i([1.0, 4.0], n=10, end=5.0)
    rate = np.geomspace(1e-6, 2, 5000)
    weight = np.sqrt(-np.expm1(-5 * rate)) * rate**2 * np.exp(-45 * rate)
    found = jl.posterior(jl.Exponential, data, "jeffreys").interval("rate", 0.8)
    assert_allclose(
        [weight[rate < x].sum() / weight.sum() for x in found[:3]], [0.5, 0.1, 0.9], atol=0.025
    )


@pytest.mark.long
def test_jeffreys_prior_for_the_weibull_is_flat_in_log_scale_and_shape():
    data = jl.datasets.elsayed()
    shape, x = np.linspace(1, 12, 2000), np.log(data.lower / 33)
    log_weight = (
        21 * np.log(shape)
        + shape * x[:22].sum()
        - 22 * np.log(np.exp(np.outer(shape, x)) @ data.count)
    )
    weight = np.exp(log_weight - log_weight.max())
    found = jl.posterior(jl.Weibull, data, "jeffreys").interval("concentration", 0.8)
    assert_allclose(
        [weight[shape < b].sum() / weight.sum() for b in found[:3]], [0.5, 0.1, 0.9], atol=0.025
    )


@pytest.mark.parametrize(
    ("family", "data", "reason"),
    [
        (jl.Weibull, jl.datasets.fans(), "plan"),
        (jl.Weibull, jl.Lifetimes.type_ii([3.0], 10), "improper"),
        (jl.Weibull, jl.Lifetimes.type_i([], 10, 1.0), "improper"),
        (jl.Weibull3, jl.datasets.elsayed(), "infinite"),
        (jl.ExponentiatedWeibull, jl.datasets.elsayed(), "power"),
    ],
)
def test_jeffreys_prior_is_refused_with_the_reason(family, data, reason):
    with pytest.raises(ValueError, match=reason):
        jl.posterior(family, data, "jeffreys")


def test_five_failures_in_1588_sample_cleanly_by_default():
    assert jl.posterior(jl.Weibull, case("five_failures_in_1588")).diagnostics.problems == []


THREE_PARAMETERS = jl.Weibull3, jl.ExponentiatedWeibull, jl.LogLogisticPoisson
BUNDLED = "fans", "elsayed", "ball_bearings", "carbon_fibres", "cracks"


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:The prior decides these figures")
@pytest.mark.parametrize(("name", "family"), in_turn(BUNDLED, THREE_PARAMETERS))
def test_three_parameters_sample_cleanly_by_default_on_the_bundled_data(family, name):
    assert jl.posterior(family, getattr(jl.datasets, name)()).diagnostics.problems == []


@pytest.mark.long
def test_with_no_failures_the_prior_decides_and_says_so():
    priors = {"concentration": (1.5, 3.0), "B10": (100, 10_000)}
    with pytest.warns(jl.AccuracyWarning, match="prior decides"):
        post = jl.posterior(jl.Weibull, jl.Lifetimes.type_i([], 50, 300.0), priors)
    rng = np.random.default_rng(0)
    shape, life = (
        rng.lognormal(np.log(4.5) / 2, np.log(2) / 3.92, 10**5),
        rng.lognormal(np.log(1000), np.log(100) / 3.92, 10**5),
    )
    weight = 0.9 ** (50 * (300 / life) ** shape)
    assert weight[
        life < post.quantile(0.1, 0.9, "lower").lower
    ].sum() / weight.sum() == pytest.approx(0.1, abs=0.025)
    assert "say little about concentration" in post.summary()


def test_poor_sampling_is_reported_in_plain_words(capsys):
    with pytest.warns(jl.AccuracyWarning) as caught:
        jl.posterior(jl.Weibull, jl.datasets.fans(), draws=60, target_accept=0.05, progress=True)
    text = " ".join(str(warning.message) for warning in caught)
    assert all(words in text for words in ("lost its way", "chains disagree", "independent ones"))
    assert "100%" in capsys.readouterr().err


def test_predictive_checks_respect_the_censoring_and_catch_a_wrong_family():
    fans = jl.posterior(jl.Weibull, jl.datasets.fans()).predictive_check(200)
    assert min(fans.p_value, fans.failures_p_value, 1 - fans.failures_p_value) > 0.2
    assert all(
        r.units == 70 and set(r.lower[r.upper == np.inf]) <= set(case("fans").lower)
        for r in fans.replicas
    )
    wrong = jl.posterior(
        jl.Exponential, jl.datasets.elsayed(), {"rate": dist.Gamma(1.0, 1.0)}
    ).predictive_check(200)
    assert wrong.p_value < 0.05
    assert {replica.failures for replica in wrong.replicas} == {22}


@pytest.mark.long
def test_the_comparison_says_when_the_normal_approximation_is_poor():
    few = case("five_failures_in_1588")
    post = jl.posterior(jl.Weibull, few)
    comparison = jl.compare(jl.fit(jl.Weibull, few), post, times=[720])
    assert list(comparison.rows) == ["scale", "concentration", "B10 life", "reliability at 720"]
    assert "normal approximation is poor for scale" in str(comparison)
    logs, peak = (
        np.log(post.draws["scale"]),
        load("cases")["cases"]["five_failures_in_1588"]["fits"]["Weibull"]["params"],
    )
    assert comparison.rows["scale"].distance == pytest.approx(
        (np.log(peak["scale"]) - np.median(logs)) / logs.std(), abs=0.01
    )
    labels = comparison.plot().get_legend_handles_labels()[1]
    assert {"posterior draws", "95% likelihood region", "95% Wald ellipse"} <= set(labels)
    many = jl.Lifetimes.complete(np.random.default_rng(0).weibull(2, 120))
    assert "adequate" in str(jl.compare(jl.fit(jl.Weibull, many), jl.posterior(jl.Weibull, many)))
    with pytest.raises(ValueError, match="same family"):
        jl.compare(jl.fit(jl.Weibull, many), post)


@pytest.mark.long
def test_simulation_based_calibration():
    for shares in ranks(jl.Weibull, jl.TypeI(20, 0.5), 60, chains=1, draws=200).values():
        assert stats.kstest(shares, "uniform").pvalue > 0.01
