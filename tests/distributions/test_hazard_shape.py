import pytest

import jaxlife as jl
from tests.reference import load


@pytest.mark.parametrize("point", load("qian")["hazard_shapes"]["recomputed"]["turning_points"])
def test_turning_points(point):
    kind, time = jl.ExponentiatedWeibull(7.0, point["beta"], point["alpha"]).hazard_shape()
    assert kind == point["shape"]
    assert time == pytest.approx(7 * point["turning_point_x"], rel=1e-10)


@pytest.mark.parametrize(
    ("distribution", "kind"),
    [
        (jl.Exponential(2.0), "constant"),
        (jl.ExponentiatedWeibull(1.0, 1.0, 1.0), "constant"),
        (jl.Rayleigh(2.0), "increasing"),
        (jl.Weibull(1.0, 0.5), "decreasing"),
        (jl.Weibull3(1.0, 3.0, 5.0), "increasing"),
        (jl.ExponentiatedExponential(1.0, 0.5), "decreasing"),
        (jl.ExponentiatedExponential(1.0, 2.0), "increasing"),
        (jl.BurrX(1.0, 0.5), "increasing"),
        (jl.ExponentiatedWeibull(1.0, 0.5, 2.0), "decreasing"),
        (jl.ExponentiatedWeibull(1.0, 49.0, 1 / 49), "increasing"),
    ],
    ids=repr,
)
def test_monotone_hazards_and_the_boundaries(distribution, kind):
    assert distribution.hazard_shape() == (kind, None)


def test_a_batch_is_refused():
    with pytest.raises(ValueError, match="scalar parameters"):
        jl.Weibull(1.0, [1.0, 2.0]).hazard_shape()
