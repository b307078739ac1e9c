"""A plot's band interpolates between limits, and must still look like the limits themselves."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxlife as jl
from jaxlife.limits import profile
from jaxlife.models.quantities import Quantile, Reliability

pytestmark = pytest.mark.filterwarnings("ignore::jaxlife.AccuracyWarning")
SHARES = np.geomspace(1e-4, 0.99, 48)


@pytest.mark.parametrize(
    ("family", "quantity", "at", "link"),
    [
        (jl.Weibull, Quantile(), SHARES, np.log),
        (jl.Weibull, Reliability(), np.linspace(50, 4e4, 48), lambda r: np.log(-np.log(r))),
        (jl.Normal, Quantile(), SHARES, lambda t: t),
        # The upper limit passes to infinity on the way.
        pytest.param(jl.Gompertz, Quantile(), SHARES, np.log, marks=pytest.mark.long),
    ],
)
def test_a_band_lies_within_a_hundredth_of_its_limits(family, quantity, at, link, monkeypatch):
    fit, solved, solve = jl.fit(family, jl.datasets.fans()), [], profile._bounds
    value, *exact = map(link, fit.estimate(quantity, at, 0.95, "profile", "both", 0)[:3])
    monkeypatch.setattr(
        profile, "_bounds", lambda request, some: solved.extend(some) or solve(request, some)
    )
    drawn = fit.estimate(quantity, at, 0.95, "profile", "both", 0, for_plot=True)[1:3]
    finite = np.isfinite(value)
    assert_allclose(
        link(np.array(drawn))[:, finite] - value[finite],
        np.array(exact)[:, finite] - value[finite],
        rtol=0.01,
    )
    assert len(solved) < 1.5 * len(at)
