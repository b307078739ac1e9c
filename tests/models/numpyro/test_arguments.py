"""Arguments as they come from a data frame."""

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from numpyro.infer.util import log_density

import jaxlife as jl

TIMES, GROUP = np.array([1.0, 2.0, 6.0, 10.0, 20.0, 30.0]), np.repeat([0.0, 1.0], 3)
DATA, FRAME = jl.Lifetimes.complete(TIMES), pd.DataFrame({"group": GROUP}, index=range(10, 16))


def life(x):
    a, b = (numpyro.sample(name, dist.Normal(0.0, 5.0)) for name in "ab")
    return jl.Exponential(jnp.exp(-a - b * x))


def observed(x):
    jl.observe("life", life(x), DATA)


def in_a_plate(x):
    law = life(x)
    with numpyro.plate("units", 6):
        jl.observe("life", law, DATA)


def by_a_factor(x):
    numpyro.factor("life", jl.log_likelihood(life(x), DATA))


def censored(x):
    numpyro.sample("life", jl.Censored(life(x), upper=50.0), obs=TIMES)


@pytest.mark.parametrize("model", [observed, in_a_plate, by_a_factor, censored])
@pytest.mark.parametrize("x", [GROUP[:, None], GROUP[:, None] + np.zeros(6)], ids=np.shape)
def test_a_column_of_parameters_is_refused(model, x):
    with pytest.raises(ValueError, match=r"shape \(6, [16]\) and the data have shape \(6,\)"):
        jl.fit_model(model, x)


def test_a_column_of_parameters_is_refused_under_numpyros_own_inference():
    with pytest.raises(ValueError, match=r"shape \(6, 1\)"):
        log_density(observed, (GROUP[:, None],), {}, {"a": 0.0, "b": 0.0})


def test_deliberate_batches_are_kept(x64):
    def expected(rates):
        return 6 * np.log(rates) - rates * TIMES.sum()

    def plated(rates):
        with numpyro.plate("rates", len(rates), dim=-2):
            jl.observe("life", jl.Exponential(rates[:, None]), DATA)

    def bare(rates):
        jl.observe("life", jl.Exponential(rates[:, None]), DATA)

    rates = np.arange(1.0, 7.0)
    assert_allclose(jl.log_likelihood(jl.Exponential(rates[:, None]), DATA), expected(rates))
    for model, some in (plated, rates), (bare, rates[:4]):
        assert_allclose(log_density(model, (some,), {}, {})[0], expected(some).sum())


@pytest.mark.parametrize(
    "model", [observed, lambda x: observed(x.to_numpy())], ids=["as an array", "as a column"]
)
def test_a_series_is_an_argument(model):
    found = jl.fit_model(model, FRAME["group"]).params
    assert_allclose([found["a"], found["b"]], np.log([3, 20 / 3]))


def test_a_missing_value_is_named():
    holed = np.where(np.arange(6) == 4, np.nan, GROUP)
    with pytest.raises(jl.DataError, match=r"argument x is NaN in row 4"):
        jl.fit_model(observed, pd.Series(holed))
    with pytest.raises(jl.DataError, match=r"argument frame\['x'\] is NaN in row 4"):
        jl.posterior(lambda frame: observed(frame["x"].to_numpy()), pd.DataFrame({"x": holed}))
    filled = jl.fit_model(lambda x: observed(np.nan_to_num(x, nan=1.0)), holed)
    assert filled.params["a"] == pytest.approx(np.log(3))
