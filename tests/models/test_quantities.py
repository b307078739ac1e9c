import itertools

import numpy as np
from numpy.testing import assert_allclose
from scipy import integrate, special

import jaxlife as jl
from jaxlife.models.quantities import MeanLife
from jaxlife.models.quantity_values import _quick_means, values_at

TWO_WEIBULLS = jl.CompetingRisks.of(jl.Weibull, jl.Weibull)


def test_the_mean_lives_of_a_batch_of_competing_risks_match_scipy():
    table = np.array([[200, 0.9, 100, 7], [1, 0.3, 5, 0.5], [3e6, 2, 1e6, 80], [1e-3, 1, 9, 4]])

    def mean(scale, shape, other_scale, other_shape):
        def height(log_time):
            time = np.exp(log_time)
            return time * np.exp(-((time / scale) ** shape) - (time / other_scale) ** other_shape)

        ends = np.log(other_scale) + np.array([-60, -20, -10, -5, -1, 0, 60 / other_shape / 10])
        pieces = itertools.pairwise(ends)
        return sum(integrate.quad(height, *each, epsabs=0, epsrel=1e-12)[0] for each in pieces)

    assert_allclose(_quick_means(TWO_WEIBULLS(*table.T)), [mean(*row) for row in table], rtol=1e-10)


def test_a_tail_too_long_for_the_quick_rule_is_left_to_the_distributions_own_mean():
    shapes = np.array([0.02, 1.0])
    lives = TWO_WEIBULLS(np.ones(2), shapes, np.ones(2), shapes)
    assert _quick_means(lives) is None
    expected = 2 ** (-1 / shapes) * special.gamma(1 + 1 / shapes)
    assert_allclose(values_at(MeanLife(), lives, np.zeros(1))[0], expected, rtol=1e-9)
