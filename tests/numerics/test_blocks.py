import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxlife.numerics.blocks import reduce_rows, running_sum


@pytest.mark.parametrize("size", [1, 32, 33, 40, 257, 1280, 2**15])
def test_staged_sums_are_plain_sums(size, x64):
    values = np.random.default_rng(size).random(size)
    assert_allclose(jax.jit(running_sum)(values), np.cumsum(values), rtol=1e-13)
    total = jax.jit(lambda column: reduce_rows(jnp.sum, jnp.square, [column]))(values)
    assert total == pytest.approx(math.fsum(values**2), rel=1e-14)
