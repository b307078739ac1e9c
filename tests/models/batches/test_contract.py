"""Every feature of a regression, under a random effect, where rows are not independent."""

import functools
import json
import pickle
from pathlib import Path

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from numpyro.infer.util import log_density
from scipy import special, stats

import jaxlife as jl
from jaxlife.cli.main import main
from jaxlife.runtime.precision import float64_scope
from tests.models.batches import oracle
from tests.reference import assert_meets, effects_case

MODEL = jl.Regression(jl.Weibull, "x + (1 | batch)")
DATA = effects_case("weibull_random_intercept")[1]
X, CUTOFF = DATA.covariates["x"], stats.chi2.ppf(0.95, 1)
TRUTH = {"intercept": 0.0, "x": -0.5, "concentration": 2.0, "sd(batch)": 0.5}
long = pytest.mark.long


@functools.cache
def fitted():
    return jl.fit(MODEL, DATA)


@functools.cache
def sampled():
    return jl.posterior(MODEL, DATA, chains=2, warmup=400, draws=1000)


def named(vector):
    return dict(zip(TRUTH, vector, strict=False))


def height(vector):
    return oracle.by_batch(oracle.weibull(named(vector), X), DATA).sum()


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: jl.Regression(jl.Weibull, "(1 | a) + (1 | b)"), "one random effect"),
        (lambda: jl.Regression(jl.Weibull, "x + (x | a)"), "integrate_out"),
        (lambda: jl.Regression(jl.Weibull, "x * (1 | a)"), "term of its own"),
        (lambda: jl.Regression(jl.Weibull, "(1 | a/b)"), "nested"),
        (lambda: jl.Regression(jl.Weibull, "a + (1 | a)"), "both a term and the batch"),
        (lambda: jl.Regression(jl.Weibull, "x", concentration="(1 | a)"), "first formula"),
        (lambda: jl.ProportionalHazards(jl.Weibull, "x", frailty="gamma"), "gamma frailty"),
        (lambda: jl.ProportionalOdds(jl.Weibull, "(1 | a)", frailty="gamma"), "hazards"),
        (lambda: jl.fit(MODEL, DATA[DATA.covariates["batch"] == 2]), "same 'batch'"),
        (lambda: jl.fit(MODEL, DATA, {"sd(batch)": -1.0}), "negative"),
        (lambda: jl.fit(MODEL, DATA, cluster="batch"), "leave out cluster"),
        (lambda: fitted().at(x=0, batch="z"), "no batch 'z'"),
        (lambda: fitted().at(x=0, batch=1).typical(), "name none"),
        (lambda: jl.AcceleratedPlan([jl.TypeI(5, 1)], x=[0]).sample(0, MODEL(TRUTH)), "batch="),
    ],
)
def test_what_is_refused(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()


@long
def test_profile_limits_for_a_new_batch_and_a_named_one():
    fit = fitted()
    start = np.array([*fit.params.values()])
    new = fit.at(x=0.5).quantile(0.1, method="profile")
    sd = fit.interval("sd(batch)", method="profile")
    for held in (
        lambda v: oracle.reliability(named(v), 0.5, new.lower) - 0.9,
        lambda v: v[3] - sd.lower,
    ):
        lost = fit.log_likelihood - oracle.highest(height, start, held, [0.4])
        assert 2 * lost == pytest.approx(CUTOFF, abs=1e-4)
    own = fit.at(x=0.5, batch=6).quantile(0.1)
    typical = oracle.weibull(fit.params, 0.5, 0.0).ppf(0.1)
    assert own.value == pytest.approx(typical * np.exp(fit.effects["batch"][6]), 1e-8)
    rows = DATA[DATA.covariates["batch"] == 6]

    def with_score(v):
        def of(scores):
            law = oracle.weibull(named(v), rows.covariates["x"], scores)
            return oracle.row_terms(law, rows).sum(-1) - np.ravel(scores) ** 2 / 2

        grid = of(oracle.SCORES)
        before, best, after = grid[grid.argmax() - 1 :][:3]
        peak = best + (after - before) ** 2 / (8 * (2 * best - before - after))
        return height(v) + of(v[4])[0] - peak

    def at_limit(v):
        return oracle.weibull(named(v), 0.5, v[4]).sf(own.upper) - 0.9

    lost = fit.log_likelihood - oracle.highest(with_score, np.r_[start, 0], at_limit, [0.4])
    assert 2 * lost == pytest.approx(CUTOFF, abs=1e-3)
    frame = fit.predict(pd.DataFrame({"x": [0.5, 0.5], "batch": [1, 6]}))
    assert frame["B10 life"][1] == pytest.approx(own.value, 1e-8)
    factor = fit.at(x=0.5, batch=1).acceleration_factor(batch=6, method="profile")
    assert factor.lower < frame["B10 life"][0] / own.value < factor.upper


@long
def test_the_posterior_and_leaving_out_a_batch():
    fit, post = fitted(), sampled()
    assert post.diagnostics.divergences == 0
    for life in lambda r: r.at(x=0.5), lambda r: r.at(x=0.5, batch=6):
        rows = jl.compare(life(fit), life(post), method="wald").rows
        assert abs(rows["B10 life"].distance) < 0.6
    draw = {name: each[1, 7] for name, each in post.draws.items()}
    found = post.to_arviz(log_likelihood="batch")["log_likelihood"]["life"][1, 7]
    assert_allclose(found, oracle.by_batch(oracle.weibull(draw, X), DATA), atol=1e-7)
    # Each draw's effect is uniform on its own conditional distribution.
    effects, places = np.asarray(post.to_arviz()["posterior"]["batch"])[0], []
    for place in range(0, 1000, 25):
        draw = {name: each[0, place] for name, each in post.draws.items()}
        shares = special.softmax(oracle.log_integrands(oracle.weibull(draw, X), DATA), axis=0)
        places += [*(shares * (oracle.SCORES * draw["sd(batch)"] < effects[place])).sum(axis=0)]
    assert stats.kstest(places, "uniform").pvalue > 0.01
    ours, theirs = fit.interval("batch"), post.interval("batch")
    assert_allclose(ours.upper - ours.lower, theirs.upper - theirs.lower, rtol=0.3)
    for axes in jl.plots.effects(fit, post), jl.plots.residuals(fit):
        assert axes.lines


@long
def test_the_posterior_of_the_spread_against_a_grid():
    fixed, prior = {"x": -0.4, "concentration": 2.5}, dist.Uniform(0.1, 2.0)
    priors = {"intercept": dist.Normal(7.0, 2.0), "sd(batch)": prior}
    post = jl.posterior(MODEL, DATA, priors, fixed=fixed, chains=2, warmup=400, draws=4000)
    middles, sds = np.linspace(6.5, 8.1, 17), np.arange(0.12, 2.0, 0.04)
    logs = [[height([m, -0.4, 2.5, s]) + stats.norm.logpdf(m, 7, 2) for m in middles] for s in sds]
    mean = special.softmax(np.array(logs)).sum(axis=1) @ sds
    assert post.draws["sd(batch)"].mean() == pytest.approx(mean, abs=0.012)
    # As a NumPyro model, the effects are latent sites that sum out to the same likelihood.
    model = jl.as_numpyro(MODEL, DATA, priors, fixed=fixed)
    with float64_scope():
        scores = np.linspace(-1, 1, 14)
        sites = log_density(model, (), {}, {"coordinates": np.zeros(2), "scores": scores})[1]
        found = sites["life"]["fn"].log_prob(sites["life"]["value"]).sum()
    p = fixed | {name: float(sites[name]["value"]) for name in post.draws}
    law = oracle.weibull(p, X, scores[DATA.covariates["batch"].astype(int) - 1])
    assert float(found) == pytest.approx(oracle.row_terms(law, DATA).sum(), 1e-10)


@long
def test_saving_and_pickling(tmp_path):
    fit, post = fitted(), sampled()
    fit.save(tmp_path / "fit.json")
    post.save(tmp_path / "post.nc")
    assert json.loads((tmp_path / "fit.json").read_text())["version"] == 4
    for result, path in (fit, "fit.json"), (post, "post.nc"):
        for copy in jl.load(tmp_path / path), pickle.loads(pickle.dumps(result)):
            assert (copy.family, copy.effects) == (MODEL, result.effects)
    view, law = pickle.loads(pickle.dumps((fit.at(x=0).typical(), fit.distribution)))
    assert view.distribution.icdf(0.1) == pytest.approx(
        oracle.weibull(fit.params, 0, 0).ppf(0.1), 1e-5
    )
    life = pickle.loads(pickle.dumps(law.at(x=0)))
    assert life.survival(900.0) == pytest.approx(oracle.reliability(fit.params, 0, 900.0), 1e-5)


@pytest.mark.parametrize("suffix", ["json", "pickle"])
def test_what_was_saved_in_format_4(suffix):
    path = Path(__file__).parents[2] / "saved" / f"fit_v4_weibull_gamma_frailty.{suffix}"
    fit = jl.load(path) if suffix == "json" else pickle.loads(path.read_bytes())
    assert_meets(fit, effects_case("weibull_gamma_frailty")[0]["expected"], theta="variance(batch)")


@long
def test_a_saved_posterior_has_the_effects_that_release_0_3_gave_it():
    """They are not in the file, but drawn again."""
    post = jl.load(Path(__file__).parents[2] / "saved" / "posterior_v4_gamma_frailty.nc")
    released = [-0.171978097, -0.159702983, -0.221619584, -0.019031027, 0.151774072]
    assert_allclose([*post.effects["batch"].values()], released, atol=1e-8)


@long
def test_replicas_forecasts_and_the_test_of_fit():
    fit = fitted()
    assert jl.goodness_of_fit(fit, 59).p_value > 0.02
    working = DATA[DATA.upper == np.inf]
    scores = np.array([fit.effects["batch"][b] for b in working.covariates["batch"]])
    law = oracle.weibull(fit.params, working.covariates["x"], scores / fit.params["sd(batch)"])
    mean = (1 - law.sf(working.lower + 500) / law.sf(working.lower)).sum()
    found = fit.fleet_failures(500.0)
    assert found.value == pytest.approx(mean, 1e-7)
    assert found.lower < mean < found.upper
    # Replicas whose batches shared no effect would be fitted with a spread near 0.
    assert fit.interval("sd(batch)", method="bootstrap").lower > 0.2


@long
def test_a_study_draws_each_batch_once():
    plan = jl.AcceleratedPlan([jl.Complete(6)] * 6, x=[0, 1] * 3, batch=[*"aabbcc"])
    logs = np.log(plan.sample(0, MODEL(TRUTH), 4000).lower)
    assert_allclose(
        np.cov(logs[:, [0, 1, 6, 12]].T)[0], [0.25 + np.pi**2 / 24, 0.25, 0.25, 0], atol=0.04
    )
    study = jl.study(0, MODEL(TRUTH), plan, 64, quantiles=[0.1], use={"x": 0.0})
    assert oracle.reliability(TRUTH, 0.0, study.truth["B10"]) == pytest.approx(0.9, abs=1e-8)
    assert abs(study.bias["x"]) < 4 * study.bias_error["x"]
    assert (study.estimates["sd(batch)"] == 0).any()
    assert "no quadrature under a random effect" in study.summary()


@long
def test_the_command(tmp_path, capsys):
    case, data = effects_case("weibull_gamma_frailty")
    pd.DataFrame({"lower": data.lower, "upper": data.upper, **data.covariates}).to_csv(
        tmp_path / "rows.csv", index=False
    )
    options = "--proportional", "hazards", "--frailty", "gamma", "--at", "x=0.5,treated=1"
    main(
        [
            "fit",
            str(tmp_path / "rows.csv"),
            "--formula",
            "x + treated + (1 | batch)",
            *options,
            "--no-bayes",
            "--json",
        ]
    )
    found = json.loads(capsys.readouterr().out)["mle"]
    assert found["intervals"]["B10 life"]["value"] == pytest.approx(
        case["expected"]["b10_marginal"], 1e-4
    )
    assert len(found["effects"]["batch"]) == 30
