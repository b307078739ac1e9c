"""What every family promises, run over the one table."""

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import numpyro
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxlife as jl
from tests.families import CASES

pytestmark = pytest.mark.usefixtures("x64")
every_family = pytest.mark.parametrize("entry", CASES)
SHARES = np.array([1e-4, 0.05, 0.5, 0.9, 0.9999])
FUNCTIONS = ["log_prob", "log_cdf", "log_survival", "log_hazard"]
FUNCTIONS += ["cdf", "survival", "hazard", "cumulative_hazard"]


@jax.jit
def functions(distribution, times):
    return [getattr(distribution, name)(times) for name in FUNCTIONS]


@every_family
def test_values_are_scipys(entry):
    law = entry.scipy
    t = law.ppf(SHARES)
    hazard = law.pdf(t) / law.sf(t)
    expected = [law.logpdf(t), law.logcdf(t), law.logsf(t), np.log(hazard)]
    expected += [law.cdf(t), law.sf(t), hazard, -law.logsf(t)]
    assert_allclose(functions(entry.distribution, t), expected, rtol=1e-10)


@every_family
def test_values_outside_the_support(entry):
    law, t = entry.scipy, np.array([-1.0, 0.0, np.inf, np.nan, entry.scipy.support()[0]])
    log_prob, _, _, _, cdf, survival, *_ = functions(entry.distribution, t)
    below, start = (
        [0, 0],
        {jl.Exponential: np.log(0.4), jl.Gompertz: np.log(0.1)}.get(entry.family, -np.inf),
    )
    at_zero = start
    if t[-1] == -np.inf:
        below, at_zero = law.cdf(t[:2]), law.logpdf(0.0)
    assert_allclose(cdf, [*below, 1, np.nan, 0])
    assert_allclose(survival, [*np.subtract(1, below), 0, np.nan, 1])
    assert_allclose(log_prob, [law.logpdf(-1.0), at_zero, -np.inf, np.nan, start])


@every_family
@pytest.mark.long
def test_quantiles_moments_and_draws(entry):
    shares = np.array([1e-200, 1e-12, 0.3, 0.9, 1 - 1e-12])[entry.family is jl.Weibull3 and 1 :]

    @jax.jit
    def compute(d):
        times = d.icdf(jnp.concatenate([shares, jnp.array([0.0, 1.0, 1.5])]))
        draws = d.sample(jax.random.key(1), (4000,))
        return d.log_cdf(times[:-3]), times[-3:], d.mean, d.variance, draws, d.entropy()

    log_shares, ends, mean, variance, draws, entropy = compute(entry.distribution)
    assert_allclose(log_shares, np.log(shares), rtol=1e-9)
    assert_allclose(ends, [*entry.scipy.support(), np.nan])
    assert_allclose([mean, variance], entry.scipy.stats("mv"), rtol=1e-7)
    assert entropy == pytest.approx(entry.scipy.entropy(), rel=1e-7)
    assert stats.kstest(np.asarray(draws), entry.scipy.cdf).pvalue > 0.01


@every_family
@pytest.mark.long
def test_gradients_under_vmap_and_of_draws(entry):
    times, size = entry.scipy.ppf(SHARES), len(entry.params)

    @jax.jit
    def compute(vector):
        slopes = jax.vmap(jax.grad(lambda v, t: entry.family(*v).log_survival(t)), (None, 0))

        def draw(v):
            return entry.family(*v).sample(jax.random.key(0))

        # A reparameterised draw keeps its place in the distribution as the parameters move.
        return slopes(vector, times), jax.grad(lambda v: entry.family(*v).cdf(draw(v)))(vector)

    slopes, drift = compute(np.array(entry.params))
    with mp.workdps(40):
        expected = [
            [
                mp.diff(lambda *p, t=t: mp.log(entry.survival(mp.mpf(t), *p)), entry.params, order)
                for order in np.eye(size, dtype=int).tolist()
            ]
            for t in times
        ]
    assert_allclose(slopes, np.array(expected, float), rtol=1e-9, atol=1e-15)
    assert_allclose(drift, 0, atol=1e-12)
    assert entry.distribution.has_rsample


@every_family
@pytest.mark.long
def test_broadcasting_pytrees_plates_and_expand(entry):
    first, *rest = entry.params
    batch = entry.family(np.full((2, 1), first), *(np.full(3, value) for value in rest))
    shape = (2, 3) if rest else (2, 1)
    assert batch.batch_shape == shape
    leaves, structure = jax.tree.flatten(batch)
    rebuilt = jax.tree.unflatten(structure, leaves)
    assert (type(rebuilt), rebuilt.batch_shape) == (entry.family, shape)

    def model():
        with numpyro.plate("units", 4):
            return numpyro.sample("t", entry.distribution)

    @jax.jit
    def compute(d):
        expanded = d.expand((5, 2, 3))
        return expanded.log_survival(2.0), numpyro.handlers.seed(model, 0)()

    log_survival, draws = compute(rebuilt)
    assert_allclose(log_survival, np.full((5, 2, 3), entry.scipy.logsf(2.0)), strict=True)
    assert len(set(draws.tolist())) == 4
    shapes = jax.eval_shape(
        lambda d: (d.sample(jax.random.key(0), (7,)), d.mean, d.variance), batch
    )
    assert [each.shape for each in shapes] == [(7, *shape), shape, shape]


@pytest.mark.long
@pytest.mark.parametrize(
    ("larger", "smaller"),
    [
        (jl.ExponentiatedWeibull(3.0, 1.7, 1.0), jl.Weibull(3.0, 1.7)),
        (jl.ExponentiatedWeibull(1.5, 1.0, 3.0), jl.ExponentiatedExponential(1.5, 3.0)),
        (jl.ExponentiatedWeibull(3.0, 2.0, 0.7), jl.BurrX(3.0, 0.7)),
        (jl.ExponentiatedExponential(2.5, 1.0), jl.Exponential(0.4)),
        (jl.BurrX(3.0, 1.0), jl.Rayleigh(3.0)),
        (jl.Weibull3(3.0, 1.7, 0.0), jl.Weibull(3.0, 1.7)),
        (jl.Weibull(3.0, 2.0), jl.Rayleigh(3.0)),
        (jl.Weibull(2.5, 1.0), jl.Exponential(0.4)),
        (jl.Gamma(1.0, 0.4), jl.Exponential(0.4)),
        (jl.Gompertz(0.4, 0.0), jl.Exponential(0.4)),
        (jl.GeneralizedGamma(1.0, 0.6, 0.0), jl.LogNormal(1.0, 0.6)),
        (jl.GeneralizedGamma(1.0, 0.5, 1.0), jl.Weibull(np.e, 2.0)),
        (jl.GeneralizedGamma(0.0, 2.0, -1.0), jl.Frechet(1.0, 0.5)),
        (jl.LogLogisticPoisson(3.0, 4.5, 0.0), jl.LogLogistic(3.0, 4.5)),
    ],
    ids=repr,
)
def test_a_larger_family_reduces_to_the_smaller(larger, smaller):
    times = np.array([0.0, 1e-9, 0.7, 4.0, 40.0])
    assert_allclose(functions(larger, times), functions(smaller, times), rtol=1e-12)


def test_moments_that_do_not_exist_are_infinite():
    shapes = np.array([0.7, 1.0, 1.05, 2.0, 2.05])
    moments = jax.jit(lambda d: (d.mean, d.variance))
    mean = np.where(shapes > 1, stats.fisk.mean(shapes), np.inf)
    variance = np.where(shapes > 2, stats.fisk.var(shapes), np.inf)
    for distribution in jl.LogLogistic(1.0, shapes), jl.LogLogisticPoisson(1.0, shapes, 0.0):
        assert_allclose(moments(distribution), [mean, variance], rtol=1e-9)


def test_constructors_keep_float64_and_refuse_bad_values():
    with jax.enable_x64(False):
        assert jl.Weibull(0.1, [1 / 3]).concentration[0] == 1 / 3
        assert jl.Weibull(0.1, [1 / 3]).scale[0] == 0.1
    with pytest.raises(ValueError, match="invalid scale"):
        jl.Weibull(-1.0, 2.0)


def test_a_family_without_log_functions_is_refused():
    class Empty(jl.LifetimeDistribution):
        arg_constraints = {"scale": numpyro.distributions.constraints.positive}

    for use in lambda: Empty(scale=1.0), lambda: jl.fit(Empty, jl.datasets.fans()):
        with pytest.raises(TypeError, match="Empty must define _log_hazard or _log_prob"):
            use()
