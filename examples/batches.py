"""Batches whose scales vary about a common value. The data are simulated."""

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

import jaxlife as jl

rng = np.random.default_rng(1)
batch = np.repeat(np.arange(6), 15)
true_scales = 1000 * np.exp(0.3 * rng.standard_normal(6))
lives = true_scales[batch] * rng.weibull(2.5, len(batch))
data = jl.Lifetimes.right_censored(np.minimum(lives, 900), failed=lives <= 900)


def model(data, batch):
    typical = numpyro.sample("typical_scale", dist.LogNormal(7.0, 2.0))
    spread = numpyro.sample("batch_spread", dist.HalfNormal(0.5))
    shape = numpyro.sample("shape", dist.LogNormal(0.5, 1.0))
    with numpyro.plate("batches", 6):
        offset = numpyro.sample("offset", dist.Normal())
    scale = numpyro.deterministic("scale", typical * jnp.exp(spread * offset))
    jl.observe("life", jl.Weibull(scale[batch], shape), data)


print(jl.posterior(model, data, batch))
print("True scales:", true_scales.round())
