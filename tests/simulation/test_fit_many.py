import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import jaxlife as jl
from tests.reference import case, load


def assert_equal_to_single_fits(family, datasets):
    fits = jl.fit_many(family, datasets)
    for i, data in enumerate(datasets):
        found = [
            fits.log_likelihood[i],
            *(v[i] for v in (*fits.params.values(), *fits.std_errors.values())),
        ]
        try:
            fit = jl.fit(family, data)
        except jl.NoMaximumError:
            assert fits.status[i] in (jl.Status.NO_MAXIMUM, jl.Status.NO_FAILURES)
            assert np.isnan(found).all()
        else:
            assert fits.converged[i]
            assert_allclose(
                found,
                [fit.log_likelihood, *fit.params.values(), *fit.std_errors.values()],
                rtol=1e-6,
            )
    return fits


@pytest.mark.long
def test_a_list_of_unlike_data_sets():
    datasets = [case(name) for name in load("cases")["cases"]]
    datasets += [
        jl.Lifetimes.type_i([], 5, 1.0),
        jl.Lifetimes([2, 3, 5], [2, 3, 5], entry=[0, 1, 2]),
    ]
    fits = assert_equal_to_single_fits(jl.Weibull, datasets)
    assert "1 no failures, 3 no maximum" in repr(fits)


@pytest.mark.long
def test_thousands_of_unequal_sizes():
    rng = np.random.default_rng(0)
    datasets = [jl.Lifetimes.complete(rng.weibull(2, n)) for n in rng.integers(2, 64, 2500)]
    assert assert_equal_to_single_fits(jl.Weibull, datasets).converged.all()


@pytest.mark.long
def test_a_simulated_batch_in_which_some_have_no_maximum():
    batch = jl.TypeII(30, 22).sample(0, jl.ExponentiatedWeibull(1.0, 2.0, 1.0), 60)
    assert 10 < assert_equal_to_single_fits(jl.ExponentiatedWeibull, batch).converged.sum() < 60


@pytest.mark.parametrize(
    ("datasets", "message"), [([], "no data set"), (jl.datasets.fans(), "use fit")]
)
def test_what_is_no_batch(datasets, message):
    with pytest.raises(jl.DataError, match=message):
        jl.fit_many(jl.Weibull, datasets)


@pytest.mark.long
@pytest.mark.parametrize("total", [1, 63, 1041, 4163, 16_700, 40_001])
def test_every_data_set_of_a_batch_gets_its_own_fit(total):
    # For two failures the likelihood equation is u tanh u = 1, with u half the shape's log ratio.
    root = optimize.brentq(lambda u: u * np.tanh(u) - 1, 1, 2, xtol=1e-15)
    ratios = 2.0 + np.arange(total)
    times = np.c_[np.ones(total), ratios, np.full((total, 22), 1e9)]
    count = np.broadcast_to(np.arange(24) < 2, times.shape)
    fits = jl.fit_many(jl.Weibull, jl.Lifetimes(times, times, count))
    assert_allclose(fits.params["concentration"], 2 * root / np.log(ratios), rtol=1e-13)
