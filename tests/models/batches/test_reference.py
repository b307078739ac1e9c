"""Random effects against ``effects.json``, and other families and rows against a fine grid."""

import types

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special, stats

import jaxlife as jl
from jaxlife.models.batches.hazard_sums import _score_range, _Sums
from jaxlife.models.batches.likelihood import BatchLikelihood
from jaxlife.models.choice import checked_model
from jaxlife.models.compiled import CompiledLikelihood
from jaxlife.runtime.effort import Effort
from jaxlife.runtime.precision import float64_scope
from tests.models.batches import oracle
from tests.reference import assert_meets, effects_case

CUTOFF = stats.chi2.ppf(0.95, 1)
WEIBULL = jl.Regression(jl.Weibull, "x + (1 | batch)")


def log_error(life):
    found = life.quantile(0.1, stats.norm.cdf(1), "log_wald", "upper")
    return np.log(found.upper / found.value)


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.long] * (name != "weibull_random_intercept_pairs"))
        for family in ("weibull", "lognormal")
        for name in (f"{family}_random_intercept{end}" for end in ("", "_intervals", "_pairs"))
    ],
)
def test_random_intercepts(name):
    case, data = effects_case(name)
    expected, family = case["expected"], jl.Weibull if "weibull" in name else jl.LogNormal
    formula = " + ".join(case["at"])
    fit = jl.fit(jl.Regression(family, formula + " + (1 | batch)"), data)
    assert_meets(fit, expected, sd="sd(batch)")
    assert_allclose([*fit.effects["batch"].values()], expected["conditional_modes"], atol=1e-4)
    assert fit.effects["batch"][2] == fit.effects["batch"]["2"]
    new = fit.at(case["at"])
    for life, kind in (new, "marginal"), (new.typical(), "conditional"):
        assert life.quantile(0.1, method="wald").value == pytest.approx(
            expected[f"b10_{kind}"], 1e-4
        )
        assert log_error(life) == pytest.approx(expected[f"log_b10_{kind}_std_error"], 1e-3)
    statistic = 2 * (expected["log_likelihood"] - expected["log_likelihood_without_effect"])
    test = jl.likelihood_ratio_test(fit, jl.fit(jl.Regression(family, formula), data))
    assert_allclose(test, [statistic, 1, stats.chi2.sf(statistic, 1) / 2], 1e-5)


@pytest.mark.long
def test_gamma_frailty():
    case, data = effects_case("weibull_gamma_frailty")
    expected = case["expected"]
    model = jl.ProportionalHazards(jl.Weibull, "x + treated + (1 | batch)", frailty="gamma")
    fit = jl.fit(model, data)
    assert_meets(fit, expected, theta="variance(batch)")
    frailties = np.exp([*fit.effects["batch"].values()])
    assert_allclose(frailties, expected["posterior_mean_frailties"], 1e-4)
    new = fit.at(case["at"])
    assert_allclose(
        new.distribution.survival(np.array(case["times"])), expected["survival_marginal"], 1e-4
    )
    for life, kind in (new, "marginal"), (new.typical(), "conditional"):
        assert life.distribution.icdf(0.1) == pytest.approx(expected[f"b10_{kind}"], 1e-4)
    ratio = new.hazard_ratio(treated=0, method="wald").value
    assert np.log(ratio) == pytest.approx(expected["params"]["treated"], 1e-4)


@pytest.mark.parametrize("variance", [0.0, 1e-9, 0.7, 20.0])
def test_a_new_batch_under_gamma_frailty_at_any_age(variance, x64):
    """Its life is a Burr, or with no variance the Weibull."""
    model = jl.ProportionalHazards(jl.Weibull, "(1 | batch)", frailty="gamma")
    life = model({"scale": 1.0, "concentration": 2.0, "variance(batch)": variance}).at()
    times = np.array([1e-100, 0.3, 2.0, 1e5, 1e100, 1e300])[: 6 if variance else 5]
    selection = np.logaddexp(0, np.log(variance) + 2 * np.log(times)) if variance else 0
    assert_allclose(life.cumulative_hazard(times), selection / variance if variance else times**2)
    assert_allclose(life.log_hazard(times), np.log(2 * times) - selection, atol=1e-12)


@pytest.mark.long
def test_a_weibulls_normal_frailty_is_its_random_intercept():
    case, data = effects_case("weibull_random_intercept_pairs")
    expected = case["expected"]
    fit = jl.fit(jl.ProportionalHazards(jl.Weibull, "x + (1 | batch)"), data)
    assert fit.log_likelihood == pytest.approx(expected["log_likelihood"], abs=1e-5)
    sd = expected["params"]["sd"] * expected["params"]["shape"]
    assert fit.params["sd(batch)"] == pytest.approx(sd, 1e-4)
    assert fit.at(x=0).distribution.icdf(0.1) == pytest.approx(expected["b10_marginal"], 1e-4)
    x = data.covariates["x"]

    def with_drift(v):
        shape = np.exp(v[1] + v[4] * x)
        scale = np.exp(v[0] - v[2] * x - v[3] * oracle.SCORES[::10] / shape)
        terms = oracle.row_terms(stats.weibull_min(shape, scale=scale), data)
        logs = oracle.LOG_WEIGHTS[::10] + np.log(10) + terms.reshape(-1, 60, 2).sum(axis=-1)
        return -special.logsumexp(logs, axis=0).sum()

    gain = -optimize.minimize(with_drift, [6.0, 0.8, 1.4, 2.3, 0.0]).fun - fit.log_likelihood
    assert jl.proportionality_test(fit)["x"].statistic == pytest.approx(2 * gain, abs=1e-4)


def test_a_spread_of_zero():
    case, data = effects_case("weibull_random_intercept_sd_zero")
    expected = case["expected"]
    with pytest.warns(jl.AccuracyWarning, match=r"sd\(batch\) is estimated as 0"):
        fit = jl.fit(WEIBULL, data)
    assert fit.params["sd(batch)"] == 0
    assert np.isnan(fit.std_errors["sd(batch)"])
    assert fit.log_likelihood == pytest.approx(expected["log_likelihood"], abs=1e-5)
    assert_allclose(
        [*fit.std_errors.values()][:3],
        [expected["std_errors"][n] for n in ("intercept", "x", "shape")],
        1e-3,
    )
    assert not any(fit.effects["batch"].values())
    known = expected["profile_log_likelihood"]
    for sd, height in zip(known["sd"], known["value"], strict=True):
        level = stats.chi2.cdf(2 * (expected["log_likelihood"] - height), 1)
        assert_allclose(fit.interval("sd(batch)", level, "profile")[:3], [0, 0, sd], atol=1e-5)
    assert jl.likelihood_ratio_test(jl.fit(jl.Regression(jl.Weibull, "x"), data), fit) == (0, 1, 1)
    assert fit.interval("x").method == "profile_t"


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::jaxlife.AccuracyWarning")
@pytest.mark.filterwarnings("ignore:Values in x were outside bounds")  # The oracle, in old SciPy.
def test_limits_leave_a_spread_of_zero_where_a_larger_one_fits_better():
    data = effects_case("weibull_random_intercept_sd_zero")[1]
    fit, x = jl.fit(WEIBULL, data), data.covariates["x"]
    start = np.array([*fit.params.values()])

    def height(v):
        return oracle.by_batch(oracle.weibull(dict(zip(fit.params, v, strict=True)), x), data).sum()

    limit = fit.interval("intercept", 0.9999, "profile").upper
    lost = fit.log_likelihood - oracle.highest(height, start, lambda v: v[0] - limit)
    assert 2 * lost == pytest.approx(stats.chi2.ppf(0.9999, 1), abs=1e-4)
    assert_allclose(
        fit.profile("sd(batch)", [0.0, 0.2])[1], [-308.85161086, -310.99172893], atol=1e-5
    )


def odds(p, x, effect):
    base, ratio = stats.lognorm(p["scale"], scale=np.exp(p["loc"])), np.exp(p["x"] * x + effect)
    return types.SimpleNamespace(
        sf=lambda t: base.sf(t) / (base.sf(t) + ratio * base.cdf(t)),
        logpdf=lambda t: np.log(ratio * base.pdf(t)) - 2 * np.log(base.sf(t) + ratio * base.cdf(t)),
    )


def cured(p, x, effect):
    base = stats.weibull_min(p["concentration"], scale=np.exp(p["intercept"] + effect))
    return types.SimpleNamespace(
        sf=lambda t: np.where(t < np.inf, 1 - p["fraction"] * base.cdf(t), 0.0),
        logpdf=lambda t: np.log(p["fraction"]) + base.logpdf(t),
    )


def normal(p, x, effect):
    return stats.norm(p["intercept"] + p["x"] * x + effect, p["scale"])


@pytest.mark.long
@pytest.mark.parametrize(
    ("model", "law"),
    [
        (jl.ProportionalOdds(jl.LogNormal, "x + (1 | batch)"), odds),
        (jl.Regression(jl.LimitedFailure.of(jl.Weibull), "(1 | batch)"), cured),
        (jl.Regression(jl.Normal, "(1 | batch) + x"), normal),
    ],
)
def test_other_families_with_late_entry_and_intervals(model, law):
    rng, batch, x = np.random.default_rng(0), np.arange(120) % 12, np.arange(120) // 60
    life = 100 * np.exp(0.2 * x + 0.2 * rng.normal(size=12)[batch]) * rng.weibull(6, 120)
    life = np.where(rng.random(120) < 0.3 * (law is cured), np.inf, life)
    end, rounded = 200.0 if law is cured else 130.0, rng.random(120) < 0.3
    lower = np.minimum(np.where(rounded, np.floor(life / 10) * 10, life), end)
    upper = np.where(life > end, np.inf, np.where(rounded, lower + 10, life))
    data = jl.Lifetimes(lower, upper, entry=np.full(120, 20.0), covariates={"x": x, "batch": batch})
    fit = jl.fit(model, data)

    def at(values, x):
        p = dict(zip(fit.params, values, strict=True))
        return law(p, x, p["sd(batch)"] * oracle.SCORES)

    centre, root = np.array([*fit.params.values()]), np.linalg.cholesky(fit.covariance)
    steps = 0.01 * np.vstack([0 * centre, root.T, -root.T])
    peak, *sides = (oracle.by_batch(at(centre + step, x), data).sum() for step in steps)
    assert fit.log_likelihood == pytest.approx(peak, abs=1e-7)
    assert_allclose((peak - np.array(sides)) / 0.01**2, 0.5, atol=0.02)

    def reliability(time):
        return (np.exp(oracle.LOG_WEIGHTS) * at(centre, 1.0).sf(time)).sum()

    new = fit.at(x=1.0) if model.columns else fit
    assert reliability(new.quantile(0.1, method="wald").value) == pytest.approx(0.9, abs=1e-8)
    area = integrate.quad(reliability, 0, 150)[0]
    assert new.restricted_mean(150.0, method="wald").value == pytest.approx(area, 1e-6)


@pytest.mark.long
def test_a_new_batch_where_batches_differ_far_more_than_their_units():
    life = WEIBULL({"intercept": 0, "x": 0, "concentration": 30, "sd(batch)": 2}).at(x=0)

    def failed(time):
        def of_hazard(level):
            return np.exp(level - np.exp(level)) * stats.norm.cdf((np.log(time) - level / 30) / 2)

        return integrate.quad(of_hazard, -60, 5, points=[0], epsabs=0, epsrel=1e-11)[0]

    times = np.array([1e-4, 0.1, 1.0, 50.0])
    with float64_scope():
        assert_allclose(life.cdf(times), [*map(failed, times)], 1e-7)
        assert failed(float(life.icdf(1e-4))) == pytest.approx(1e-4, 1e-7)


@pytest.mark.long
@pytest.mark.parametrize(
    "model",
    [WEIBULL, jl.ProportionalHazards(jl.LogLogistic, "x + (1 | batch)", frailty="gamma")],
)
def test_hazard_sums_against_the_general_path(model):
    data = effects_case("weibull_random_intercept_pairs")[1]
    data = data.replaced(entry=data.lower * (np.arange(120) % 3) / 4)
    quick = checked_model(model, None, data).likelihood
    assert type(quick) is not BatchLikelihood
    with float64_scope():
        ours, general = (
            CompiledLikelihood(each, Effort.LIGHT)
            for each in (quick, BatchLikelihood(**vars(quick)))
        )
        for spread in 0.0, -0.3, 2.0:
            point = np.array([-1.0, 0.3, 0.2, spread])
            for pair in zip(ours.derivatives(point), general.derivatives(point), strict=True):
                assert_allclose(*pair, rtol=1e-6, atol=1e-6)
            scores = (each.scores(each(point)).gradients for each in (ours, general))
            assert_allclose(*scores, rtol=1e-6, atol=1e-6)


@pytest.mark.long
@pytest.mark.parametrize(("shape", "sd"), [(8, 1.5), (25, 0.7), (40, 0.6)])
def test_batches_that_differ_far_more_than_their_units(shape, sd):
    # At an effect of 0 a batch's hazard sum is then up to e**50, which swamps its log hazards.
    rng, batch = np.random.default_rng(0), np.repeat(np.arange(10), 6)
    x = batch % 2
    life = np.exp(sd * rng.normal(size=10)[batch] - 0.5 * x) * rng.weibull(shape, 60)
    data = jl.Lifetimes.complete(life, covariates={"x": x, "batch": batch})
    fit = jl.fit(WEIBULL, data)

    def height(values):
        with np.errstate(all="ignore"):
            law = oracle.weibull(dict(zip(fit.params, values, strict=True)), x)
            return oracle.by_batch(law, data).sum()

    centre = np.array([*fit.params.values()])
    assert fit.log_likelihood == pytest.approx(height(centre), abs=1e-8)
    # The Weibull's likelihood by the general path, which has no hazard sums.
    alike = jl.Regression(jl.ExponentiatedWeibull, "x + (1 | batch)")
    general = jl.fit(alike, data, fixed={"power": 1.0})
    for method in "profile", "r_star":
        found = (each.at(x=0).quantile(0.1, method=method)[:3] for each in (fit, general))
        assert_allclose(*found, rtol=1e-5)


@pytest.mark.parametrize("spread", [0.0, 1e-6, -0.4, 1.0, 6.0])
def test_a_first_range_of_scores_just_holds_the_integrand(spread, x64):
    failures, hazard_sum = np.array([[0, 0, 1, 5, 400, 2], [1e-9, 30, 0.01, 5, 90, 3e3]])
    low, high = _score_range(_Sums(0 * failures, failures, hazard_sum, np.float64(spread)))
    scores = np.linspace(low, high, 4001)
    logs = failures * spread * scores - hazard_sum * np.exp(spread * scores) - scores**2 / 2
    falls = logs.max(axis=0) - logs[[0, -1]]
    assert ((falls > 30) & (falls < 120)).all()


@pytest.mark.long
def test_a_batch_that_suits_either_steep_component_of_a_mixture(x64):
    rng, batch = np.random.default_rng(2), np.repeat(np.arange(30), np.resize([1, 3, 12], 30))
    scales = np.where(rng.random(len(batch)) < 0.15, 3.0, 1.0) * np.exp(rng.normal(size=30))[batch]
    lives = scales * rng.weibull(60, len(batch))
    scores, step = np.linspace(-8, 8, 16_001, retstep=True)
    logs = 60 * (np.log(lives)[:, None] - np.log([[[1.0]], [[3.0]]]) - scores)
    parts = np.log([[[0.85]], [[0.15]]]) + logs - np.exp(np.minimum(logs, 50))
    rows = np.logaddexp(*parts) + np.log(60 / lives)[:, None]
    expected = special.logsumexp(np.eye(30)[batch].T @ rows + stats.norm.logpdf(scores), 1, step)

    model = jl.Regression(jl.Mixture.of(jl.Weibull, jl.Weibull), "(1 | batch)")
    data = jl.Lifetimes.complete(lives, covariates={"batch": batch})
    terms = jax.jit(lambda likelihood, values: likelihood.terms(likelihood.locate(values)))
    values = np.array([0.0, 60.0, np.log(3), 60.0, 0.85, 1.0])
    assert_allclose(terms(checked_model(model, None, data).likelihood, values)[:30], expected, 1e-9)
