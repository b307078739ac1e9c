import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxlife as jl
from jaxlife.bayes.nuts import kinetic_energy

FANS = jl.datasets.fans()


def grid_weights(data, log_prior, scales, shapes):
    """The posterior mass on a grid that is even in both logs, from SciPy's Weibull."""
    scale, shape = np.meshgrid(np.geomspace(*scales, 500), np.geomspace(*shapes, 300))
    law, failed = stats.weibull_min(shape[..., None], scale=scale[..., None]), data.upper < np.inf
    density = (law.logpdf(data.lower[failed]) * data.count[failed]).sum(-1)
    density += (law.logsf(data.lower[~failed]) * data.count[~failed]).sum(-1)
    density += log_prior(scale, shape) + np.log(scale * shape)
    weight = np.exp(density - density.max())
    return scale, shape, weight / weight.sum()


def assert_matches_grid(post, scale, shape, weight):
    """The grid must put the stated shares below each median and limit."""
    life = scale * (-np.log(0.9)) ** (1 / shape)
    pairs = [(post.interval("scale", 0.8), scale), (post.interval("concentration", 0.8), shape)]
    pairs += [
        (post.quantile(0.1, 0.8), life),
        (post.reliability(3000, 0.8), np.exp(-((3000 / scale) ** shape))),
    ]
    for estimate, values in pairs:
        assert_allclose(
            [weight[values < x].sum() for x in estimate[:3]], [0.5, 0.1, 0.9], atol=0.03
        )


def default_prior(scale, shape):
    centre = stats.gmean(FANS.upper[FANS.upper < np.inf])
    return stats.lognorm.logpdf(scale, 10, scale=centre) + stats.lognorm.logpdf(
        shape, 1.5, scale=1.5
    )


@pytest.fixture(scope="module")
def post():
    return jl.posterior(jl.Weibull, FANS)


def test_default_posterior_matches_a_grid(post):
    assert_matches_grid(post, *grid_weights(FANS, default_prior, (3e3, 1e9), (0.1, 4)))
    assert post.draws["scale"].shape == (4, 1000)
    assert post.draws["scale"].dtype == np.float64
    checks = post.diagnostics
    assert (checks.divergences, checks.problems) == (0, [])
    assert max(checks.r_hat.values()) < 1.01
    assert min(checks.ess.values()) > 1000


def test_default_priors_scale_with_the_time_unit(post):
    other = jl.posterior(jl.Weibull, jl.Lifetimes(FANS.lower * 1e-9, FANS.upper * 1e-9))
    assert_allclose(
        np.array(other.quantile(0.1, 0.8)[:3]) * 1e9, post.quantile(0.1, 0.8)[:3], rtol=0.05
    )


def test_a_seed_repeats_its_draws_and_no_chain_gets_stuck(post):
    assert_allclose(jl.posterior(jl.Weibull, FANS).draws["scale"], post.draws["scale"], rtol=0)
    for seed in range(1, 5):
        assert jl.posterior(jl.Weibull, FANS, seed=seed).diagnostics.r_hat["scale"] < 1.01


def test_an_overflowing_momentum_has_infinite_energy(x64):
    inverse_mass, momentum = np.array([[1.0, -0.9], [-0.9, 1.0]]), np.array([1e200, 1e201])
    assert jax.jit(kinetic_energy)(inverse_mass, momentum) == np.inf


@pytest.mark.long
def test_priors_with_limits_and_on_a_b_life_match_a_grid():
    priors = {"concentration": dist.Uniform(1.0, 3.0), "B10": (1000, 4000)}

    def log_prior(scale, shape):
        life = scale * (-np.log(0.9)) ** (1 / shape)
        return stats.lognorm.logpdf(life, np.log(2) / 1.959964, scale=2000) + np.log(life / scale)

    post = jl.posterior(jl.Weibull, FANS, priors, draws=4000)
    assert_matches_grid(post, *grid_weights(FANS, log_prior, (3e3, 1e6), (1, 3)))


@pytest.mark.parametrize(
    ("priors", "error", "message"),
    [
        ({"shape": (1, 2)}, ValueError, "concentration"),
        ({"concentration": 2.0}, TypeError, "fixed="),
        ({"concentration": (3, 1)}, ValueError, "low < high"),
        ({"concentration": dist.Uniform(-2.0, -1.0)}, ValueError, "outside its range"),
        ({"B10": (1, 2), "scale": (1, 2)}, ValueError, "only one"),
        ({"B100": (1, 2)}, ValueError, "no B-life"),
    ],
)
def test_bad_priors(priors, error, message):
    with pytest.raises(error, match=message):
        jl.posterior(jl.Weibull, FANS, priors)
