import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from jaxlife.numerics.derivatives import (
    FEW,
    Derivatives,
    derivatives_of,
    derivatives_of_terms,
    end_to_end,
    unpacked,
    with_jacobian,
)

WEIGHTS = np.array([[1.0, -2.0, 0.5], [0.3, 0.7, -1.1], [2.0, 0.0, 1.0], [-0.4, 1.5, 0.2]])
POINT = np.array([-0.3, 0.1, 0.2])


@pytest.mark.parametrize("size", [1, 3, FEW, FEW + 1])
def test_forward_and_reverse_mode_give_the_derivatives_of_an_exponential(size, x64):
    weights, point = np.arange(1.0, size + 1), np.linspace(-0.3, 0.2, size)
    value = np.exp(weights @ point)
    found = jax.jit(lambda x: derivatives_of(lambda y: jnp.exp(weights @ y), x))(point)
    expected = value, value * weights, value * np.outer(weights, weights)
    for ours, theirs in zip(found, expected, strict=True):
        assert_allclose(ours, theirs, rtol=1e-13)


@pytest.mark.parametrize("batch", [(), (5,)])
def test_each_term_has_its_own_derivatives_after_the_coordinates(batch, x64):
    point = np.multiply.outer(POINT, np.linspace(1, 2, 5) if batch else 1.0)
    value = np.exp(WEIGHTS @ point)
    found = jax.jit(lambda x: derivatives_of_terms(lambda y: jnp.exp(WEIGHTS @ y), x))(point)
    assert_allclose(found.value, value, rtol=1e-13)
    assert_allclose(found.gradient, np.einsum("ri,r...->ir...", WEIGHTS, value), rtol=1e-13)
    hessian = np.einsum("ri,rj,r...->ijr...", WEIGHTS, WEIGHTS, value)
    assert_allclose(found.hessian, hessian, rtol=1e-13)


@pytest.mark.parametrize("xp", [np, jnp], ids=["complex steps", "autodiff"])
def test_a_jacobian_has_a_row_for_each_value(xp, x64):
    value, jacobian = with_jacobian(lambda x: xp.exp(WEIGHTS @ x), xp.asarray(POINT))
    assert_allclose(value, np.exp(WEIGHTS @ POINT), rtol=1e-13)
    assert_allclose(jacobian, np.exp(WEIGHTS @ POINT)[:, None] * WEIGHTS, rtol=1e-13)


def test_derivatives_laid_end_to_end_come_back(x64):
    given = Derivatives(2.0, POINT, WEIGHTS[:3])
    found, rest = unpacked(np.asarray(end_to_end([*given, True, np.arange(2)])), 3)
    for ours, theirs in zip(found, given, strict=True):
        assert_array_equal(ours, theirs)
    assert rest.tolist() == [1, 0, 1]


def test_the_change_over_a_step_is_exact_for_a_quadratic():
    square = Derivatives(POINT @ POINT, 2 * POINT, 2 * np.eye(3))
    step = WEIGHTS[0]
    assert square.change(step) == pytest.approx((POINT + step) @ (POINT + step) - square.value)
    assert square.plus(square.negated()).change(step) == 0
