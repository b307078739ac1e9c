import jax
import mpmath as mp
import numpy as np
import pytest
from numpy import inf
from numpy.testing import assert_allclose

import jaxlife as jl
from tests.families import CASES
from tests.reference import load

MIXED = jl.Lifetimes(
    lower=[2.0, 3.0, 0.0, 1.0, 0.0, 2.5, 0.0, 0.0],
    upper=[2.0, inf, 1.5, 4.0, inf, 2.5, 3.0, inf],
    count=[2, 3, 1, 4, 5, 1, 1, 0],
    entry=[0.0, 1.0, 0.0, 0.7, 0.0, 2.0, 1.0, 0.0],
)


@pytest.mark.parametrize("entry", CASES)
@pytest.mark.long
def test_every_kind_of_row_and_hard_intervals(entry):
    law = entry.scipy
    expected = 2 * law.logpdf(2) + 3 * (law.logsf(3) - law.logsf(1)) + law.logcdf(1.5)
    expected += 4 * (np.log(law.cdf(4) - law.cdf(1)) - law.logsf(0.7))
    expected += law.logpdf(2.5) - law.logsf(2) + np.log(1 - law.sf(3) / law.sf(1))
    result = jl.log_likelihood(entry.distribution, MIXED)
    assert type(result) is np.float64
    assert result == pytest.approx(expected, rel=1e-12)

    hard = [(2, 2 + 10.0**-k) for k in (1, 3, 4, 5, 9, 14)] + [(15, 16), (15, 15 + 1e-9), (14, 1e2)]
    # Nearer 0 these three have a cdf that no affordable number of digits tells from 0.
    start = entry.start + 0.2 * (
        entry.family in (jl.InverseGaussian, jl.BirnbaumSaunders, jl.Frechet)
    )
    hard += [(start + 1e-8, start + 2e-8), (start + 1e-3, start + 1e-3 + 1e-12)]
    for lower, upper in hard:
        with mp.workdps(3000 if entry.family is jl.ExponentiatedWeibull else 600):
            ends = [entry.survival(mp.mpf(t), *entry.params) for t in (lower, upper)]
            expected = float(mp.log(ends[0] - ends[1]))
        # Beside the mixed rows, so that nothing compiles again.
        extra = {"lower": lower, "upper": upper, "count": 1, "entry": 0}
        data = jl.Lifetimes(**{k: np.append(getattr(MIXED, k), v) for k, v in extra.items()})
        assert jl.log_likelihood(entry.distribution, data) - result == pytest.approx(
            expected, rel=1e-11
        )


@pytest.mark.parametrize("lower", [0.0, 1e-30, 0.3, 0.9, 7.0, 1e30])
@pytest.mark.parametrize("factor", [1 + 1e-9, 1 + 1e-4, 1.5, 1e6])
def test_two_derivatives_of_an_interval_in_either_tail(lower, factor):
    upper = (lower or 0.5) * factor

    def exact(loc, scale):
        low, high = ((mp.log(end) - loc) / scale for end in (lower, upper))
        return mp.log(mp.ncdf(high) - mp.ncdf(low) if low < 0 else mp.ncdf(-low) - mp.ncdf(-high))

    with mp.workdps(60):
        slopes = [mp.diff(exact, (0.1, 0.8), order) for order in [(1, 0), (0, 1)]]
        bends = [mp.diff(exact, (0.1, 0.8), order) for order in [(2, 0), (1, 1), (1, 1), (0, 2)]]
    arguments = jl.LogNormal(0.1, 0.8), jl.Lifetimes([lower], [upper])
    assert_allclose(jl.score(*arguments), np.array(slopes, float), rtol=1e-9)
    assert_allclose(-jl.observed_information(*arguments).ravel(), np.array(bends, float), rtol=1e-7)


def test_a_subclass_keeps_its_own_formulas_in_an_interval():
    class Doubled(jl.LogNormal):
        def _log_cumulative_hazard(self, log_age):
            return super()._log_cumulative_hazard(log_age) + np.log(2)

    found = jl.log_likelihood(Doubled(0.0, 1.0), jl.Lifetimes([1.0], [np.e]))
    assert found == pytest.approx(np.log(0.25 - float(mp.ncdf(-1)) ** 2), rel=1e-12)


def test_traced_data_and_parameters_agree_with_concrete_ones(x64):
    def traced(scale, *columns):
        return jl.log_likelihood(jl.Weibull(scale, 1.7), jl.Lifetimes(*columns))

    value, slope = jax.jit(jax.value_and_grad(traced))(3.0, *jax.tree.leaves(MIXED))
    concrete = [jl.log_likelihood(jl.Weibull(3.0 + h, 1.7), MIXED) for h in (-1e-5, 0, 1e-5)]
    assert value == pytest.approx(concrete[1], rel=1e-13)
    assert slope == pytest.approx((concrete[2] - concrete[0]) / 2e-5, rel=1e-8)


def test_a_narrow_interval_survives_float32():
    data = jl.Lifetimes([1000.0], [1000.0 + 1e-6])
    value = jax.jit(lambda rate: jl.log_likelihood(jl.Exponential(rate), data))(1e-3)
    assert value == pytest.approx(np.log(1e-9) - 1, rel=1e-6)


def test_parameters_of_the_wrong_length_are_refused():
    with pytest.raises(ValueError, match="8 rows"):
        jl.log_likelihood(jl.Weibull(np.ones(3), 1.0), MIXED)


@pytest.mark.parametrize("kind", ["failure", "censored"])
def test_score_and_information_match_the_corrected_derivatives(kind):
    known = {
        k: v[kind] for k, v in load("log_logistic_poisson")["derivatives"]["recomputed"].items()
    }
    arguments = (
        jl.LogLogisticPoisson(1.0, 1.5, 2.0),
        jl.Lifetimes.right_censored([1.7], failed=[kind == "failure"]),
    )
    assert_allclose(
        jl.score(*arguments, fixed=["scale"]), [known["d_alpha"], known["d_lambda"]], rtol=1e-12
    )
    hessian = [[known["d2_alpha"], known["d2_mixed"]], [known["d2_mixed"], known["d2_lambda"]]]
    assert_allclose(-jl.observed_information(*arguments, fixed=["scale"]), hessian, rtol=1e-12)


def test_arrays_held_by_a_float32_trace_still_count_in_float64():
    distribution = jl.Exponential(np.array([0.1, 0.3]))
    traced = jax.jit(distribution.log_survival)
    traced(1.0)
    value = jl.log_likelihood(distribution, jl.Lifetimes([1, 1], [inf, inf]))
    assert value == pytest.approx(-0.4, rel=1e-14)
