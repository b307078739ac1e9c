"""The solver alone, on functions whose least point is known."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxlife.estimation.newton import minimize
from jaxlife.numerics.derivatives import Derivatives


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("traced", [False, True])
def test_steps_that_overshoot_a_cliff_are_no_plateau(traced):
    """The slope is -1 up to a cliff 1e-6 wide, past which the values are vast but finite."""
    xp = jnp if traced else np

    def objective(point):
        rise = xp.exp(xp.minimum(1e6 * point, 300.0))
        return Derivatives((1e-6 * rise - point).sum(), rise - 1, 1e6 * rise[None]), None

    def search(start):
        return minimize(objective, start)

    found = (jax.jit(search) if traced else search)(np.array([-1e-3]))
    assert found.converged
    assert abs(found.point[0]) < 1e-8
