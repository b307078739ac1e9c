import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import jaxlife as jl

N, LAW, SCIPY = 12, jl.Weibull3(2.0, 1.5, 1.0), stats.weibull_min(1.5, 1.0, 2.0)
REPLICATIONS = 20_000


def stopped(life, stop):
    return (life <= stop[:, None]).sum(axis=1), np.minimum(stop, life[:, -1])


def withdrawn(life, exits):
    return (life <= exits).sum(axis=1), np.minimum(life, exits).max(axis=1)


def progressive(life, rng, removals=(2, 0, 3, 0, 2)):
    life = rng.permuted(life, axis=1)
    for count in removals:
        last, first = life.min(axis=1), life.argmin(axis=1)
        life = life[np.arange(life.shape[1]) != first[:, None]].reshape(len(life), -1)[:, count:]
    return np.full(len(life), len(removals)), last


def inspected(life, times=(0.5, 2.0, 4.0, 6.0)):
    found = np.minimum(np.searchsorted(times, life[:, -1]), len(times) - 1)
    return (life <= times[-1]).sum(axis=1), np.array(times)[found]


# Each plan beside the same test acted out on sorted SciPy draws: (failures, duration).
PLANS = [
    (jl.Complete(N), lambda t, rng: stopped(t, t[:, -1])),
    (jl.TypeI(N, 5.0), lambda t, rng: stopped(t, np.full(len(t), 5.0))),
    (jl.TypeII(N, 8), lambda t, rng: stopped(t, t[:, 7])),
    (jl.TypeII(N, 8, left=2), lambda t, rng: stopped(t, t[:, 7])),
    (jl.Hybrid(N, 6, 2.5), lambda t, rng: stopped(t, np.minimum(t[:, 5], 2.5))),
    (jl.Hybrid(N, 10, 4.0, "last"), lambda t, rng: stopped(t, np.maximum(t[:, 9], 4.0))),
    (jl.Progressive([2, 0, 3, 0, 2]), progressive),
    (
        jl.RandomCensoring(N, jl.Exponential(2.0)),
        lambda t, rng: withdrawn(t, rng.exponential(0.5, t.shape)),
    ),
    (
        jl.RandomCensoring(N, dist.Uniform(0.0, 4.0)),
        lambda t, rng: withdrawn(t, rng.uniform(0, 4, t.shape)),
    ),
    (jl.Inspection(N, [0.5, 2.0, 4.0, 6.0]), lambda t, rng: inspected(t)),
]


def assert_mean(values, expected):
    assert abs(np.mean(values) - expected) <= 4 * stats.sem(values) + 1e-12


@pytest.mark.long
@pytest.mark.parametrize(("plan", "act_out"), PLANS, ids=[repr(plan)[:40] for plan, _ in PLANS])
def test_samples_failures_and_durations(plan, act_out):
    rng = np.random.default_rng(0)
    failures, durations = act_out(np.sort(SCIPY.rvs((REPLICATIONS, N), rng)), rng)
    assert_mean(failures, plan.expected_failures(LAW))
    assert_mean(durations, plan.expected_duration(LAW))
    batch = plan.sample(jax.random.key(0), LAW, REPLICATIONS)
    assert (batch.units == N).all()
    assert batch.plan == batch[3].plan == plan
    assert_mean(batch.failures, plan.expected_failures(LAW))
    last = np.where(batch.count > 0, np.where(batch.upper < np.inf, batch.upper, batch.lower), 0)
    assert stats.ks_2samp(last.max(axis=1), durations).pvalue > 1e-3


@pytest.mark.parametrize("plan", [plan for plan, _ in PLANS], ids=lambda plan: repr(plan)[:40])
@pytest.mark.long
def test_sampling_under_jit_and_vmap(plan, x64):
    def likelihood(key, plan, scale):
        return jl.log_likelihood(jl.Weibull(3.0, 2.0), plan.sample(key, jl.Weibull(scale, 2.0)))

    keys = jax.vmap(jax.random.fold_in, (None, 0))(jax.random.key(5), np.arange(2))
    traced = jax.jit(jax.vmap(likelihood, (0, None, None)))(keys, plan, 2.0)
    batch = plan.sample(jax.random.key(5), jl.Weibull(2.0, 2.0), 2)
    law = stats.weibull_min(2, scale=3)
    with np.errstate(divide="ignore"):
        mass = np.where(
            batch.lower == batch.upper,
            law.pdf(batch.lower),
            law.sf(batch.lower) - law.sf(batch.upper),
        )
    assert_allclose(traced, (batch.count * np.log(mass)).sum(axis=1), rtol=1e-10)


def test_durations_in_closed_form():
    law = jl.Exponential(0.5)
    for n, m in (1, 1), (30, 22), (10**6, 10), (10**6, 10**6):
        expected = 2 * (special.digamma(n + 1) - special.digamma(n - m + 1))
        assert jl.TypeII(n, m).expected_duration(law) == pytest.approx(expected, rel=1e-8)
    assert jl.Progressive([2, 0, 3]).expected_duration(law) == pytest.approx(
        2 * (1 / 8 + 1 / 5 + 1 / 4), rel=1e-10
    )
    assert jl.TypeI(1, 3.0).expected_duration(law) == pytest.approx(-2 * np.expm1(-1.5), rel=1e-10)
    assert jl.TypeI(5, 0.5).expected_duration(LAW) == 0.5
    heavy = jl.LogLogistic(1.0, 0.8)
    assert jl.Complete(5).expected_duration(heavy) == np.inf
    fourth = special.beta(4 + 1.25, 2 - 1.25) / special.beta(4, 2)
    assert jl.TypeII(5, 4).expected_duration(heavy) == pytest.approx(fourth, rel=1e-9)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: jl.Complete(0), "at least 1"),
        (lambda: jl.Complete(2.5), "whole number"),
        (lambda: jl.TypeI(5, -1.0), "positive, finite"),
        (lambda: jl.TypeI(5, np.nan), "positive, finite"),
        (lambda: jl.TypeII(5, 6), "cannot occur"),
        (lambda: jl.TypeII(5, 3, left=3), "none would be seen"),
        (lambda: jl.Progressive([]), "one whole number"),
        (lambda: jl.Progressive([1, -1]), "at least 0"),
        (lambda: jl.Hybrid(5, 2, 1.0, stop="both"), "first"),
        (lambda: jl.Inspection(5, [2, 1]), "ascending"),
        (lambda: jl.RandomCensoring(5, dist.Normal()), "negative times"),
        (lambda: jl.Complete(5).sample(0, jl.Weibull([1.0, 2.0], 1.0)), "scalars"),
        (lambda: jl.limiting_information(LAW, 0), "fraction"),
    ],
)
def test_impossible_plans(build, message):
    with pytest.raises(ValueError, match=message):
        build()


@pytest.mark.long
def test_durations_of_lives_that_level_off():
    early, late = stats.weibull_min(8, scale=1), stats.weibull_min(9, scale=50)
    mixed = jl.Mixture.of(jl.Weibull, jl.Weibull)(1.0, 8.0, 50.0, 9.0, 0.5)
    cured = jl.LimitedFailure.of(jl.Weibull)(1.0, 8.0, 0.5)

    def fewer(rank, life):
        return lambda t: stats.binom.cdf(
            rank - 1, 6, (early.cdf(t) + late.cdf(t) * (life is mixed)) / 2
        )

    def any_left(t):
        return 1 - (1 - (1 - early.cdf(t) / 2) * np.exp(-t / 3)) ** 6

    for plan, life, running, end in (
        (jl.TypeI(6, 9.0), cured, fewer(6, cured), 9.0),
        (jl.Hybrid(6, 3, 9.0), cured, fewer(3, cured), 9.0),
        (jl.TypeII(6, 3), mixed, fewer(3, mixed), 200.0),
        (jl.Progressive([0, 0, 3]), mixed, fewer(3, mixed), 200.0),
        (jl.UnifiedHybrid(6, 3, 9.0, 3), mixed, fewer(3, mixed), 200.0),
        (jl.RandomCensoring(6, dist.Exponential(1 / 3)), cured, any_left, 200.0),
    ):
        exact = integrate.quad(running, 0, end, points=[1, 2, min(end, 50)], limit=200)[0]
        assert plan.expected_duration(life) == pytest.approx(exact, 1e-6), plan


@pytest.mark.long
@pytest.mark.parametrize("end", [None, 1e200])
def test_one_unit_lasts_its_mean_life_however_long_the_tail(end):
    plan = jl.Complete(1) if end is None else jl.TypeI(1, end)
    lognormals = jl.Mixture.of(jl.LogNormal, jl.LogNormal)(0.0, 1.0, 2.0, 1.5, 0.5)
    weibulls = jl.Mixture.of(jl.Weibull, jl.Weibull)(1.0, 0.3, 5.0, 2.0, 0.5)
    for life, mean in (
        (lognormals, (np.exp(0.5) + np.exp(2 + 1.125)) / 2),
        (weibulls, (special.gamma(1 + 1 / 0.3) + 5 * special.gamma(1.5)) / 2),
    ):
        assert plan.expected_duration(life) == pytest.approx(mean, rel=1e-7)
