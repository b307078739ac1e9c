"""A regression's data sets, fitted together, end where each does alone."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxlife as jl
from jaxlife.simulation import batch, regressions
from tests.simulation.test_devices import assert_lowers_for_cuda


def log_normal_tests(count):
    """Of unequal sizes. The last has its covariate far from the others'."""
    rng, datasets = np.random.default_rng(0), []
    for place in range(count):
        n = rng.integers(20, 32)
        x, lot = rng.normal(50.0 * (place == count - 1), 1.0, n), np.resize(["a", "b"], n)
        times = np.exp(x / 10 + (lot == "b") + rng.normal(size=n))
        datasets.append(jl.Lifetimes.complete(times, covariates={"x": x, "lot": lot}))
    return datasets


@pytest.mark.parametrize(
    ("dtype", "tolerance"),
    [("float64", 1e-8), pytest.param("float32", 1e-3, marks=pytest.mark.long)],
)
@pytest.mark.long
def test_complete_log_normal_lives_give_least_squares(dtype, tolerance, monkeypatch):
    alone, solve, calls = [], batch.solve, []
    kernel = regressions.regression_kernel
    monkeypatch.setattr(batch, "solve", lambda model: alone.append(model) or solve(model))
    monkeypatch.setattr(regressions, "regression_kernel", lambda *a: calls.append(a) or kernel(*a))
    # So many fill a chunk that takes its first steps in float32.
    datasets = log_normal_tests(300)
    fits = jl.fit_many(jl.Regression(jl.LogNormal, "x + lot"), datasets, dtype=dtype)
    assert len(alone) == 1
    for place, data in enumerate(datasets):
        design = np.c_[np.ones(len(data)), data.covariates["x"], data.covariates["lot"] == "b"]
        line, (squares,), *_ = np.linalg.lstsq(design, np.log(data.lower))
        variance = squares / len(data)
        found = [each[place] for each in fits.params.values()]
        assert_allclose(found, [*line, variance**0.5], tolerance, tolerance / 100)
        expected = variance * np.linalg.inv(design.T @ design).diagonal()
        assert_allclose(fits.covariance[place].diagonal()[:3], expected, 10 * tolerance)
    with jax.enable_x64():
        assert_lowers_for_cuda(lambda *a: kernel.__wrapped__(*calls[0][:2], *a), *calls[0][2:])


@pytest.mark.long
def test_a_data_set_at_fault_is_named():
    datasets = log_normal_tests(100)
    datasets[70] = datasets[70][datasets[70].covariates["lot"] == "a"]
    with pytest.raises(jl.DataError, match=r"only the level 'a'.* in data set 70"):
        jl.fit_many(jl.Regression(jl.LogNormal, "x + lot"), datasets)


@pytest.mark.long
def test_a_batch_with_a_held_coefficient_ends_as_single_fits_do():
    model, fixed = jl.Regression(jl.Weibull, "log(volts) + heat"), {"heat": -0.5}
    law = model({"intercept": 3.0, "log(volts)": -1.0, "heat": -0.5, "concentration": 2.0})
    plan = jl.AcceleratedPlan([jl.TypeI(6, 9.0), jl.TypeI(6, 3.0)], volts=[1, 4], heat=[0, 1])
    tests = plan.sample(0, law, 64)
    fits = jl.fit_many(model, tests, fixed)
    assert 32 < fits.converged.sum() < 64
    for place, data in enumerate(tests):
        if not fits.converged[place]:
            with pytest.raises(jl.NoMaximumError):
                jl.fit(model, data, fixed=fixed)
            continue
        fit = jl.fit(model, data, fixed=fixed)
        assert_allclose(
            [each[place] for each in fits.params.values()], [*fit.params.values()], 1e-7
        )
