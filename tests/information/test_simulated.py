"""Every family under every plan: simulated scores against the quadrature."""

import numpy as np
import pytest

import jaxlife as jl
from tests.families import IDS, TABLE
from tests.sweeps import in_turn

PLANS = [
    jl.Complete(12),
    jl.TypeI(12, 2.5),
    jl.TypeII(12, 8, left=2),
    jl.Progressive([2, 0, 3, 0, 2]),
    jl.Hybrid(12, 6, 2.5),
    jl.Hybrid(12, 6, 2.5, stop="last"),
    jl.RandomCensoring(12, jl.Exponential(0.2)),
    jl.Inspection(12, [1.5, 2.2, 2.8, 3.5]),
]


@pytest.mark.parametrize(("entry", "plan"), in_turn(TABLE, PLANS, IDS, map(repr, PLANS)))
@pytest.mark.long
def test_monte_carlo_agrees_with_quadrature(entry, plan):
    exact = jl.expected_information(entry.distribution, plan)
    matrix, error = jl.simulated_information(1, entry.distribution, plan, 16_384)
    assert (np.abs(matrix - exact) < 4 * error).all()
    assert (np.diag(error) < 0.03 * np.diag(exact)).all()
