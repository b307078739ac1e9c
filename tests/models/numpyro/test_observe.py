"""``observe`` and ``Censored`` inside users' own NumPyro models."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpy.testing import assert_allclose
from numpyro.infer import MCMC, NUTS, SVI, Predictive, Trace_ELBO, autoguide
from numpyro.infer.util import log_density
from scipy import stats

import jaxlife as jl

# Twenty failures and a far survivor, where a clipped survival function moves the peak; and a
# survivor at time 0. Each row has its own multiple of the scale.
STRETCH = np.linspace(0.5, 2.0, 22)
TIME = np.array([1.0] * 20 + [10.0, 0.0]) * STRETCH
FAILED = np.arange(22) < 20
# With shape 2, scale**-2 has a conjugate gamma prior.
EXACT = stats.gamma(1 + 20, scale=1 / (1 + 120))


def row_distribution():
    return jl.Weibull(STRETCH.copy() * numpyro.sample("rate", dist.Gamma(1.0, 1.0)) ** -0.5, 2.0)


def with_observe():
    distribution = row_distribution()
    with numpyro.plate("units", 22):
        jl.observe("life", distribution, jl.Lifetimes.right_censored(TIME, failed=FAILED))


def with_censored():
    limits = np.where(FAILED, np.inf, TIME)
    numpyro.sample("life", jl.Censored(row_distribution(), upper=limits), obs=TIME.copy())


@pytest.mark.long
@pytest.mark.parametrize("model", [with_observe, with_censored])
@pytest.mark.parametrize("wide", [False, True], ids=["float32", "float64"])
def test_nuts_and_svi_find_the_conjugate_posterior(model, wide):
    with jax.enable_x64(wide):
        mcmc = MCMC(NUTS(model), num_warmup=300, num_samples=2000, progress_bar=False)
        mcmc.run(jax.random.key(0))
        draws = np.asarray(mcmc.get_samples()["rate"])
        guide = autoguide.AutoNormal(model)
        svi = SVI(model, guide, numpyro.optim.Adam(0.02), Trace_ELBO(num_particles=16))
        median = guide.median(svi.run(jax.random.key(0), 800, progress_bar=False).params)["rate"]
    assert draws.dtype == (np.float64 if wide else np.float32)
    assert_allclose([draws.mean(), draws.std()], [EXACT.mean(), EXACT.std()], rtol=0.08)
    assert float(median) == pytest.approx(EXACT.median(), rel=0.08)


def test_observe_takes_every_kind_of_row_as_a_traced_argument(x64):
    data = jl.Lifetimes([2, 3, 0, 1], [2, np.inf, 1.5, 4], count=[2, 3, 1, 4], entry=[0, 1, 0, 0])
    scales = np.array([1.0, 2.0, 3.0, 4.0])
    law = [stats.weibull_min(1.5, scale=scale) for scale in scales]
    expected = 2 * law[0].logpdf(2) + 3 * (law[1].logsf(3) - law[1].logsf(1))
    expected += law[2].logcdf(1.5) + 4 * np.log(law[3].cdf(4) - law[3].cdf(1))

    def model(data):
        jl.observe("life", jl.Weibull(scales, 1.5), data)

    assert jax.jit(lambda d: log_density(model, (d,), {}, {})[0])(data) == pytest.approx(expected)


def test_observe_without_data_draws_lifetimes():
    predictive = Predictive(lambda: jl.observe("life", jl.Exponential(2.0), None), num_samples=2000)
    draws = np.asarray(predictive(jax.random.key(0))["life"])
    assert stats.kstest(draws, stats.expon(scale=0.5).cdf).pvalue > 0.01


def test_censored_draws_put_the_tail_mass_on_the_limits():
    censored, law = jl.Censored(jl.Weibull(1.0, 2.0), 0.3, 1.1), stats.weibull_min(2)
    draws = np.asarray(censored.sample(jax.random.key(0), (20000,)))
    shares = [np.mean(draws == np.float32(limit)) for limit in (0.3, 1.1)]
    assert_allclose(shares, [law.cdf(0.3), law.sf(1.1)], atol=0.01)
    values = jnp.array([0.3, 0.5, 1.1 - 1e-6, 1.1])
    expected = [law.logcdf(0.3), law.logpdf(0.5), law.logpdf(1.1), law.logsf(1.1)]
    assert_allclose(censored.log_prob(values), expected, rtol=1e-5)
    with pytest.warns(UserWarning, match="Out-of-support"):
        assert censored.log_prob(2.0) == -np.inf
    with pytest.raises(ValueError, match="lower <= upper"):
        jl.Censored(jl.Weibull(1.0, 2.0), 2.0, 1.0)
