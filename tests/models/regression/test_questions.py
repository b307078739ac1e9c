"""Tests of a regression's assumptions, acceleration factors, priors, and every family."""

import numpy as np
import numpyro.distributions as dist
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import jaxlife as jl
from tests.families import IDS, TABLE
from tests.reference import model_case, model_data

ARRHENIUS = jl.Regression(jl.Weibull, "arrhenius(celsius)")
MOTORS = model_case("motors_weibull_arrhenius")["expected"]
ENERGY = "arrhenius(celsius)"


def tight(function, start, args, disp):
    return optimize.fmin(function, start, args, xtol=1e-9, ftol=1e-13, maxfun=9999, disp=disp)


def test_acceleration_factors_and_several_conditions():
    fit = jl.fit(ARRHENIUS, jl.datasets.motors().data)
    energy, error = (list(MOTORS[key].values())[1] for key in ("coefficients", "std_errors"))
    gap = 11604.518 * (1 / 403.15 - 1 / np.array([443.15, 463.15]))
    found = fit.at(celsius=130).acceleration_factor(celsius=[170, 190], method="log_wald")
    ends = energy + error * np.array([0, -1.959964, 1.959964])
    assert_allclose(np.log(found[:3]), np.outer(ends, gap), rtol=1e-6)
    walked = fit.at(celsius=130).acceleration_factor(celsius=170, method="profile")
    assert_allclose(np.log(walked[:3]) / gap[0], fit.interval(ENERGY, method="profile")[:3], 1e-6)
    lives = fit.at(celsius=[130, 170]).quantile([0.1, 0.5, 0.9], method="profile")
    assert lives.value.shape == (2, 3)
    assert_allclose([lives.lower[0, 0], lives.upper[0, 0]], MOTORS["b10"]["profile"], rtol=1e-6)


@pytest.mark.long
def test_the_law_and_the_common_shape_against_separate_fits():
    data = model_data("insulating_fluid")
    volts = data.covariates["kilovolts"]
    times = [
        np.repeat(data.lower, data.count.astype(int))[np.repeat(volts, data.count.astype(int)) == v]
        for v in np.unique(volts)
    ]

    def height(sample, shape):
        return stats.weibull_min.logpdf(
            sample, shape, 0, np.mean(sample**shape) ** (1 / shape)
        ).sum()

    def highest(samples):
        depth = lambda shape: -sum(height(each, shape) for each in samples)  # noqa: E731
        return -optimize.minimize_scalar(depth, bounds=(0.1, 9), options={"xatol": 1e-9}).fun

    law, levels, apart = (
        jl.fit(jl.Regression(jl.Weibull, formula, **shape), data)
        for formula, shape in [
            ("log(kilovolts)", {}),
            ("C(kilovolts)", {}),
            ("C(kilovolts)", {"concentration": "C(kilovolts)"}),
        ]
    )
    common = 2 * (sum(highest([each]) for each in times) - highest(times))
    assert_allclose(
        jl.likelihood_ratio_test(levels, apart), [common, 3, stats.chi2.sf(common, 3)], 1e-6
    )
    bent = 2 * (highest(times) - model_case("fluid_weibull_power")["expected"]["log_likelihood"])
    assert_allclose(jl.likelihood_ratio_test(law, levels), [bent, 2, stats.chi2.sf(bent, 2)], 1e-6)
    assert jl.likelihood_ratio_test(jl.fit(jl.Weibull, data), law).degrees_of_freedom == 1
    with pytest.raises(ValueError, match="not a special case"):
        jl.likelihood_ratio_test(
            law, jl.fit(jl.Regression(jl.Weibull, "kilovolts + kilovolts**2"), data)
        )


@pytest.mark.long
def test_default_priors_move_with_the_units_of_time_and_of_each_covariate():
    data, model = jl.datasets.motors().data, jl.Regression(jl.Weibull, "x")
    celsius, lives = data.covariates["celsius"], []
    for factor, x, use in (1.0, celsius, 130), (3600.0, 1.8e6 * celsius + 32e6, 266e6):
        scaled = jl.Lifetimes(
            factor * data.lower, factor * data.upper, data.count, covariates={"x": x}
        )
        lives.append(
            np.array(jl.posterior(model, scaled, draws=5000).at(x=use).quantile(0.1)[:3]) / factor
        )
    assert_allclose(*lives, rtol=0.025)


@pytest.mark.long
@pytest.mark.parametrize(
    ("prior", "known"),
    [
        ((0.6, 0.8), stats.norm(0.7, 0.1 / 1.959964)),
        (dist.Uniform(0.5, 0.8), stats.uniform(0.5, 0.3)),
    ],
)
def test_stated_priors_give_the_posterior_of_a_grid(prior, known):
    data = jl.datasets.motors().data
    priors = {"intercept": dist.Normal(-10.0, 5.0), ENERGY: prior}
    post = jl.posterior(ARRHENIUS, data, priors, fixed={"concentration": 3.0}, draws=4000)
    x = 11604.518 / (data.covariates["celsius"] + 273.15)
    energy, middle = np.meshgrid(np.linspace(0.5, 1.0, 1000), np.linspace(6.5, 8.5, 201))
    intercept = middle - 25 * energy
    z = 3 * (np.log(data.lower) - intercept[..., None] - energy[..., None] * x)
    heights = (data.count * (z * (data.upper < np.inf) - np.exp(z))).sum(axis=-1)
    mass = (np.exp(heights) * stats.norm.pdf(intercept, -10, 5) * known.pdf(energy)).sum(axis=0)
    wanted = np.interp([0.5, 0.025, 0.975], mass.cumsum() / mass.sum(), energy[0])
    assert_allclose(post.interval(ENERGY)[:3], wanted, atol=0.005)


@pytest.mark.long
@pytest.mark.parametrize("entry", TABLE, ids=IDS)
def test_every_family_with_a_formula_for_each_parameter_is_its_separate_fits(entry):
    """One level's lives are twice the other's, and the family's own fit is tested elsewhere."""
    samples = [k * entry.scipy.ppf((np.arange(n) + 0.5) / n) for k, n in ((1, 61), (2, 50))]
    parts = [jl.Lifetimes.right_censored(s, failed=s < s[-2]) for s in samples]
    lower, upper = (np.concatenate([getattr(p, end) for p in parts]) for end in ("lower", "upper"))
    data = jl.Lifetimes(lower, upper, covariates={"lot": ["a"] * 61 + ["b"] * 50})
    scale = entry.family._scale_name or entry.family._lead_name
    named = dict.fromkeys((name for name in entry.names if name != scale), "lot")
    fit = jl.fit(jl.Regression(entry.family, scale and "lot", **named), data)
    separate = [jl.fit(entry.family, part) for part in parts]
    assert fit.log_likelihood == pytest.approx(sum(f.log_likelihood for f in separate), abs=1e-7)
    ours, theirs = (
        each.quantile(0.1, method="log_wald") for each in (fit.at(lot="b"), separate[1])
    )
    assert_allclose(ours[:3], theirs[:3], rtol=1e-4)


@pytest.mark.long
def test_thresholds_that_differ_far_more_than_the_lives_do():
    lives = stats.weibull_min.ppf((np.arange(40) + 0.5) / 40, 3.0)
    shape, origin, scale = stats.weibull_min.fit(lives, 3, loc=0, optimizer=tight)
    data = jl.Lifetimes.complete([*lives + 1, *lives + 500], covariates={"x": [0] * 40 + [1] * 40})
    fit = jl.fit(jl.Regression(jl.Weibull3, threshold="x"), data)
    assert_allclose([*fit.params.values()], [scale, shape, 1 + origin, 499], rtol=1e-5)
