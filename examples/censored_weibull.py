"""A censored Weibull model written by hand, fitted both ways."""

import numpyro
import numpyro.distributions as dist

import jaxlife as jl


def model(data):
    scale = numpyro.sample("scale", dist.LogNormal(10.0, 3.0))
    shape = numpyro.sample("shape", dist.LogNormal(0.0, 1.0))
    life = jl.Weibull(scale, shape)
    numpyro.deterministic("B10", life.icdf(0.1))
    jl.observe("life", life, data)


data = jl.datasets.fans()
comparison = jl.compare(jl.fit_model(model, data), jl.posterior(model, data))
print(comparison)
comparison.plot().figure.savefig("censored_weibull.png")
