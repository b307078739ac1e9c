import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import jaxlife as jl
from tests.reference import case, load

KNOWN = load("maghsoodloo")["elsayed_5_19"]["recomputed"]
PEAK, COVARIANCE = np.array([KNOWN["scale_mle"], KNOWN["shape_mle"]]), np.array(KNOWN["covariance"])


def delta_limits(function, z):
    gradient = np.array(
        [(function(*PEAK + h) - function(*PEAK - h)) / 2e-6 for h in 1e-6 * np.eye(2)]
    )
    return function(*PEAK) + np.array([0, -z, z]) * np.sqrt(gradient @ COVARIANCE @ gradient)


@pytest.fixture(scope="module")
def fit():
    return jl.fit(jl.Weibull, jl.datasets.elsayed())


@pytest.mark.parametrize(
    ("ask", "function"),
    [
        (lambda f, **k: f.interval("scale", **k), lambda s, b: s),
        (lambda f, **k: f.quantile(0.1, **k), lambda s, b: stats.weibull_min.ppf(0.1, b, scale=s)),
        (lambda f, **k: f.mean_life(**k), lambda s, b: s * special.gamma(1 + 1 / b)),
    ],
)
def test_wald_and_log_wald_are_the_delta_method(fit, ask, function):
    z = stats.norm.ppf(0.95)
    assert_allclose(ask(fit, level=0.9, method="wald")[:3], delta_limits(function, z), rtol=1e-7)
    logged = np.exp(delta_limits(lambda s, b: np.log(function(s, b)), z))
    assert_allclose(ask(fit, level=0.9, method="log_wald")[:3], logged, rtol=1e-7)
    assert_allclose(ask(fit, method="log_wald", side="lower")[1:3], [logged[1], np.inf], rtol=1e-7)
    assert_allclose(ask(fit, method="log_wald", side="upper")[1:3], [0, logged[2]], rtol=1e-7)


def test_reliability_uses_the_logit_and_the_log_cumulative_hazard(fit):
    z = stats.norm.ppf(0.975)
    logit = delta_limits(lambda s, b: special.logit(np.exp(-((22.5 / s) ** b))), z)
    assert_allclose(fit.reliability(22.5, method="wald")[:3], special.expit(logit), rtol=1e-7)
    level = delta_limits(lambda s, b: b * np.log(22.5 / s), -z)
    assert_allclose(fit.reliability(22.5, method="log_wald")[:3], np.exp(-np.exp(level)), rtol=1e-7)


@pytest.mark.parametrize("method", ["wald", "log_wald"])
def test_reliability_stays_within_zero_and_one(method):
    fit = jl.fit(jl.Weibull, case("five_failures_in_1588"))
    # So far out, a Wald band turns back, and says so.
    with warnings.catch_warnings(action="ignore", category=jl.AccuracyWarning):
        value, lower, upper, *_ = fit.reliability([[0, 1e-9], [720, 1e9]], method=method)
    assert ((lower >= 0) & (lower <= value) & (value <= upper) & (upper <= 1)).all()
    assert lower[0, 0] == 1
    assert 0 < lower[1, 0] < upper[1, 0] < 1


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda f: f.quantile(10), "B10 is 0.1"),
        (lambda f: f.reliability(-1), "0 or more"),
        (lambda f: f.interval("scale", level=95), "such as 0.95"),
        (lambda f: f.interval("scale", side="left"), "side must be"),
        (lambda f: f.interval("scale", method="best"), "unknown method"),
        (lambda f: f.interval("shape"), "concentration"),
    ],
)
def test_bad_requests(fit, ask, message):
    with pytest.raises(ValueError, match=message):
        ask(fit)
