import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxlife.numerics.derivatives import expand, expand_each, expand_sum, slopes_of_each


@pytest.mark.parametrize("size", [1, 3, 6])
def test_every_form_gives_the_derivatives_of_an_exponential(size, x64):
    weights, point = np.arange(1.0, size + 1), np.linspace(-0.3, 0.2, size)
    value = np.exp(weights @ point)
    expected = value, value * weights, value * np.outer(weights, weights)

    def function(*x):
        return jnp.exp(sum(weight * each for weight, each in zip(weights, x, strict=True)))

    @jax.jit
    def forms(point):
        each = expand_each(lambda x: [function(*x)], point)
        summed = expand_sum(lambda *x: function(*x) / 4, point, jnp.ones(size), 4)
        slopes = slopes_of_each(lambda x: [function(*x)], point)
        square = expand(lambda y: (y[0] ** 2, None), each.value)[0].after(each)
        firsts = ([part[0] for part in parts] for parts in (each, slopes))
        return square, expand(lambda x: (function(*x), None), point)[0], summed, *firsts

    square, *found = forms(point)
    for form in found:
        for ours, theirs in zip(form, expected, strict=False):
            assert_allclose(ours, theirs, rtol=1e-13)
    assert_allclose(square.hessian, 4 * value * expected[2], rtol=1e-13)
