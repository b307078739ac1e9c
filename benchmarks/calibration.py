"""Simulation-based calibration: true values drawn from the prior must rank uniformly."""

import warnings

import numpy as np
import numpyro.distributions as dist
from scipy import stats

import jaxlife as jl
from benchmarks.timing import markdown

PRIORS = {"scale": (0.0, 0.7), "concentration": (0.5, 0.5), "power": (0.0, 0.5)}


def ranks(family, plan, replications, **settings):
    """For each parameter, the share of draws below the truth in each replication."""
    rng, names = np.random.default_rng(0), list(family.arg_constraints)
    priors, found = {name: dist.LogNormal(*PRIORS[name]) for name in names}, []
    with warnings.catch_warnings():
        # Short chains and tests with no failure are part of the experiment.
        warnings.simplefilter("ignore", jl.AccuracyWarning)
        for seed in range(replications):
            truth = {name: rng.lognormal(*PRIORS[name]) for name in names}
            post = jl.posterior(
                family, plan.sample(seed, family(**truth)), priors, seed, **settings
            )
            found.append([np.mean(post.draws[name] < truth[name]) for name in names])
    return dict(zip(names, np.transpose(found), strict=True))


def run():
    rows = []
    for family, plan in (
        (jl.Weibull, jl.TypeI(20, 0.5)),
        (jl.ExponentiatedWeibull, jl.TypeII(30, 15)),
    ):
        for name, shares in ranks(family, plan, 400, chains=1, warmup=500, draws=500).items():
            inside = np.mean(np.abs(shares - 0.5) < 0.45)
            p_value = stats.kstest(shares, "uniform").pvalue
            rows.append([f"`{family.__name__}`, `{plan}`", name, f"{inside:.1%}", f"{p_value:.2f}"])
    return markdown(
        ["Family and plan", "Parameter", "Inside the 90% limits", "p-value of uniform ranks"], rows
    )
