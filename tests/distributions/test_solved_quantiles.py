"""Quantiles that have no closed form in the code, against ones that have on paper."""

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from numpyro.distributions import constraints
from scipy import stats

import jaxlife as jl
from tests.families import Gompertz

pytestmark = pytest.mark.usefixtures("x64")
SHARES = np.array([0.1, 0.7])


def run(function, *arguments):
    return (
        jax.jit(function)
        .lower(*arguments)
        .compile({"xla_backend_optimization_level": 0})(*arguments)
    )


def exact_quantile(growth, share):
    return mp.log1p(-growth * mp.log1p(-share) / 0.1) / growth


@pytest.mark.long
def test_derivatives_of_every_order_in_both_modes():
    def derivatives(growth):
        found = [lambda g: Gompertz(0.1, g).icdf(0.3)]
        for mode in jax.jacrev, jax.jacfwd, jax.jacrev, jax.jacfwd:
            found.append(mode(found[-1]))
        return [each(growth) for each in found]

    with mp.workdps(40):
        expected = [float(x) for x in mp.diffs(lambda g: exact_quantile(g, 0.3), 0.5, 4)]
    assert_allclose(run(derivatives, 0.5), expected, rtol=1e-11)


@pytest.mark.parametrize(
    "loop", [jax.vmap, lambda f: lambda x: jax.lax.map(f, x)], ids=["vmap", "scan"]
)
def test_second_derivatives_within_a_callers_loop(loop):
    def total(growth, weight=1.0):
        return loop(lambda share: weight * Gompertz(0.1, growth).icdf(share))(SHARES).sum()

    def derivatives(growth):
        return jax.grad(lambda g: jax.grad(total, 1)(g, 1.0))(growth), jax.hessian(total)(growth)

    with mp.workdps(40):
        expected = [
            float(mp.diff(lambda g: sum(exact_quantile(g, share) for share in SHARES), 0.5, order))
            for order in (1, 2)
        ]
    assert_allclose(run(derivatives, 0.5), expected, rtol=1e-11)


def test_the_gammas_tail_has_its_second_derivative_within_a_scan():
    times = np.array([0.5, 6.0])

    def total(shape):
        return jax.lax.map(jl.Gamma(shape).log_survival, times).sum()

    def exact(shape):
        return sum(mp.log(mp.gammainc(shape, time, mp.inf, regularized=True)) for time in times)

    with mp.workdps(40):
        assert run(jax.hessian(total), 2.5) == pytest.approx(float(mp.diff(exact, 2.5, 2)), 1e-11)


@pytest.mark.long
@pytest.mark.parametrize(
    "base", [jl.Weibull(1e-3, 1.0), jl.GeneralizedGamma(-7.0, 0.1, 1.0)], ids=repr
)
def test_a_quantile_past_a_plateau_is_infinite_and_spoils_no_gradient(base):
    def times(fraction):
        part = jl.LimitedFailure(base, fraction)
        return jl.Mixture([part, part], [0.5, 0.5]).icdf(np.array([0.2, 0.6]))

    found, slope = run(lambda p: (times(p), jax.grad(lambda p: times(p)[0])(p)), 0.4)
    law = (
        stats.expon(scale=1e-3)
        if type(base) is jl.Weibull
        else stats.weibull_min(10, 0, np.exp(-7))
    )
    assert_allclose(found, [law.median(), np.inf], rtol=1e-12)
    assert slope == pytest.approx(-0.2 / 0.4**2 / law.pdf(law.median()), rel=1e-10)


@pytest.mark.parametrize("unit", [1e-30, 1e15])
def test_a_quantile_on_the_whole_line_keeps_its_digits_in_any_unit(unit):
    part = jl.Normal(3 * unit, unit)
    found = run(jl.Mixture([part, part], [0.5, 0.5]).icdf, SHARES)
    assert_allclose(found, stats.norm.ppf(SHARES, 3 * unit, unit), rtol=1e-14)


def test_a_parameter_that_is_nan_gives_no_quantile():
    assert np.isnan(run(lambda rate: Gompertz(rate, 0.5).icdf(0.3), np.nan))


def test_a_family_is_traced_once_and_may_hold_more_than_its_parameters():
    calls = []

    class Loaded(jl.LifetimeDistribution):
        arg_constraints = {"rate": constraints.positive}

        def __init__(self, rate, load, parts):
            self.load, self.parts = load, parts
            super().__init__(rate=rate)

        def _log_hazard(self, log_age):
            return jnp.log(self.rate * self.load * self.parts)

        def _log_cumulative_hazard(self, log_age):
            calls.append(log_age)
            return self._log_hazard(log_age) + log_age

    median = jax.jit(lambda load, parts: Loaded(0.5, load, parts).icdf(0.5))
    assert jax.grad(median)(2.0, 3) == pytest.approx(-np.log(2) / 6, rel=1e-13)
    assert len(calls) == 1
