"""Exact and bootstrap limits, and the coverage that a study reports."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import jaxlife as jl
from tests.reference import case, load

FIVE_OF_TWENTY = jl.Lifetimes.type_ii([3.0, 11.0, 16.0, 31.0, 40.0], n=20)


def test_the_elsayed_example():
    known = load("maghsoodloo")["elsayed_simulation"]["recomputed"]["pivots"]
    fit = jl.fit(jl.Weibull, jl.datasets.elsayed())
    shape = fit.interval("concentration", 0.9)
    assert shape.method == "exact"
    assert_allclose(shape[1:3], known["shape_90"], rtol=0.004)
    assert fit.interval("scale", side="lower").lower == pytest.approx(
        known["scale_lower_95"], rel=0.002
    )
    assert jl.fit(jl.Weibull, jl.datasets.elsayed()).interval("concentration", 0.9) == shape
    assert fit.interval("concentration", 0.9, seed=1) != shape
    life = fit.quantile([0.1, 0.5], side="lower").lower
    assert_allclose(fit.reliability(life, side="lower").lower, [0.9, 0.5], rtol=1e-4)
    assert fit.mean_life().method == "generalized_pivot"


@pytest.mark.long
def test_the_exponential_gives_chi_square_limits():
    data = jl.Lifetimes.progressive([1.0, 2.0, 4.0, 5.0, 7.0, 8.0], [2, 0, 3, 0, 0, 1])
    rates = stats.chi2.ppf([0.025, 0.975], 12) / (2 * (data.lower * data.count).sum())
    fit = jl.fit(jl.Exponential, data)
    assert_allclose(fit.interval("rate", method="exact")[1:3], rates, rtol=0.01)
    assert_allclose(fit.mean_life(method="exact")[1:3], 1 / rates[::-1], rtol=0.01)
    assert_allclose(fit.reliability(3, method="exact")[1:3], np.exp(-3 * rates[::-1]), rtol=0.01)


@pytest.mark.long
def test_the_lognormal_gives_students_limits():
    logs = np.array([0.3, 1.1, 0.8, 2.0, 1.4, 0.1, 0.9, 1.7])
    fit, s = jl.fit(jl.LogNormal, jl.Lifetimes.complete(np.exp(logs))), logs.std(ddof=1)
    assert_allclose(
        fit.interval("loc")[1:3], stats.t.interval(0.95, 7, logs.mean(), s / 8**0.5), atol=0.01
    )
    assert_allclose(
        fit.interval("scale")[1:3], s * np.sqrt(7 / stats.chi2.ppf([0.975, 0.025], 7)), rtol=0.01
    )
    tolerance = stats.nct.ppf(0.95, 7, stats.norm.ppf(0.9) * 8**0.5) / 8**0.5
    assert fit.quantile(0.1, side="lower").lower == pytest.approx(
        np.exp(logs.mean() - tolerance * s), rel=0.015
    )


@pytest.mark.long
def test_five_failures_agree_with_lawless_conditional_limits():
    # Integrating over the ancillaries is exact too, and at five failures nearly the same.
    fit = jl.fit(jl.Weibull, FIVE_OF_TWENTY)
    (scale, shape), data = fit.params.values(), fit.data
    a, z = shape * np.log(data.lower / scale), np.linspace(1e-3, 8, 4000)
    total = np.exp(np.outer(z, a)) @ data.count
    weight = z**3 * np.exp(z * a[:5].sum()) / total**5

    def below(life):
        level = np.log(-np.log(0.9)) - z * shape * np.log(life / scale)
        return np.average(special.gammaincc(5, np.exp(level) * total), weights=weight)

    expected = optimize.brentq(lambda life: below(life) - 0.05, 0.01, 30)
    limits = [fit.quantile(0.1, side="lower", seed=seed).lower for seed in range(6)]
    assert np.mean(limits) == pytest.approx(expected, rel=0.03)
    assert np.std(np.log(limits), ddof=1) < 0.01


@pytest.mark.parametrize(
    ("family", "data", "reason"),
    [
        (jl.Weibull, jl.datasets.fans(), "no plan"),
        (jl.Weibull, jl.Lifetimes.type_i([1, 2, 3], 9, 4.0), "depends on the unknown parameters"),
        (jl.Weibull3, jl.datasets.carbon_fibres(), "threshold unknown"),
    ],
)
def test_exact_says_why_it_does_not_apply(family, data, reason):
    with pytest.raises(ValueError, match=reason):
        jl.fit(family, data).quantile(0.1, method="exact")


def test_auto_leaves_large_samples_to_r_star():
    data = jl.Lifetimes.complete(np.random.default_rng(0).weibull(2, 101))
    assert jl.fit(jl.Weibull, data).quantile(0.1).method == "r_star"


@pytest.mark.long
def test_coverage_with_five_failures_of_twenty():
    study = jl.study(0, jl.Weibull(10.0, 3.0), jl.TypeII(20, 5), 1500)
    life = study.coverage("quantile", 0.1, method="log_wald", side="lower")
    assert abs(life.share - 0.80) < 3 * life.error
    shape = study.coverage("concentration", method="log_wald")
    assert abs(shape.share - 0.84) < 3 * shape.error
    exact = study.coverage("quantile", 0.1, side="lower", replications=1000)
    assert abs(exact.share - 0.95) < 3 * exact.error
    assert (exact.method, exact.intervals, exact.failed) == ("exact", 1000, 0)


def test_the_parametric_bootstrap_under_type_ii_is_the_exact_method_with_fewer_draws():
    fit = jl.fit(jl.Weibull, jl.datasets.elsayed())
    known = load("maghsoodloo")["elsayed_simulation"]["recomputed"]["pivots"]["shape_90"]
    assert_allclose(fit.interval("concentration", 0.9, "bootstrap")[1:3], known, rtol=0.03)


@pytest.mark.long
def test_fractional_weights_survive_heavy_censoring():
    data, rng = case("five_failures_in_1588"), np.random.default_rng(9)
    x, failed = np.log(data.lower / 88), data.upper < np.inf

    def shape(w):
        mean = np.average(x[failed], weights=w[failed])
        return optimize.brentq(
            lambda b: 1 / b + mean - np.average(x, weights=w * np.exp(b * x)), 0.05, 99
        )

    draws = np.array([shape(rng.gamma(data.count)) for _ in range(4000)])
    shift = 2 * stats.norm.ppf(np.mean(draws < shape(data.count)))
    expected = np.quantile(draws, stats.norm.cdf(shift + stats.norm.ppf([0.05, 0.95])))
    fit = jl.fit(jl.Weibull, data)
    assert_allclose(fit.interval("concentration", 0.9, "bootstrap")[1:3], expected, rtol=0.06)
    _, lower, upper = fit.reliability(720, method="bootstrap")[:3]
    assert 0 <= lower < upper <= 1


def test_the_bootstrap_shows_samples_with_no_maximum():
    fit = jl.fit(jl.Weibull, jl.Lifetimes.type_i([1.0, 2.5], 20, 4.0))
    with pytest.warns(jl.AccuracyWarning) as caught:
        fit.quantile(0.1, method="bootstrap")
    assert "bootstrap samples had no maximum" in str(caught[0].message)
    assert "cover far less often" in str(caught[1].message)
