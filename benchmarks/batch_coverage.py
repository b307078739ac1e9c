"""How often each one-sided 95% bound holds the B10 life of a new batch.

The posterior's chance below the truth is found by importance sampling of the density that NUTS is
given, which takes a hundredth of the time.
"""

import os
import warnings

import jax
import jax.numpy as jnp
import numpy as np
from scipy import special, stats

import jaxlife as jl
from benchmarks.batches import batches
from benchmarks.timing import markdown
from jaxlife.bayes.batch_density import density_of
from jaxlife.bayes.priors.resolved import resolve
from jaxlife.runtime.effort import Effort
from jaxlife.runtime.precision import float64_scope

MODEL = jl.Regression(jl.Weibull, "x + (1 | batch)")
TESTS, DRAWS, ROUNDS = int(os.environ.get("TESTS", 500)), 400, 3


def _at_points(density, life, time, points):
    def at(point):
        return density.log_density(point), density.values(point)

    heights, values = jax.lax.map(at, points)
    return jnp.nan_to_num(heights, nan=-np.inf), life(values.T).cdf(time) > 0.1


at_points = jax.jit(_at_points, compiler_options=Effort.TUNED.options())


def chance_below(fit, truth, rng):
    """Each round's proposal has the moments that the last one found."""
    model = fit.maximum.model
    density, life = density_of(model, resolve(model, None)), fit.at(x=0.0).scenario.life()
    centre, spread = np.array(fit.maximum.peak.point), 2 * fit.maximum.point_covariance
    centre[-1], spread[-1], spread[:, -1], spread[-1, -1] = 1.5, 0.0, 0.0, 3.0
    for _ in range(ROUNDS):
        proposal = stats.multivariate_t(centre, spread, df=4)
        points = proposal.rvs(DRAWS, rng)
        with float64_scope():
            heights, below = map(np.asarray, at_points(density, life, truth, points))
        weights = special.softmax(heights - proposal.logpdf(points))
        centre = weights @ points
        spread = (spread + 3 * np.cov(points.T, aweights=weights, ddof=0)) / 4
    return weights @ below


def row(count, sd):
    law = MODEL({"intercept": 0.0, "x": -0.5, "concentration": 2.0, "sd(batch)": sd})
    truth, rng, held = float(law.at(x=0.0).icdf(0.1)), np.random.default_rng(0), []
    for seed in range(TESTS):
        fit = jl.fit(MODEL, batches(count, 6, sd, seed))
        found, chance = fit.at(x=0.0).quantile(0.1, 0.9), chance_below(fit, truth, rng)
        held.append([found.lower <= truth, truth <= found.upper, chance > 0.05, chance < 0.95])
    figures = [count, sd, *(f"{100 * share:.1f}" for share in np.mean(held, axis=0))]
    print(figures, flush=True)
    return figures


def run():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jl.AccuracyWarning)
        rows = [row(count, sd) for count in (5, 10, 30) for sd in (0.15, 0.5)]
    sides = [f"{way}, {side}" for way in ("MLE", "Posterior") for side in ("lower", "upper")]
    error = 100 * np.sqrt(0.95 * 0.05 / TESTS)
    table = markdown(["Batches", "sd", *sides], rows)
    return (
        f"{table}\n\nEach figure is a percentage of {TESTS:,} tests, with an error of {error:.1f}."
    )
