"""The fits and posteriors of NumPyro models, in files and through pickle."""

import functools
import pickle
import types
from pathlib import Path

import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jaxlife as jl
from jaxlife.bayes.draws import import_arviz

HERE, FANS = Path(__file__).parents[1] / "saved", jl.datasets.fans()
EXPOSURE = FANS.lower @ FANS.count
SETTINGS = pd.DataFrame({"stretch": [2.0], "lot": pd.Categorical(["b"], ["b", "a"])})


def model(groups, settings):
    """The files of version 2 are of this, so it must not change."""
    with numpyro.handlers.scope(prefix="fan"):
        rate = numpyro.sample("rate", dist.Gamma(2.0, 3e4))
        numpyro.deterministic("mean", 1 / rate)
        jl.observe("life", jl.Exponential(rate * float(settings.stretch[0])), groups["all"])


def another(groups, settings):
    model(groups, settings.assign(stretch=2.1))


@functools.cache
def fitted():
    return jl.fit_model(model, {"all": FANS}, settings=SETTINGS)


@functools.cache
def sampled():
    return jl.posterior(model, {"all": FANS}, settings=SETTINGS, chains=2)


def test_version_2_files_open_whole():
    """These two files must never be written again."""
    fit, post = (
        jl.load(HERE / name, model=model) for name in ("model_fit_v2.json", "model_posterior_v2.nc")
    )
    ratios = np.array(fit.interval("fan/rate", method="profile")[:3]) / (6 / EXPOSURE)
    assert_allclose(
        24 * (ratios - 1 - np.log(ratios)), [0, *[stats.chi2.ppf(0.95, 1)] * 2], atol=1e-6
    )
    assert post.draws["fan/rate"].mean() == pytest.approx(14 / (3e4 + 2 * EXPOSURE), rel=0.05)


def test_a_fit(tmp_path):
    fitted().save(path := tmp_path / "fit.json")
    for copy in jl.load(path, model), pickle.loads(pickle.dumps(fitted())):
        assert copy.summary() == fitted().summary()
    bare = jl.load(path)
    assert (bare.params, bare.std_errors, bare.aic) == (
        fitted().params,
        fitted().std_errors,
        fitted().aic,
    )
    assert "need the model's code" in str(bare)
    with pytest.raises(ValueError, match="needs the model's code"):
        bare.interval("fan/rate")
    bare.save(tmp_path / "again.json")
    assert jl.load(tmp_path / "again.json", model).summary() == fitted().summary()
    with pytest.raises(jl.DataError, match="not the model that was saved"):
        jl.load(path, model=another)


def test_a_posterior(tmp_path):
    sampled().save(path := tmp_path / "post.nc")
    (expected,) = sampled().to_arviz()["log_likelihood"].data_vars.values()
    for copy in jl.load(path), jl.load(path, model=model), pickle.loads(pickle.dumps(sampled())):
        assert copy.summary() == sampled().summary()
        assert_array_equal(*copy.to_arviz()["log_likelihood"].data_vars.values(), expected)
    assert_array_equal(
        import_arviz().from_netcdf(path)["posterior"]["fan÷rate"], sampled().draws["fan/rate"]
    )
    with pytest.raises(ValueError, match="needs the model's code"):
        jl.load(path).to_arviz(prior=True)
    with pytest.raises(jl.DataError, match="not the model that was saved"):
        jl.load(path, model=another)


def test_what_a_file_or_pickle_cannot_hold(tmp_path):
    arguments = {"all": FANS}, types.SimpleNamespace(stretch=[2.0])
    fit = jl.fit_model(lambda *given: model(*given), *arguments)
    assert pickle.loads(pickle.dumps(fit)).params == fit.params
    fit.save(path := tmp_path / "fit.json")
    with pytest.raises(jl.DataError, match=r"functools\.partial"):
        jl.load(path, model=model)
    assert jl.load(path, model=functools.partial(model, *arguments)).summary() == fit.summary()
