import jax
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from jaxlife.runtime import threefry

KEYS = {
    "typed": lambda: jax.random.key(2**40 + 7),
    "raw": lambda: jax.random.PRNGKey(3),
    "another generator": lambda: jax.random.key(3, impl="rbg"),
}


@pytest.mark.parametrize("make_key", KEYS.values(), ids=KEYS)
def test_the_streams_are_jaxs_own(make_key, x64):
    key, indices = make_key(), np.array([0, 1, 2**31 - 1], np.uint32)
    for index, folded in zip(indices, threefry.fold_in(key, indices), strict=True):
        expected = jax.random.uniform(jax.random.fold_in(key, index), (999,))
        assert_array_equal(threefry.open_uniform(folded, 999), expected)
