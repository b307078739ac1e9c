import jax
import jax.numpy as jnp
import numpy as np
from numpy.testing import assert_allclose

from jaxlife.numerics.rowwise import rowwise


def cubes(scale, values):
    """By a loop that reverse mode cannot enter."""
    first = 0, scale * jnp.ones_like(values)
    return jax.lax.while_loop(lambda s: s[0] < 3, lambda s: (s[0] + 1, s[1] * values), first)[1]


def test_reverse_mode_twice_over_shared_and_own_arguments(x64):
    def total(point):
        return rowwise(cubes, point[0], point[1:]).sum()

    hessian = jax.jit(jax.jacrev(jax.grad(total)))(np.array([2.0, 1.0, 3.0]))
    assert_allclose(hessian, [[0, 3, 27], [3, 12, 0], [27, 0, 36]])
