"""A NumPyro model with 2,000 parameters, against SciPy's L-BFGS-B."""

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from scipy import optimize

import jaxlife as jl
from benchmarks.timing import COLUMNS, markdown, measure, require_agreement, versus

GROUPS, UNITS = 1999, 10


def model(group, data):
    log_scales = numpyro.sample("log_scales", dist.Normal(7.0, 3.0).expand([GROUPS]))
    shape = numpyro.sample("shape", dist.LogNormal(0.5, 1.0))
    jl.observe("life", jl.Weibull(jnp.exp(log_scales)[group], shape), data)


def by_scipy(group, logs, failed):
    def depth(x):
        z = np.exp(x[-1]) * (logs - x[group])
        rest = np.exp(z) - failed
        slopes = -np.exp(x[-1]) * np.bincount(group, rest)
        value = np.exp(z).sum() - failed @ (x[-1] + z - logs)
        return value, np.append(slopes, rest @ z - failed.sum())

    start = np.append(np.full(GROUPS, 7.0), 0.0)
    return -optimize.minimize(depth, start, jac=True, method="L-BFGS-B", tol=1e-14).fun


def run():
    rng, group = np.random.default_rng(0), np.repeat(np.arange(GROUPS), UNITS)
    times = np.exp(rng.normal(7, 1, GROUPS))[group] * rng.weibull(2, len(group))
    failed = np.arange(len(group)) % UNITS < 7
    data = jl.Lifetimes.right_censored(times, failed=failed)
    theirs = measure(lambda: by_scipy(group, np.log(times), 1.0 * failed))
    ours = measure(lambda: jl.fit_model(model, group, data).log_likelihood)
    require_agreement("the maximum", ours.result, theirs.result, 1e-9)
    return markdown(COLUMNS, [versus("2,000 parameters", "SciPy", theirs, ours, None, noun="fits")])
