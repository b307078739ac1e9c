"""A Weibull regression on five covariates, from a data frame."""

import subprocess
import sys
import warnings

import jax.numpy as jnp
import lifelines
import numpy as np
import numpyro
import numpyro.distributions as dist

import jaxlife as jl
from benchmarks import nuts, peers
from benchmarks.regression_data import FORMULA, NAMES, fit_of, frame_of
from benchmarks.timing import COLUMNS, markdown, measure, require_agreement, versus

PEAK_MEMORY = """
from benchmarks.regression_data import fit_of, frame_of
fit_of(frame_of(10**6))
print(next(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM")))
"""


def with_lifelines(frame):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found = lifelines.WeibullAFTFitter().fit(frame, "time", "failed").params_
    return [*found["lambda_"][["Intercept", *NAMES]], np.exp(found["rho_"].iloc[0])]


def fit_rows(n, target):
    frame = frame_of(n)
    ours, rivals = measure(lambda: fit_of(frame)), {"survreg": peers.survreg_on(frame, FORMULA)}
    if n <= 1000:
        rivals["lifelines"] = measure(lambda: with_lifelines(frame))
    for name, theirs in rivals.items():
        if theirs:
            require_agreement(name, ours.result, theirs.result, 1e-3)
            goal = target if name == "survreg" else None
            yield versus(f"Fit, n = {n:,}", name, theirs, ours, goal, noun="fits")


def nuts_row(n):
    frame = frame_of(n)
    priors = dict.fromkeys(["intercept", *NAMES], dist.Normal(0.0, 10.0))
    priors["concentration"] = dist.LogNormal(0.0, 1.0)
    matrix = np.column_stack([np.ones(n), frame[NAMES]])
    time, failed = frame.time.to_numpy(), frame.failed.to_numpy()

    def model():
        *slopes, shape = (numpyro.sample(name, prior) for name, prior in priors.items())
        scale = jnp.exp(matrix @ jnp.stack(slopes))
        life = dist.RightCensoredDistribution(dist.Weibull(scale, shape), censored=~failed)
        numpyro.sample("life", life, obs=time)

    def ours():
        data = jl.Lifetimes.right_censored(time, failed=failed, covariates=frame[NAMES])
        return jl.posterior(jl.Regression(jl.Weibull, FORMULA), data, priors).draws

    return nuts.contest(f"NUTS, n = {n:,}", ours, model, 5)


def run():
    fits = markdown(COLUMNS, [*fit_rows(1000, 3), *fit_rows(10**6, 10)])
    peak = int(subprocess.check_output([sys.executable, "-c", PEAK_MEMORY])) * 1024 / 1e9
    memory = f"The process that fits a million rows peaks at {peak:.2f} GB."
    return "\n\n".join([fits, memory, markdown(["Work", *nuts.COLUMNS], [nuts_row(1000)])])
