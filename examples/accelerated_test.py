"""Motor insulation tested at 150 to 220 °C, extrapolated to 130 °C by the Arrhenius law."""

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist

import jaxlife as jl


def model(data, celsius):
    intercept = numpyro.sample("intercept", dist.Normal(0.0, 30.0))
    energy = numpyro.sample("activation_energy", dist.Normal(0.7, 1.0))  # in eV
    shape = numpyro.sample("shape", dist.LogNormal(0.5, 1.0))

    def life(celsius):
        return jl.Weibull(jnp.exp(intercept + energy * 11605 / (celsius + 273.15)), shape)

    jl.observe("life", life(celsius), data)
    numpyro.deterministic("B10 at 130 °C", life(130.0).icdf(0.1))


data, celsius = jl.datasets.motors()
print(jl.compare(jl.fit_model(model, data, celsius), jl.posterior(model, data, celsius)))
