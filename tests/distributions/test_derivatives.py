"""Two derivatives of every public function, in both modes, against differences in mpmath.

The variables are the parameters and one more, which multiplies each time and raises each share to
a power. All that is expected comes from the survival function alone.
"""

import functools
import itertools

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from numpyro.distributions import TruncatedDistribution

import jaxlife as jl
from jaxlife.runtime.effort import Effort
from tests.families import IDS, TABLE

pytestmark = [pytest.mark.long, pytest.mark.usefixtures("x64")]
OF_TIME = ["log_prob", "log_cdf", "log_survival", "log_hazard"]
OF_TIME += ["cdf", "survival", "hazard", "cumulative_hazard"]
SHARES = np.array([1e-9, 0.4, 1 - 1e-9])
NAMES = [f"{name} at {share}" for name in [*OF_TIME, "icdf"] for share in SHARES]
NAMES += ["mean", "variance", "entropy"]
SURVIVAL = {entry.family: entry.survival for entry in TABLE}
weibull, lognormal = SURVIVAL[jl.Weibull], SURVIVAL[jl.LogNormal]


def truncated(scale, concentration):
    return TruncatedDistribution(jl.Weibull(scale, concentration), high=30.0)


CASES = {name: (e.family, e.params, e.survival) for name, e in zip(IDS, TABLE, strict=True)} | {
    "GeneralizedGamma, q < 0": (
        jl.GeneralizedGamma,
        (1.0, 0.3, -0.6),
        lambda t, *params: 1 - SURVIVAL[jl.GeneralizedGamma](t, *params),
    ),
    "LogLogisticPoisson, rate < 0": (
        jl.LogLogisticPoisson,
        (3.0, 4.5, -6.0),
        SURVIVAL[jl.LogLogisticPoisson],
    ),
    "Mixture": (
        jl.Mixture.of(jl.Weibull, jl.LogNormal),
        (2.0, 1.5, 1.2, 0.5, 0.3),
        lambda t, s, b, m, d, w: w * weibull(t, s, b) + (1 - w) * lognormal(t, m, d),
    ),
    "CompetingRisks": (
        jl.CompetingRisks.of(jl.Exponential, jl.Weibull),
        (0.2, 3.0, 2.5),
        lambda t, r, s, b: mp.exp(-r * t) * weibull(t, s, b),
    ),
    "LimitedFailure": (
        jl.LimitedFailure.of(jl.Weibull),
        (3.0, 1.7, 0.8),
        lambda t, s, b, p: 1 - p + p * weibull(t, s, b),
    ),
    "Truncated": (
        truncated,
        (8.0, 3.0),
        lambda t, s, b: max(weibull(t, s, b) - weibull(30, s, b), 0) / (1 - weibull(30, s, b)),
    ),
}


@functools.cache
def compiled(family, size):
    def values(point, times, shares):
        life, factor = family(*point[:-1]), point[-1]
        found = [getattr(life, name)(factor * times) for name in OF_TIME]
        return jnp.hstack(
            [*found, life.icdf(shares**factor), life.mean, life.variance, life.entropy()]
        )

    def along(way, function):
        return lambda point: jax.jvp(function, (point,), (way,))

    def both(point, times, shares, first, second, chosen):
        function = functools.partial(values, times=times, shares=shares)
        (value, slope), (_, bend) = along(second, along(first, function))(point)
        gradient = jax.grad(lambda point: jnp.where(chosen > 0, function(point), 0.0).sum())
        slopes, pull_back = jax.vjp(gradient, point)
        return value, (slope, bend), (slopes @ first, pull_back(first)[0] @ second)

    point = np.ones(size)
    lowered = jax.jit(both).lower(point, SHARES, SHARES, point, point, np.ones(len(NAMES)))
    try:
        return lowered.compile(Effort.LEAST.options())
    except jax.errors.JaxRuntimeError:
        # Other versions of XLA lack some of those options.
        return lowered.compile({"xla_backend_optimization_level": 0})


def differences(function, point, first, second):
    """The value, the slope along one direction, and that slope's along another."""
    step = mp.mpf(10) ** -12

    def at(a, b):
        moved = (
            x + step * a * u + step * b * v for x, u, v in zip(point, first, second, strict=True)
        )
        return np.array(function(*moved))

    up_up, up_down, down_up, down_down = (at(a, b) for a in (1, -1) for b in (1, -1))
    slope = (up_up + up_down - down_up - down_down) / (4 * step)
    bend = (up_up - up_down - down_up + down_down) / (4 * step**2)
    return np.array([(up_up + down_down) / 2, slope, bend], float)


def tail_and_density(survival, time):
    step, tail = mp.mpf(10) ** -30 * abs(time), survival(time)
    return tail, (tail - survival(time + step)) / step


def quantile(survival, share, start):
    def miss(time):
        return mp.log((1 - survival(time)) / survival(time) * (1 - share) / share)

    return mp.findroot(miss, (start, start * (1 + 1e-8)), tol=1e-110)


def moments(survival, nodes):
    masses = [
        (t, density, density * w)
        for t, w in nodes
        if (density := tail_and_density(survival, t)[1]) > 0
    ]
    mean = sum(time * mass for time, _, mass in masses)
    variance = sum((time - mean) ** 2 * mass for time, _, mass in masses)
    return [mean, variance, -sum(mp.log(density) * mass for _, density, mass in masses)]


def double_exponential_rule(survival, median, whole_line):
    """Ages and weights, outward from the median until a tail holds nothing."""
    for way, first in (1, 0), (-1, 1):
        for count in itertools.count(first):
            u = mp.mpf(way * count) / 48
            offset, weight = mp.sinh(u) / 2, mp.cosh(u) / 96
            age = median + offset if whole_line else median * mp.exp(offset)
            yield age, weight if whole_line else age * weight
            if not 1e-70 < survival(age) < 1 - mp.mpf(1e-20):
                break


@pytest.mark.parametrize("name", CASES)
def test_two_derivatives_of_every_function(name):
    family, params, survival = CASES[name]
    point, cured = np.array([*params, 1.0]), name == "LimitedFailure"
    shares = np.array([1e-9, 0.4, 0.79]) if cured else SHARES
    ours = compiled(family, len(point))
    # Two directions that give every entry of the gradient and the Hessian a say.
    first, second = np.random.default_rng(0).uniform(0.5, 1.5, (2, len(point))) * point
    choices = np.eye(len(NAMES))
    # The quantiles only say where to look: each is then found afresh.
    times = np.array(ours(point, shares, shares, first, second, choices[0])[0][-6:-3])

    def origin(params):
        return params[-1] if family is jl.Weibull3 else 0

    def exact(*point):
        *params, factor = point
        rows = []
        for time, share in zip(map(mp.mpf, times), map(mp.mpf, shares), strict=True):
            tail, density = tail_and_density(lambda t: survival(t, *params), factor * time)
            logs = map(mp.log, (density, 1 - tail, tail, density / tail))
            root = quantile(lambda t: survival(t, *params), share**factor, time)
            rows.append([*logs, 1 - tail, tail, density / tail, -mp.log(tail), root])
        return [*np.transpose(rows).ravel(), *exact_moments(*params)]

    def exact_moments(*params):
        if cured:
            return [0] * 3  # Never compared.
        return moments(lambda t: survival(t, *params), [(origin(params) + a, w) for a, w in nodes])

    with mp.workdps(100):
        start, whole_line = origin(params), family in (jl.Normal, jl.SmallestExtremeValue)
        rule = double_exponential_rule(
            lambda a: survival(start + a, *map(mp.mpf, params)), times[1] - start, whole_line
        )
        nodes = [] if cured else list(rule)
        expected = differences(exact, *(list(map(mp.mpf, x)) for x in (point, first, second)))

    for place, label in enumerate(NAMES[:-3] if cured else NAMES):
        value, forward, reverse = ours(point, times, shares, first, second, choices[place])
        exact_value, slope, bend = expected[:, place]
        assert_allclose(
            [*(np.asarray(each)[place] for each in (value, *forward)), *reverse],
            [exact_value, slope, bend, slope, bend],
            rtol=1e-9,
            atol=1e-12 * np.abs(expected[:, place]).max(),
            err_msg=label,
        )
