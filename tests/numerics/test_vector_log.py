import jax
import numpy as np

from jaxlife.numerics.vector_log import vector_log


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
