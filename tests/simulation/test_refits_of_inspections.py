"""Refits leave out the terms that no data set needs, and keep those that one does."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import jaxlife as jl
from jaxlife.simulation.refits import refitted_params

LOWER, UPPER = np.array([0.0, 1, 2, 3, 4]), np.array([1.0, 2, 3, 4, np.inf])


def best_rate(upper):
    """A root of the exponential's score. A failure's own term is the limit of an interval's."""
    widths = (upper - LOWER)[:-1]

    def score(rate):
        return sum(w / np.expm1(rate * w) if w else 1 / rate for w in widths) - LOWER.sum()

    return optimize.brentq(score, 0.01, 10, xtol=1e-14)


@pytest.mark.parametrize("end", [3.5, 3.0, 3 + 1e-13])
def test_a_last_data_set_with_an_exact_time_or_a_narrow_interval(end):
    uppers = [UPPER, np.where(LOWER == 3, end, UPPER)]
    datasets = [jl.Lifetimes(LOWER, upper) for upper in uppers]
    found = refitted_params(jl.fit(jl.Exponential, datasets[0]).maximum, datasets)
    assert_allclose(found[:, 0], [*map(best_rate, uppers)], rtol=1e-7)
