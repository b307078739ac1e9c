import jax
import numpy as np
import pytest

from jaxlife.numerics.vector_log import expm1, log, log1p, vector_log


def test_it_is_numpys_log_to_the_last_places(x64):
    rng = np.random.default_rng(0)
    x = np.concatenate(
        [
            np.exp(rng.uniform(-708, 709, 10**5)),
            rng.uniform(0.4, 3, 10**5),
            1 + rng.normal(0, 1e-9, 99),
            [1.0],
        ]
    )
    np.testing.assert_array_max_ulp(np.asarray(jax.jit(vector_log)(x)), np.log(x), 2)


def test_zero(x64):
    assert jax.jit(vector_log)(np.zeros(3)).tolist() == [-np.inf] * 3


@pytest.mark.parametrize(("ours", "numpys"), [(log, np.log), (log1p, np.log1p)])
def test_long_arrays_keep_numpys_digits_and_special_values(ours, numpys, x64):
    sizes = np.exp(np.random.default_rng(0).uniform(-300, 3, 10**4))
    x = np.concatenate([sizes, -sizes, [0.0, -1.0, np.inf, -np.inf, np.nan, 1e308]])
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(jax.jit(ours)(x), numpys(x), rtol=7e-16)
    slopes = jax.jit(jax.grad(lambda x: ours(x).sum()))(sizes)
    np.testing.assert_allclose(slopes, 1 / (sizes + (ours is log1p)), rtol=1e-15)


@pytest.mark.parametrize(("dtype", "rtol"), [(np.float64, 1e-15), (np.float32, 5e-7)])
def test_expm1_of_a_long_array(dtype, rtol, x64):
    rng = np.random.default_rng(0)
    sizes = np.append(np.exp(rng.uniform(-60, 4, 10**4)), rng.uniform(0.3, 0.7, 10**3))
    x = np.concatenate([sizes, -sizes, [0.0, np.inf, -np.inf, np.nan]]).astype(dtype)
    np.testing.assert_allclose(jax.jit(expm1)(x), np.expm1(x.astype(float)), rtol=rtol)
    slopes = jax.jit(jax.grad(lambda x: expm1(x).sum()))(x)
    np.testing.assert_allclose(slopes, np.exp(x.astype(float)), rtol=rtol)
