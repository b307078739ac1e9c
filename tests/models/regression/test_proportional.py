"""Proportional hazards and odds, and start-stop rows."""

import io
import pickle

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import jaxlife as jl
from tests.reference import assert_meets, effects_case, load

MODELS = {
    "ph_gompertz": jl.ProportionalHazards(jl.Gompertz, "x + treated"),
    "ph_loglogistic": jl.ProportionalHazards(jl.LogLogistic, "x + treated"),
    "po_weibull": jl.ProportionalOdds(jl.Weibull, "x + treated"),
}
SPANS = pd.DataFrame(load("effects")["datasets"]["start_stop"]).fillna(np.inf)


def by_subject(spans=SPANS):
    own = spans[["load", "treated"]]
    return jl.Lifetimes(
        spans.lower, spans.upper, entry=spans.entry, covariates=own, subject=spans.unit
    )


@pytest.mark.parametrize("name", [*MODELS, "ph_loglogistic_mixed_rows", "po_weibull_mixed_rows"])
@pytest.mark.long
def test_the_reference_values(name):
    case, data = effects_case(name)
    fit = jl.fit(MODELS[name.removesuffix("_mixed_rows")], data)
    assert_meets(fit, case["expected"])
    found = fit.predict(case["at"], 0.1, case["times"]).iloc[0]
    assert_allclose(found, [case["expected"]["b10"], *case["expected"]["survival"]], 1e-4)


@pytest.mark.long
@pytest.mark.parametrize(
    ("kind", "family"),
    [(jl.ProportionalHazards, jl.Weibull), (jl.ProportionalOdds, jl.LogLogistic)],
)
def test_where_it_is_an_accelerated_model_too_the_limits_are_the_same(kind, family):
    """Far from 0, as an Arrhenius term is."""
    data = jl.read("examples/data/motors.csv", covariates="celsius")
    ours, usual = (
        jl.fit(each(family, "arrhenius(celsius)"), data) for each in (kind, jl.Regression)
    )
    assert ours.log_likelihood == pytest.approx(usual.log_likelihood, abs=1e-8)
    assert ours.to_frame()["p"].min() == pytest.approx(usual.to_frame()["p"].min(), 1e-3)
    for question in (
        lambda life: life.quantile(0.1),
        lambda life: life.mean_life(),
        lambda life: life.acceleration_factor(celsius=190),
        lambda life: life.hazard_ratio(celsius=190, time=500),
    ):
        assert_allclose(*(question(each.at(celsius=130))[:3] for each in (ours, usual)), 1e-4)


@pytest.mark.long
def test_a_hazard_ratio_is_its_coefficients_exponential(tmp_path):
    fit = jl.fit(MODELS["ph_gompertz"], effects_case("ph_gompertz")[1])
    fit.save(tmp_path / "fit.json")
    wanted = np.exp(fit.interval("treated")[:3])
    for each in fit, jl.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit)):
        assert each.family == MODELS["ph_gompertz"]
        assert_allclose(each.at(x=2, treated=1).hazard_ratio(treated=0)[:3], wanted, 1e-5)
    assert pickle.loads(pickle.dumps(fit.distribution)).at(x=0, treated=1).ratio == wanted[0]
    odds = jl.fit(MODELS["po_weibull"], fit.data)
    with pytest.raises(ValueError, match="give time="):
        odds.at(x=2, treated=1).hazard_ratio(treated=0)


def test_which_models_are_nested():
    data = effects_case("po_weibull")[1]
    whole, plain = jl.fit(MODELS["po_weibull"], data), jl.fit(jl.Weibull, data)
    assert jl.likelihood_ratio_test(plain, whole).degrees_of_freedom == 2
    smaller = jl.fit(jl.ProportionalOdds(jl.Weibull, "x"), data)
    assert jl.likelihood_ratio_test(smaller, whole).p_value == pytest.approx(
        whole.to_frame(method="wald")["p"]["treated"], 1e-4
    )
    for kind in jl.ProportionalHazards, jl.Regression:
        with pytest.raises(ValueError, match="not a special case"):
            jl.likelihood_ratio_test(jl.fit(kind(jl.Weibull, "x"), data), whole)


@pytest.mark.parametrize(
    ("kind", "family", "scipys"),
    [
        (jl.ProportionalHazards, jl.Weibull, stats.weibull_min),
        (jl.ProportionalOdds, jl.LogLogistic, stats.fisk),
    ],
)
@pytest.mark.long
def test_for_two_groups_the_test_of_proportion_is_that_of_a_common_shape(kind, family, scipys):
    rng = np.random.default_rng(1)
    groups = [
        scipys.rvs(shape, scale=scale, size=40, random_state=rng)
        for shape, scale in [(1.5, 9), (3, 6)]
    ]
    data = jl.Lifetimes.complete(np.ravel(groups), covariates={"lot": np.repeat([*"ab"], 40)})
    fit = jl.fit(kind(family, "lot"), data)

    def height(times):
        found = optimize.minimize(
            lambda x: -scipys.logpdf(times, x[0], 0, x[1]).sum(), [2, 7], method="Nelder-Mead"
        )
        return -found.fun

    tests = jl.proportionality_test(fit)
    assert list(tests) == ["lot", "all terms"]
    assert tests["lot"].statistic == pytest.approx(
        2 * (sum(map(height, groups)) - fit.log_likelihood), abs=1e-4
    )


@pytest.mark.parametrize("formula", ["celsius", "I(celsius - 190)"])
def test_the_test_of_proportion_does_not_depend_on_where_a_column_is_zero(formula):
    data, celsius = jl.datasets.motors()
    failed, x = data.upper < np.inf, (celsius - 190) / 20

    def depth(intercept, slope, shape, drift=0.0):
        life = stats.weibull_min(np.exp(shape + drift * x), scale=np.exp(intercept + slope * x))
        return -np.where(failed, life.logpdf(data.lower), life.logsf(data.lower)) @ data.count

    held, free = (
        optimize.minimize(lambda v: depth(*v), [7.5, -1.0, 1.0, 0.0][:size]).fun for size in (3, 4)
    )
    found = jl.proportionality_test(jl.fit(jl.ProportionalHazards(jl.Weibull, formula), data))
    assert found["all terms"].statistic == pytest.approx(2 * (held - free), abs=1e-4)


@pytest.mark.long
def test_the_test_of_proportion_counts_units_and_not_rows():
    data = jl.datasets.motors().data
    model = jl.ProportionalHazards(jl.Normal, "I(celsius - 190)")
    units = np.c_[data.lower, data.upper, data.covariates["celsius"]]
    rows, counts = np.unique(units, axis=0, return_counts=True)
    grouped = jl.Lifetimes(*rows.T[:2], counts, covariates={"celsius": rows[:, 2]})
    found = [jl.proportionality_test(jl.fit(model, each))["all terms"] for each in (data, grouped)]
    assert found[0].statistic == pytest.approx(found[1].statistic, 1e-6)


def test_as_a_distribution_in_a_users_model():
    case, data = effects_case("po_weibull")

    def model(data, x, treated):
        scale, shape = (
            numpyro.sample(n, dist.LogNormal(m, 1)) for n, m in [("scale", 6), ("shape", 0)]
        )
        b, c = (numpyro.sample(n, dist.Normal()) for n in ("x", "treated"))
        ratio = jax.numpy.exp(b * x + c * treated)
        jl.observe("life", jl.ProportionalOdds(jl.Weibull(scale, shape), ratio), data)

    fit = jl.fit_model(model, data, **data.covariates)
    assert_meets(fit, case["expected"], shape="shape")


@pytest.mark.long
@pytest.mark.parametrize(
    "baseline",
    [
        jl.Weibull3(2.0, 1.5, -0.5),
        jl.Normal(1.0, 2.0),
        jl.LimitedFailure(jl.Weibull(2.0, 3.0), 0.6),
    ],
    ids=lambda each: type(each).__name__,
)
def test_the_distributions_keep_their_baselines_support(baseline, x64):
    times = np.array([-0.2, 0.7, 3.0, np.inf])
    alive = np.asarray(baseline.survival(times))
    for kind, wanted in (
        (jl.ProportionalHazards, alive**2.5),
        (jl.ProportionalOdds, alive / (alive + 2.5 * (1 - alive))),
    ):
        life = kind(baseline, 2.5)
        assert_allclose([life.survival(times), life.cdf(times)], [wanted, 1 - wanted], atol=1e-14)
        assert_allclose(life.cdf(life.icdf(np.array([0.01, 0.5]))), [0.01, 0.5])
        assert_allclose(life.log_prob(0.7), np.log(jax.grad(life.cdf)(0.7)))


@pytest.mark.parametrize(("name", "kind"), [("ph", jl.ProportionalHazards), ("aft", jl.Regression)])
@pytest.mark.long
def test_start_stop_rows(name, kind):
    case = load("effects")["cases"][f"start_stop_{name}_weibull"]
    data = by_subject(SPANS.sample(frac=1, random_state=0))
    fit = jl.fit(kind(jl.Weibull, "load + treated"), data)
    assert data.units == 70
    assert_meets(fit, case["expected"])
    path = jl.StepStress(case["path"]["starts"], case["path"]["load"])
    life = fit.at(load=path, treated=1).distribution
    assert_allclose(
        life.survival(np.array(case["times"])), case["expected"]["survival_on_path"], 1e-4
    )
    assert_allclose(
        life.icdf(1 - np.array(case["expected"]["survival_on_path"])), case["times"], 1e-3
    )


def test_start_stop_rows_from_a_file():
    table = SPANS.assign(failed=SPANS.upper < np.inf).rename(
        columns={"entry": "tstart", "lower": "tstop"}
    )
    text = io.StringIO(table.drop(columns=["upper", "count"]).to_csv(index=False))
    data = jl.read(text, subject="unit", covariates=["load", "treated"])
    assert data.covariates == by_subject().covariates
    assert_allclose([data.lower, data.upper], [by_subject().lower, by_subject().upper])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"entry": [0, 4, 0]}, "row 1 .*'a' has rows that overlap"),
        ({"entry": [0, 6, 0]}, "'a' has a gap"),
        ({"upper": [5, 9, 3]}, "row after its failure"),
        ({"count": [1, 2, 1]}, "differ in their count"),
        ({"covariates": {"lot": [*"xyx"]}}, "changes in 'lot'"),
    ],
)
def test_spans_that_make_no_life_are_refused(change, message):
    spans = {"lower": [5, 9, 3], "upper": [np.inf, 9, 3], "entry": [0, 5, 0], "subject": [*"aab"]}
    with pytest.raises(jl.DataError, match=message):
        jl.Lifetimes(**spans | change)


@pytest.mark.long
def test_a_mean_is_exact_across_steps(x64):
    """An exponential baseline under either kind of step is a piecewise hazard."""
    wanted = -np.expm1(-0.5) / 0.5 + np.exp(-0.5) / 2
    steps, log_ratio = jl.StepStress([0, 1], [0, 1]), np.log(4)
    for life in (
        jl.ProportionalHazards(jl.Exponential, "x")(rate=0.5, x=log_ratio).at(x=steps),
        jl.Regression(jl.Exponential, "x")(intercept=np.log(2), x=-log_ratio).at(x=steps),
        jl.ProportionalHazards(jl.PiecewiseExponential.of([1])(0.25, 1.0), 2.0),
    ):
        assert jax.jit(lambda each: each.mean)(life) == pytest.approx(wanted, 1e-9)


def test_a_baseline_far_from_the_data_is_doubted_where_that_matters():
    data = effects_case("po_weibull")[1]
    with pytest.warns(jl.AccuracyWarning, match=r"depends on where 'I\(x \+ 10\)' is 0"):
        jl.fit(jl.ProportionalOdds(jl.Weibull, "I(x + 10) + treated"), data)
