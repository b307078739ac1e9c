"""Effective samples a second, compilation included, against NumPyro's own censored wrapper."""

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.diagnostics import effective_sample_size
from numpyro.infer import MCMC, NUTS

import jaxlife as jl
from benchmarks.timing import duration, markdown, once, require_agreement, start_afresh

UNITS = 20_000
COLUMNS = ["NumPyro, a second", "jaxlife, a second", "Ratio", "Target"]
PRIORS = {"scale": dist.LogNormal(0.0, 2.0), "concentration": dist.LogNormal(0.0, 1.0)}


def with_numpyro(model):
    with jax.enable_x64(True):
        mcmc = MCMC(
            NUTS(model),
            num_warmup=1000,
            num_samples=1000,
            num_chains=4,
            chain_method="sequential",
            progress_bar=False,
        )
        mcmc.run(jax.random.key(0))
        return jax.device_get(mcmc.get_samples(group_by_chain=True))


def rate(sample):
    start_afresh()
    seconds, draws = once(sample)
    return (
        min(effective_sample_size(d) for d in draws.values()) / seconds,
        seconds,
        [draws[name].mean() for name in sorted(draws)],
    )


def contest(name, sample, model, target):
    ours, theirs = rate(sample), rate(lambda: with_numpyro(model))
    require_agreement("NUTS", ours[2], theirs[2], 0.01)
    ratio = ours[0] / theirs[0]
    cells = [f"{each[0]:,.0f} in a run of {duration(each[1])}" for each in (theirs, ours)]
    return [name, *cells, f"{ratio:.1f}×", f"{target}×" + ("" if ratio >= target else ", missed")]


def row(name, life, limit, target):
    time, failed = np.minimum(life, limit), life <= limit

    def model():
        base = dist.Weibull(*(numpyro.sample(name, prior) for name, prior in PRIORS.items()))
        numpyro.sample("life", dist.RightCensoredDistribution(base, censored=~failed), obs=time)

    def ours():
        data = jl.Lifetimes.right_censored(time, failed=failed)
        return jl.posterior(jl.Weibull, data, PRIORS).draws

    return contest(name, ours, model, target)


def run():
    rng = np.random.default_rng(0)
    life = rng.weibull(2, UNITS)
    rows = [
        row("random", life, 1.5 * rng.weibull(1.5, UNITS), 6),
        row("95% Type I", life, np.sqrt(-np.log(0.95)), 20),
    ]
    return markdown(["Censoring", *COLUMNS], rows)
