"""Maximum product of spacings, against SciPy's and against the product written out."""

import json
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import jaxlife as jl

TIMES = np.array([12.0, 31.0, 31.0, 47.0, 58.0, 80.0, 96.0, 130.0])
REMOVALS = np.array([2, 0, 0, 1, 0, 0, 0, 3])
PROGRESSIVE = jl.Lifetimes.progressive(TIMES, REMOVALS)
FINE = {"method": "Nelder-Mead", "options": {"xatol": 1e-9, "fatol": 1e-13, "maxiter": 5000}}


def log_product(scale, shape, times=TIMES, removals=REMOVALS):
    law, (distinct, counts) = (
        stats.weibull_min(shape, 0, scale),
        np.unique(times, return_counts=True),
    )
    spacings = np.diff([0, *law.cdf(distinct), 1])
    return np.append(counts, 1) @ np.log(spacings) + removals @ law.logsf(times)


def peak(*test):
    return np.exp(optimize.minimize(lambda x: -log_product(*np.exp(x), *test), [4, 0], **FINE).x)


@pytest.fixture(scope="module")
def fit():
    return jl.fit(jl.Weibull, PROGRESSIVE, method="mps")


def test_progressive_data_with_a_tie(fit):
    best = peak()
    assert_allclose([*fit.params.values()], best, rtol=1e-6)
    law = stats.weibull_min(best[1], 0, best[0])
    assert fit.log_likelihood == pytest.approx(
        law.logpdf(TIMES).sum() + REMOVALS @ law.logsf(TIMES)
    )
    steps = 1e-4 * np.eye(2)
    curvature = [
        [
            sum(
                s * t * log_product(*best * np.exp(s * i + t * j)) for s in (1, -1) for t in (1, -1)
            )
            for i in steps
        ]
        for j in steps
    ]
    errors = np.sqrt(np.linalg.inv(-np.array(curvature) / 4e-8).diagonal())
    assert_allclose([*fit.std_errors.values()], best * errors, rtol=1e-5)
    found = fit.interval("concentration")
    assert_allclose(found[1:3], best[1] * np.exp(errors[1] * stats.norm.ppf([0.025, 0.975])), 1e-5)
    assert (found.method, fit.method) == ("log_wald", "mps")
    assert fit.data.units == 14


def test_the_profile_is_that_of_the_product(fit):
    found = fit.interval("concentration", method="profile")
    assert found.method == "spacings_profile"
    for shape in found[1:3]:
        held = optimize.minimize_scalar(lambda x, b=shape: -log_product(np.exp(x), b), (4, 5))
        assert 2 * (log_product(*peak()) + held.fun) == pytest.approx(stats.chi2.ppf(0.95, 1), 1e-4)


def test_nothing_takes_it_for_the_maximum_of_the_likelihood(fit):
    for call in (
        lambda: fit.aic,
        lambda: fit.aicc,
        lambda: fit.bic,
        lambda: fit.profile("scale"),
        fit.region,
        fit.bias_corrected,
        lambda: fit.remaining_life(10.0),
        lambda: fit.fleet_failures(10.0),
        lambda: fit.quantile(0.1, method="bootstrap"),
        lambda: fit.quantile(0.1, method="exact"),
        lambda: fit.interval("scale", method="r_star"),
        lambda: jl.goodness_of_fit(fit),
        lambda: jl.likelihood_ratio_test(fit, fit),
        lambda: jl.plots.contours(fit),
    ):
        with pytest.raises(ValueError, match="this fit is by maximum product of spacings"):
            call()
    text = str(fit.summary(quantiles=()))
    assert "by maximum product of spacings" in text
    assert "AIC" not in text


def test_it_stays_what_it_is_when_saved(fit, tmp_path):
    fit.save(path := tmp_path / "fit.json")
    assert json.loads(path.read_text())["version"] == 4
    for again in jl.load(path), pickle.loads(pickle.dumps(fit)):
        assert (again.method, again.params) == ("mps", fit.params)
        assert again.interval("scale") == fit.interval("scale")
        with pytest.raises(ValueError, match="spacings"):
            again.region()


def test_heavy_ties_are_warned_of():
    with pytest.warns(jl.AccuracyWarning, match="failures tie"):
        jl.fit(jl.Weibull, jl.Lifetimes.type_ii(np.repeat([10, 20, 30], 4), 14), method="mps")


def test_bad_requests_are_named():
    times = [1.0, 2.0, 4.0]
    stressed = jl.Lifetimes.complete(times, covariates={"x": [0.0, 1.0, 1.0]})
    for family, data, options, message in (
        (jl.Weibull, PROGRESSIVE, {"method": "mse"}, "method must be"),
        (jl.Weibull, PROGRESSIVE, {"resolution": 1.0}, "for the likelihood"),
        (jl.Weibull, PROGRESSIVE.rounded(1.0), {}, "exact times"),
        (jl.Weibull, jl.Lifetimes(times, times, entry=[0.5, 0, 0]), {}, "truncated"),
        (jl.Weibull, jl.Lifetimes.complete(times, weight=[1, 2, 0.5]), {}, "weighted"),
        (jl.Regression(jl.Weibull, "x"), stressed, {}, "no covariates"),
    ):
        with pytest.raises(ValueError, match=message):
            jl.fit(family, data, **{"method": "mps"} | options)


@pytest.mark.long
def test_a_threshold_with_no_mle_agrees_with_scipy():
    times = 100 + 50 * np.random.default_rng(1).weibull(0.7, 25)
    times[3] = times[4]
    with pytest.raises(jl.NoMaximumError, match='method="mps"'):
        jl.fit(jl.Weibull3, data := jl.Lifetimes.complete(times))
    with pytest.warns(jl.AccuracyWarning, match="non-regular"):
        found = jl.fit(jl.Weibull3, data, method="mps").params

    def search(objective, **_):
        return optimize.minimize(objective, [0.7, 99.0, 50.0], **FINE)

    bounds = {"c": (0.1, 5), "loc": (0, times.min()), "scale": (1, 500)}
    scipys = stats.fit(stats.weibull_min, times, bounds, method="mse", optimizer=search).params
    assert_allclose([found[n] for n in ("concentration", "threshold", "scale")], scipys, rtol=1e-6)


@pytest.mark.long
def test_a_study_has_each_tests_own_estimate():
    law, plan = jl.Weibull(100.0, 1.5), jl.Progressive(REMOVALS)
    study = jl.study(0, law, plan, 16, by="mps")
    for place, data in enumerate(plan.sample(0, law, 16)[:3]):
        times = np.sort(data.lower[data.lower == data.upper])
        assert_allclose([each[place] for each in study.estimates.values()], peak(times), rtol=1e-6)
    assert "MPS estimate" in str(study)
    with pytest.raises(ValueError, match="wald and log_wald limits"):
        study.coverage("scale", method="exact")
