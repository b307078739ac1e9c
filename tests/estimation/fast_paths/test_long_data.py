"""The Weibull on so many rows that they are read by windows."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import jaxlife as jl
from jaxlife.estimation.fast_paths.weibull_windows import optimum_by_windows

ROWS = 2**18 + 12_345


def by_the_textbook(time, failed, units):
    """The root of the profile's score, and the inverse of the observed information."""
    time, failed, units = (c[(time > 0) & (units > 0)] for c in (time, failed, units))
    x, failures = np.log(time / time.max()), units * failed

    def score(shape):
        weight = units * np.exp(shape * x)
        return 1 / shape + failures @ x / failures.sum() - weight @ x / weight.sum()

    shape, total = optimize.brentq(score, 1e-3, 1e3, xtol=1e-14), failures.sum()
    scale = time.max() * (units @ np.exp(shape * x) / total) ** (1 / shape)
    z = np.log(time / scale)
    hazard = units * np.exp(shape * z)
    cross = -shape / scale * (hazard @ z)
    information = [[total * (shape / scale) ** 2, cross], [cross, total / shape**2 + hazard @ z**2]]
    height = failures @ (np.log(shape / scale) + (shape - 1) * z) - hazard.sum()
    return [scale, shape], np.linalg.inv(information), height


def rows_of(kind):
    rng = np.random.default_rng(0)
    life, end = 1e3 * rng.weibull(0.4 if kind == "falling" else 2, ROWS), 2e3 * rng.random(ROWS)
    end *= {"few failures": 0.1, "three failures": 0.002}.get(kind, 1)
    time, failed, count = np.minimum(life, end), life < end, None
    if kind == "sorted":
        time, failed = np.sort(time), failed[np.argsort(time)]
    if kind == "counted":
        count = rng.integers(0, 50, ROWS)
        time[1::100], failed[1::100] = 0.0, False
    if kind == "three failures":
        failed[:], failed[1:4] = False, True
    if kind == "outlier":
        time[1] = 1e200
    return time, failed, count


@pytest.mark.parametrize(
    ("kind", "by_windows"),
    [(kind, True) for kind in ("plain", "falling", "sorted", "counted", "few failures")]
    + [("three failures", False), ("outlier", False)],
)
def test_the_fit_is_exact_whatever_a_thin_sample_shows(kind, by_windows):
    time, failed, count = rows_of(kind)
    data = jl.Lifetimes.right_censored(time, failed=failed, count=count)
    params, covariance, height = by_the_textbook(time, failed, data.count)
    fit = jl.fit(jl.Weibull, data)
    assert_allclose(list(fit.params.values()), params, rtol=1e-10)
    assert_allclose(fit.covariance, covariance, rtol=1e-7)
    assert fit.log_likelihood == pytest.approx(height, rel=1e-11)
    with jax.enable_x64(True):
        assert (optimum_by_windows(data) is not None) == by_windows


def test_failures_that_all_come_last_have_no_maximum():
    time = np.minimum(np.arange(1.0, ROWS + 1), ROWS / 2)
    with pytest.raises(jl.NoMaximumError):
        jl.fit(jl.Weibull, jl.Lifetimes.right_censored(time, failed=time == time[-1]))
