import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import jaxlife as jl
from tests.families import Gompertz
from tests.reference import case, load, smallest

CUTOFF = stats.chi2.ppf(0.95, 1)


def height(law, data):
    failed = data.upper < np.inf
    with np.errstate(all="ignore"):
        terms = np.where(failed, law.logpdf(data.lower), law.logsf(data.lower))
    return np.nan_to_num((terms * data.count).sum(), nan=-1e300, neginf=-1e300)


def deviance(fit, law_at, start):
    """Twice the loss of height when SciPy maximises over the other parameters."""
    options = {"xatol": 1e-6, "fatol": 1e-9, "maxiter": 3000}
    search = optimize.minimize(
        lambda v: -height(law_at(*v), fit.data), start, method="Nelder-Mead", options=options
    )
    return 2 * (fit.log_likelihood + search.fun)


WEIBULL_QUANTITIES = [
    (lambda f: f.interval("scale", method="profile"), lambda x, b: x),
    (lambda f: f.quantile(0.1, method="profile"), lambda x, b: x / (-np.log(0.9)) ** (1 / b)),
    (lambda f: f.reliability(60, method="profile"), lambda x, b: 60 / (-np.log(x)) ** (1 / b)),
    (lambda f: f.mean_life(method="profile"), lambda x, b: x / special.gamma(1 + 1 / b)),
]


@pytest.mark.parametrize("name", ["fans", "five_failures_in_1588"])
@pytest.mark.parametrize(("ask", "scale_for"), WEIBULL_QUANTITIES)
def test_weibull_limits_sit_on_the_cutoff(name, ask, scale_for):
    fit = jl.fit(jl.Weibull, case(name))
    value, lower, upper, _, method = ask(fit)
    assert lower < value < upper
    assert method == "profile"
    for x in lower, upper:
        found = deviance(fit, lambda b, x=x: stats.weibull_min(b, scale=scale_for(x, b)), [1.0])
        assert found == pytest.approx(CUTOFF, abs=1e-6)


def test_one_sided_bounds_and_arrays():
    fit = jl.fit(jl.Weibull, case("fans"))
    shares = np.linspace(0.01, 0.9, 6).reshape(2, 3)
    both = fit.quantile(shares, 0.9)
    assert both.method == "r_star"
    assert_allclose(fit.quantile(shares, side="lower")[1:3], [both.lower, np.full((2, 3), np.inf)])
    assert_allclose(fit.quantile(shares, side="upper")[1:3], [np.zeros((2, 3)), both.upper])
    # The bands for life and for reliability are one band.
    assert_allclose(fit.reliability(both.lower, side="lower").lower, 1 - shares, rtol=1e-7)
    assert fit.reliability(0)[:3] == (1, 1, 1)


def test_one_parameter_whose_scale_is_a_rate():
    fit = jl.fit(jl.Exponential, case("fans"))
    value, *limits = fit.interval("rate", method="profile")[:3]
    ratios = np.array(limits) / value
    assert ratios[0] < 1 < ratios[1]
    assert_allclose(24 * (ratios - 1 - np.log(ratios)), CUTOFF, rtol=1e-7)


@pytest.mark.long
@pytest.mark.parametrize(
    ("family", "name", "law_at", "start"),
    [
        (jl.LogNormal, "scale", lambda x, m: stats.lognorm(x, scale=m), [2.0]),
        (jl.Weibull3, "threshold", lambda x, s, b: stats.weibull_min(b, x, s), [3.0, 3.0]),
        (
            jl.ExponentiatedWeibull,
            "power",
            lambda x, s, b: stats.exponweib(x, b, scale=s),
            [3.0, 3.0],
        ),
        (Gompertz, "growth", lambda x, c: stats.gompertz(c, scale=1 / x), [0.1]),
    ],
)
def test_other_families(family, name, law_at, start):
    fit = jl.fit(family, jl.datasets.carbon_fibres())
    value, lower, upper = fit.interval(name, method="profile")[:3]
    assert lower < value < upper
    for x in lower, upper:
        assert deviance(fit, lambda *v, x=x: law_at(x, *v), start) == pytest.approx(
            CUTOFF, abs=1e-5
        )


@pytest.mark.long
def test_sides_with_no_limit():
    fit = jl.fit(jl.ExponentiatedWeibull, smallest("ball_bearings", 18))
    frechet = -optimize.minimize(
        lambda v: -height(stats.invweibull(v[0], scale=v[1]), fit.data),
        [2, 50],
        method="Nelder-Mead",
    ).fun
    assert 2 * (fit.log_likelihood - frechet) < CUTOFF
    assert fit.interval("power").upper == np.inf
    assert fit.interval("concentration").lower == fit.interval("scale").lower == 0
    assert 0 < fit.quantile(0.1).lower < fit.quantile(0.1).upper < np.inf


@pytest.mark.long
def test_a_mean_that_may_not_exist():
    fit = jl.fit(jl.LogLogistic, jl.Lifetimes.complete([0.1, 0.5, 1, 2, 9, 30, 200]))
    assert fit.params["concentration"] < 1 < fit.interval("concentration", method="profile").upper
    value, lower, upper = fit.mean_life(method="profile")[:3]
    assert value == upper == np.inf
    found = deviance(fit, lambda b: stats.fisk(b, scale=lower * np.sinc(1 / b)), [1.1])
    assert found == pytest.approx(CUTOFF, abs=1e-5)


def test_reliability_below_an_uncertain_threshold():
    fit = jl.fit(jl.Weibull3, jl.datasets.carbon_fibres())
    _, lower, upper = fit.reliability(0.05, method="profile")[:3]
    assert fit.params["threshold"] > 0.05
    assert upper == 1
    found = deviance(
        fit,
        lambda m, b: stats.weibull_min(b, m, (0.05 - m) / (-np.log(lower)) ** (1 / b)),
        [-0.5, 3],
    )
    assert found == pytest.approx(CUTOFF, abs=1e-4)
    with pytest.raises(jl.FitError, match="profile"):
        fit.reliability(0.05, method="wald")


def test_a_region_that_reaches_the_threshold_singularity_says_so():
    with pytest.warns(jl.AccuracyWarning, match="non-regular"):
        fit = jl.fit(jl.Weibull3, jl.datasets.elsayed())
    assert fit.interval("threshold", method="profile").upper == 18.5
    with pytest.warns(jl.AccuracyWarning, match="reaches the first failure"):
        assert fit.interval("concentration", method="profile").lower == 0


def test_the_joint_region():
    fit = jl.fit(jl.Weibull, case("five_failures_in_1588"))
    region = fit.region("concentration", "scale", level=0.9)
    heights = [height(stats.weibull_min(b, scale=s), fit.data) for b, s in region.boundary]
    assert_allclose(2 * (fit.log_likelihood - np.array(heights)), stats.chi2.ppf(0.9, 2), rtol=1e-6)
    widest = fit.interval("concentration", stats.chi2.cdf(stats.chi2.ppf(0.9, 2), 1), "profile")
    assert_allclose(
        [region.boundary[:, 0].min(), region.boundary[:, 0].max()], widest[1:3], rtol=1e-3
    )
    assert region.bounded
    assert region.contains(1.9, 1400)
    assert not region.contains(1.9, 300)


def test_a_joint_region_with_a_third_parameter_profiled_out():
    fit = jl.fit(jl.Weibull3, jl.datasets.carbon_fibres())
    for s, b in fit.region("scale", "concentration").boundary[::30]:
        found = deviance(fit, lambda m, s=s, b=b: stats.weibull_min(b, m, s), [0.0])
        assert found == pytest.approx(stats.chi2.ppf(0.95, 2), abs=1e-5)


def test_the_profile_of_a_parameter():
    fit = jl.fit(jl.ExponentiatedWeibull, smallest("carbon_fibres", 90))
    exponential = load("qian")["fits"]["recomputed"][8]
    assert fit.profile("concentration", [1.0]).log_likelihood == pytest.approx(
        [-exponential["neg_loglik"]]
    )
    curve = jl.fit(jl.Weibull, case("fans")).profile("concentration")
    assert curve.log_likelihood.max() - curve.log_likelihood[0] == pytest.approx(
        stats.chi2.ppf(0.995, 1) / 2, abs=0.01
    )
