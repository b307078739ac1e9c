"""Every kind of model, with true values and 200 rows of data from them."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from numpyro.distributions import constraints

import jaxlife as jl

ROWS = 200
KINDS = "right-censored", "intervals and late entry"


class Chen(jl.LifetimeDistribution):
    """A user's own family: two log functions, and no other hint."""

    arg_constraints = {"rate": constraints.positive, "shape": constraints.positive}

    def _log_hazard(self, log_age):
        power = self.shape * log_age
        return jnp.log(self.rate * self.shape) + power - log_age + jnp.exp(power)

    def _log_cumulative_hazard(self, log_age):
        return jnp.log(self.rate * jnp.expm1(jnp.exp(self.shape * log_age)))


class Entry(NamedTuple):
    model: Any
    truth: tuple
    #: The covariate of a regression, at which its lives are asked for.
    use: dict = {}


def _regression(family, *truth, **formulas):
    return Entry(jl.Regression(family, "x", **formulas), truth, {"x": 0.0})


def table():
    """By name. Each composite has well separated parts, so that it has a maximum."""
    weibulls, limited = (jl.Weibull, jl.Weibull), jl.LimitedFailure.of(jl.Weibull)
    modes = jl.CompetingRisks.of(seal=jl.Weibull, wear=jl.LogNormal)
    entries = [
        Entry(jl.Exponential, (0.01,)),
        Entry(jl.Rayleigh, (100.0,)),
        Entry(jl.Weibull, (100.0, 2.0)),
        Entry(jl.Weibull3, (100.0, 2.5, 50.0)),
        Entry(jl.ExponentiatedWeibull, (100.0, 1.5, 1.5)),
        Entry(jl.ExponentiatedExponential, (100.0, 2.0)),
        Entry(jl.BurrX, (100.0, 2.0)),
        Entry(jl.LogNormal, (4.0, 0.7)),
        Entry(jl.LogLogistic, (100.0, 3.0)),
        Entry(jl.LogLogisticPoisson, (100.0, 3.0, 2.0)),
        Entry(jl.Gamma, (3.0, 0.03)),
        Entry(jl.GeneralizedGamma, (4.0, 0.6, 0.5)),
        Entry(jl.Gompertz, (0.003, 0.02)),
        Entry(jl.InverseGaussian, (100.0, 300.0)),
        Entry(jl.BirnbaumSaunders, (100.0, 0.5)),
        Entry(jl.Frechet, (100.0, 3.0)),
        Entry(jl.Normal, (100.0, 15.0)),
        Entry(jl.SmallestExtremeValue, (100.0, 8.0)),
        Entry(Chen, (0.02, 0.3)),
        Entry(limited, (100.0, 3.0, 0.6)),
        Entry(jl.Mixture.of(*weibulls), (20.0, 2.0, 150.0, 5.0, 0.35)),
        Entry(jl.Mixture.of(jl.Gamma, jl.LogNormal), (3.0, 0.2, 5.0, 0.25, 0.35)),
        Entry(jl.CompetingRisks.of(*weibulls), (200.0, 0.9, 100.0, 7.0)),
        Entry(modes, (150.0, 1.2, 4.6, 0.4)),
        _regression(jl.Weibull, 4.0, -0.5, 2.0),
        _regression(jl.LogNormal, 4.0, -0.5, 0.7),
        _regression(jl.GeneralizedGamma, 4.0, -0.5, 0.6, 0.5),
        _regression(limited, 4.0, -0.3, 3.0, 0.4, 0.5, fraction="x"),
        _regression(modes, 5.0, -0.3, 1.2, 4.6, -0.5, 0.4),
    ]
    return {entry.model.__name__: entry for entry in entries}


def columns(entry, kind, seed=0):
    """The arguments of ``Lifetimes``. About a quarter of the units survive."""
    rng, x = np.random.default_rng(seed), np.resize([0.0, 1.0, 2.0], 2 * ROWS)
    if entry.use:
        names = entry.model.equations(jl.Lifetimes.complete(x + 1, covariates={"x": x}).covariates)
        law = entry.model(dict(zip(names.names, entry.truth, strict=True))).at(x=x)
    else:
        law = entry.model(**dict(zip(entry.model._names(), entry.truth, strict=True)))
    recorded = "seal" in entry.model.__name__
    parts = law.components if recorded else [law]
    lives = np.array([part.icdf(rng.random(2 * ROWS)) for part in parts], float)
    life, mode = lives.min(axis=0), np.array(["seal", "wear"], object)[lives.argmin(axis=0)]
    early, typical, late = np.quantile(life[life < np.inf], [0.2, 0.5, 0.95])
    limit, entered = rng.uniform(typical, 1.5 * late, 2 * ROWS), np.zeros(2 * ROWS)
    lower, upper = np.minimum(life, limit), np.where(life <= limit, life, np.inf)
    if kind != KINDS[0]:
        entered = rng.uniform(0, early, 2 * ROWS) * (rng.random(2 * ROWS) < 0.3)
        step = (late - early) / 12
        failed = upper < np.inf
        lower = np.where(failed, np.maximum(np.floor(lower / step) * step, entered), lower)
        upper = np.ceil(upper / step) * step
    seen = np.flatnonzero(life > entered)[:ROWS]
    found = {"lower": lower[seen], "upper": upper[seen]}
    found |= {"entry": entered[seen]} if entered.any() else {}
    found |= {"covariates": {"x": x[seen]}} if entry.use else {}
    return found | ({"mode": np.where(upper < np.inf, mode, None)[seen]} if recorded else {})
