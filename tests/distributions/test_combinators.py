import jax
import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxlife as jl


def early(t, scale):
    return mp.exp(-((t / scale) ** 2))


def late(t):
    return mp.exp(-((max(t - 50, 0) / mp.mpf(10)) ** 3))


def parts(scale):
    return [jl.Weibull(scale, 2.0), jl.Weibull3(10.0, 3.0, 50.0)]


CASES = {
    "mixture": (
        lambda s: jl.Mixture(parts(s), [0.25, 0.75]),
        lambda t, s: early(t, s) / 4 + 3 * late(t) / 4,
    ),
    "competing": (lambda s: jl.CompetingRisks(parts(s)), lambda t, s: early(t, s) * late(t)),
    "limited": (
        lambda s: jl.LimitedFailure(parts(s)[0], 0.25),
        lambda t, s: 1 - (1 - early(t, s)) / 4,
    ),
}


@pytest.mark.parametrize("name", CASES)
@pytest.mark.long
def test_every_kind_of_row_keeps_its_digits_and_gradient(name, x64):
    build, survival = CASES[name]
    lower = np.array([1e-9, 1.0, 55.0, 1e-9, 20.0, 90.0, 0.0, 20.0, 60.0])
    upper = np.array([1e-9, 1.0, 55.0, np.inf, np.inf, np.inf, 1e-7, 21.0, 60 + 1e-9])

    def exact(a, b, s):
        a, b = mp.mpf(a), mp.mpf(b)
        if a == b:
            return mp.log(-mp.diff(lambda t: survival(t, s), a))
        return mp.log(survival(a, s) - (survival(b, s) if b < np.inf else 0))

    def computed(scale):
        return jl.log_likelihood(build(scale), jl.Lifetimes(lower[:, None], upper[:, None]))

    values, slopes = jax.jit(lambda s: (computed(s), jax.jacrev(computed)(s)))(2.0)
    with mp.workdps(500):
        rows, h = list(zip(lower, upper, strict=True)), mp.mpf(10) ** -40
        assert_allclose(values, [float(exact(*row, mp.mpf(2))) for row in rows], rtol=1e-10)
        expected = [float((exact(*row, 2 + h) - exact(*row, 2 - h)) / (2 * h)) for row in rows]
        assert_allclose(slopes, expected, rtol=1e-9, atol=1e-30)
        hazard = float(exact(55.0, 55.0, 2) - exact(55.0, np.inf, 2))
    shares = np.array([1e-6, 0.2])
    found = jax.jit(lambda d: (d.cdf(d.icdf(shares)), d.log_hazard(55.0)))(build(2.0))
    assert_allclose(np.hstack(found), [*shares, hazard], rtol=1e-10)


def test_units_that_never_fail():
    draws = jl.LimitedFailure(jl.Weibull(1.0, 2.0), 0.25).sample(jax.random.key(0), (4000,))
    assert np.isinf(draws).mean() == pytest.approx(0.75, abs=0.02)


@pytest.mark.parametrize(
    "build",
    [
        lambda: jl.Mixture(parts(1.0), [0.5, 0.6]),
        lambda: jl.Mixture(parts(1.0), [1.0]),
        lambda: jl.LimitedFailure(parts(1.0)[0], 0),
        lambda: jl.CompetingRisks([]),
    ],
)
def test_bad_arguments(build):
    with pytest.raises(ValueError, match=r"weights|fraction|at least one"):
        build()


@pytest.mark.parametrize("weight", [0.0, 0.3, 1.0])
@pytest.mark.parametrize("name", ["log_prob", "log_survival", "log_cdf"])
@pytest.mark.long
def test_a_mixtures_derivatives_by_a_weight_hold_at_its_ends(name, weight, x64):
    parts, time = [jl.Exponential(1.0), jl.Exponential(0.25)], 2.0
    chances = {
        "log_prob": [np.exp(-2), np.exp(-0.5) / 4],
        "log_survival": [np.exp(-2), np.exp(-0.5)],
        "log_cdf": [1 - np.exp(-2), 1 - np.exp(-0.5)],
    }
    first, second = chances[name]
    slope = (first - second) / (weight * first + (1 - weight) * second)
    family = jl.Mixture.of(jl.Exponential, jl.Exponential)
    for mixture in lambda w: jl.Mixture(parts, [w, 1 - w]), lambda w: family(1.0, 0.25, w):

        def function(w, mixture=mixture):
            return getattr(mixture(w), name)(time)

        for derivative in jax.jacfwd, jax.jacrev:
            assert_allclose(derivative(function)(weight), slope, rtol=1e-12)
            assert_allclose(derivative(derivative(function))(weight), -(slope**2), rtol=1e-12)


@pytest.mark.parametrize(
    ("kind", "arguments"),
    [
        (jl.Mixture, (jl.Weibull, jl.Weibull)),
        (jl.Mixture, ([jl.Weibull, jl.Weibull], [0.5, 0.5])),
        (jl.CompetingRisks, ([jl.Weibull, jl.LogNormal],)),
        (jl.LimitedFailure, (jl.Weibull, 0.5)),
    ],
)
def test_families_in_place_of_distributions_are_pointed_to_of(kind, arguments):
    with pytest.raises(TypeError, match=rf"{kind.__name__}\.of"):
        kind(*arguments)
