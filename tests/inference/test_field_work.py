"""Weibayes, demonstration tests, returns, rank regression and groups."""

import functools

import numpy as np
import numpyro.distributions as dist
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, optimize, stats

import jaxlife as jl
from tests.reference import awkward, model_case, model_columns, model_data

long = pytest.mark.long


@pytest.mark.parametrize(
    ("name", "rows"), [("device_a_zero_failures", {"celsius": 10}), ("bearing_cage_weibayes", {})]
)
def test_weibayes_against_the_reference(name, rows):
    case = model_case(name)
    found = jl.weibayes(model_data(case["dataset"], **rows), case["inputs"]["concentration"])
    assert found.interval().value == pytest.approx(case["expected"]["scale_mle"] or np.inf)
    for known in case["expected"]["bounds"]:
        lower = known["level"], "lower"
        bounds = (
            found.interval("scale", *lower),
            found.quantile(0.1, *lower),
            found.reliability(case["inputs"]["reliability_at"], *lower),
        )
        assert_allclose(
            [each.lower for each in bounds],
            [known[f"{n}_lower"] for n in ("scale", "b10", "reliability")],
            1e-9,
        )


def test_weibayes_with_no_failure_with_late_entry_and_in_a_huge_unit():
    nothing = jl.weibayes(awkward("zero_failures"), 2.0)
    assert nothing.quantile(0.1, side="lower")[:3] == pytest.approx(
        (np.inf, 3327.134, np.inf), 1e-6
    )
    assert nothing.reliability([0, 100]).upper.tolist() == [1, 1]
    data = jl.Lifetimes([3e200, 5e200], [3e200, np.inf], [2, 4], [1e200, 0])
    wanted = np.sqrt(2 * 116 / np.array([4, stats.chi2.ppf(0.95, 6), stats.chi2.ppf(0.05, 4)]))
    assert_allclose(jl.weibayes(data, 2).interval(level=0.9)[:3], 1e200 * wanted)
    with pytest.raises(jl.DataError, match="each failure's time"):
        jl.weibayes(jl.datasets.cracks(), 2)


def test_demonstration_tests():
    known = model_case("demonstration_sizes")["expected"]
    for each in known["sizes"]:
        ask = functools.partial(
            jl.demonstration,
            each["reliability"],
            each["level"],
            mission=500,
            duration=500 * each["test_time_over_mission"],
            concentration=each["concentration"],
        )
        for failures, units in enumerate(each["units_for_0_1_2_failures"]):
            assert ask(failures=failures).units == units
            assert ask(units=units).failures == failures
    for each in known["durations"]:
        for failures, duration in enumerate(each["test_time_over_mission_for_0_1_2_failures"]):
            test = jl.demonstration(
                each["reliability"],
                each["level"],
                units=each["units"],
                failures=failures,
                concentration=each["concentration"],
            )
            assert (test.duration, test.level) == pytest.approx((duration, each["level"]))


def test_the_chance_of_passing_and_what_cannot_be_shown():
    test = jl.demonstration(0.9, 0.9, mission=100, duration=200, failures=1, concentration=2)
    assert test.pass_chance(0.98) == pytest.approx(stats.binom.cdf(1, test.units, 1 - 0.98**4))
    assert test.pass_chance(jl.Exponential(1e-4)) == pytest.approx(
        stats.binom.cdf(1, test.units, 1 - np.exp(-0.02))
    )
    with pytest.raises(ValueError, match="needs the Weibull shape"):
        jl.demonstration(0.9, units=5)
    with pytest.raises(ValueError, match="too few"):
        jl.demonstration(0.9, units=5, duration=1)


@pytest.mark.parametrize(
    ("given", "test", "span"),
    [
        ({}, "22 units for one mission each", "0.9 over one mission with"),
        ({"duration": 2, "concentration": 1}, "11 units for 2.000 missions", "over one mission"),
        ({"mission": 500}, "22 units for 500.0 each", "0.9 at 500 with"),
    ],
)
def test_a_demonstration_with_no_mission_is_told_in_missions(given, test, span):
    heading = jl.demonstration(0.9, 0.9, **given).summary().heading
    assert test in heading[0]
    assert span in heading[1]


@pytest.mark.filterwarnings("ignore:.*bootstrap samples")
@pytest.mark.parametrize(
    ("name", "timing"),
    [
        ("nevada_warranty_end", "end"),
        pytest.param("nevada_warranty_interval", "within", marks=long),
    ],
)
def test_returns_from_a_nevada_chart(name, timing):
    chart, known = model_columns("nevada_chart"), model_case(name)["expected"]
    fit = jl.fit(
        jl.Weibull, jl.Lifetimes.from_returns(chart["shipped"], chart["returns_by_period"], timing)
    )
    assert fit.params == pytest.approx(known["params"], rel=1e-6)
    assert_allclose(fit.returns(6).by_period.value, known["expected_returns_by_period"], 1e-6)
    covered = fit.returns(6, warranty=6)
    assert_allclose(covered.by_period.value, known["expected_returns_within_warranty"], 1e-6)
    assert covered.by_period.upper[-1] == 0
    assert ("within its period" in str(covered)) == (timing == "within")


def test_a_fleets_limits_are_about_those_that_were_calibrated():
    known = model_case("bearing_cage_prediction")["expected"]
    fit = jl.fit(jl.Weibull, model_data("bearing_cage"))
    for level in "0.9", "0.95":
        with pytest.warns(jl.AccuracyWarning, match="of 1,024 bootstrap samples.*two failures"):
            found = fit.fleet_failures(300, level=2 * float(level) - 1)
        assert found.value == pytest.approx(known["expected_failures"], rel=1e-6)
        routes = np.array(
            [known[f"{route}_bounds"][level] for route in ("calibrated", "direct_bootstrap")]
        )
        assert (routes.min(axis=0) <= found[1:3]).all() and (found[1:3] <= routes.max(axis=0)).all()  # noqa: PT018


def test_a_posteriors_returns_are_the_gamma_mixture_of_binomials():
    data = jl.Lifetimes.type_i([2.0, 5.0, 7.0, 9.0], 104, 10.0)
    post = jl.posterior(jl.Exponential, data, {"rate": dist.Gamma(2.0, 1.0)}, draws=4000)
    forecast, rate = post.returns(3, 10.0, warranty=35.0, level=0.8), stats.gamma(6, scale=1 / 1024)
    spans = np.array([10, 20, 25])
    assert_allclose(forecast.cumulative.value, 100 * (1 - (1 + spans / 1024) ** -6), rtol=0.02)
    below = integrate.quad_vec(
        lambda r: rate.pdf(r) * stats.binom.cdf(np.arange(60), 100, -np.expm1(-25 * r)), 0, 0.05
    )[0]
    assert_allclose(
        [forecast.cumulative.lower[-1], forecast.cumulative.upper[-1]],
        np.searchsorted(below, [0.1, 0.9]),
        atol=1,
    )
    assert_array_equal(
        [bar.get_height() for bar in jl.plots.returns(forecast).patches], forecast.by_period.value
    )


def test_an_error_speaks_of_what_was_given():
    fit = jl.fit(jl.Weibull, jl.datasets.fans())
    with pytest.raises(ValueError, match="remaining life needs finite ages of 0 or more, not -1"):
        fit.remaining_life(-1)
    with pytest.raises(jl.DataError, match="the age must be plain numbers"):
        fit.remaining_life(np.timedelta64(1, "D"))
    with pytest.raises(ValueError, match=r"finite times of 0 or more, not -1\.0$"):
        fit.summary(times=[-1])


def test_a_fits_remaining_life():
    fit = jl.fit(jl.Weibull, jl.datasets.fans())
    (scale, shape), found = fit.params.values(), fit.remaining_life(5000, 0.8)
    plain = scale * ((5000 / scale) ** shape - np.log([0.5, 0.9, 0.1])) ** (1 / shape) - 5000
    assert found.value == pytest.approx(plain[0])
    assert found.lower < 1.05 * plain[1] < plain[2] < found.upper


@pytest.mark.parametrize(("ranks", "family"), [("benard", jl.Weibull), ("beta", jl.LogNormal)])
def test_rank_regression_against_johnsons_recursion(ranks, family):
    time, failed = np.array([3, 5, 5, 5, 8, 9, 12, 15, 15.0]), np.array([1, 1, 1, 0, 0, 1, 1, 0, 0])
    adjusted = [0.0]
    for place in np.flatnonzero(failed):
        adjusted.append(adjusted[-1] + (10 - adjusted[-1]) / (10 - place))
    rank = np.array(adjusted[1:])
    share = (rank - 0.3) / 9.4 if ranks == "benard" else stats.beta.median(rank, 10 - rank)
    x, y = (
        np.log(time[failed == 1]),
        np.log(-np.log1p(-share)) if family is jl.Weibull else stats.norm.ppf(share),
    )
    data = jl.Lifetimes.right_censored(
        [15, 5, 3, 5, 8, 9, 12], failed=[0, 0, 1, 1, 0, 1, 1], count=[2, 1, 1, 2, 1, 1, 1]
    )
    across, upward = stats.linregress(y, x), stats.linregress(x, y)
    lines = {
        "x": (across.intercept, across.slope),
        "y": (-upward.intercept / upward.slope, 1 / upward.slope),
    }
    for on, (location, spread) in lines.items():
        found = jl.rank_regression(data, family, on, ranks)
        wanted = [np.exp(location), 1 / spread] if family is jl.Weibull else [location, spread]
        assert_allclose(
            [*found.params.values(), found.r_squared], [*wanted, across.rvalue**2], 1e-9
        )


def test_rank_regression_as_a_studys_estimator():
    law, plan = jl.Weibull(10.0, 2.0), jl.TypeII(20, 8)
    study = jl.study(0, law, plan, 64, jl.rank_regression, quantiles=[0.1])
    line = jl.rank_regression(plan.sample(0, law, 64)[5])
    scale, shape = line.params.values()
    assert_allclose(
        [each[5] for each in study.estimates.values()],
        [scale, shape, scale * (-np.log(0.9)) ** (1 / shape)],
    )
    assert study.truth["concentration"] == 2


def test_groups_against_closed_form_profiles():
    rng = np.random.default_rng(0)
    samples = {"a": rng.weibull(2, 25), "_$b$": 1.6 * rng.weibull(2, 20), "c": rng.weibull(3, 30)}

    def highest(parts):
        def depth(k):
            return -sum(
                stats.weibull_min.logpdf(s, k, 0, np.mean(s**k) ** (1 / k)).sum() for s in parts
            )

        return -optimize.minimize_scalar(depth, bounds=(0.3, 9), options={"xatol": 1e-9}).fun

    parts = [*samples.values()]
    heights = sum(highest([s]) for s in parts), highest(parts), highest([np.concatenate(parts)])
    data = {name: jl.Lifetimes.complete(each) for name, each in samples.items()}
    with pytest.warns(jl.AccuracyWarning, match="idle: None of the 5"):
        compared = jl.compare_groups(jl.Weibull, data | {"idle": jl.Lifetimes.type_i([], 5, 0.1)})
    for test, gain in zip(
        (compared.common_shape, compared.common_life), -np.diff(heights), strict=True
    ):
        assert_allclose(test, [2 * gain, 2, stats.chi2.sf(2 * gain, 2)], rtol=1e-6)
    assert "The groups differ in life" in compared.summary(method="wald")
    legend = jl.plots.groups(compared).get_legend()
    legend.figure.canvas.draw()
    assert len(legend.texts) == 5
    assert legend.texts[-1].get_text() == "suspensions"


@pytest.mark.long
def test_a_negative_threshold_is_no_bar_to_a_forecast():
    lives = stats.weibull_min(3, -60, 200).ppf(np.linspace(0.05, 0.6, 30))
    data = jl.Lifetimes.type_i(lives, n=50, end=140.0)
    fit = jl.fit(jl.Weibull3, data, fixed={"threshold": -60.0})
    life = stats.weibull_min(fit.params["concentration"], -60, fit.params["scale"])
    found = fit.fleet_failures(30)
    assert_allclose(found.value, 20 * (1 - life.sf(170) / life.sf(140)), rtol=1e-9)
    # The parameters' uncertainty can only widen what chance alone gives.
    chance = stats.binom(20, found.value / 20).ppf([0.025, 0.975])
    assert found.lower <= chance[0] < chance[1] <= found.upper
    # With the threshold added it is the plain Weibull's forecast, but for the random draws.
    moved = jl.fit(jl.Weibull, jl.Lifetimes.type_i(lives + 60, n=50, end=200.0))
    assert_allclose(found[:3], moved.fleet_failures(30)[:3], atol=1)
