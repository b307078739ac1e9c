"""The one table of families, each with SciPy's equivalent and its survival function in mpmath."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from numpyro.distributions import constraints
from scipy import stats

import jaxlife as jl


class Gompertz(jl.LifetimeDistribution):
    """A user's family: two log functions and nothing else."""

    arg_constraints = {"rate": constraints.positive, "growth": constraints.positive}

    def __init__(self, rate, growth):
        super().__init__(rate=rate, growth=growth)

    def _log_hazard(self, log_age):
        return jnp.log(self.rate) + self.growth * jnp.exp(log_age)

    def _log_cumulative_hazard(self, log_age):
        return jnp.log(self.rate / self.growth * jnp.expm1(self.growth * jnp.exp(log_age)))


class _PoissonMinimum(stats.rv_continuous):
    """Usman and Sadiq's equations 1 and 2, as printed."""

    def _pdf(self, x, shape, rate):
        return (
            rate
            * stats.fisk.pdf(x, shape)
            * np.exp(rate * stats.fisk.sf(x, shape))
            / np.expm1(rate)
        )

    def _cdf(self, x, shape, rate):
        return 1 - np.expm1(rate * stats.fisk.sf(x, shape)) / np.expm1(rate)

    def _argcheck(self, shape, rate):
        return shape > 0


def _powered(t, scale, shape, power):
    return 1 - (1 - mp.exp(-((t / scale) ** shape))) ** power


def _upper_gamma(shape, x):
    return mp.gammainc(shape, x, mp.inf, regularized=True)


def _gompertz(t, rate, growth):
    return mp.exp(-rate / growth * mp.expm1(growth * t))


def _first_passage(t, mean, shape):
    root = mp.sqrt(shape / t)
    return mp.ncdf(root * (1 - t / mean)) - mp.exp(2 * shape / mean) * mp.ncdf(
        -root * (1 + t / mean)
    )


class Entry(NamedTuple):
    family: Any
    params: tuple
    scipy: Any
    survival: Any

    @property
    def distribution(self):
        return self.family(*self.params)

    @property
    def start(self):
        """Of the support, or 0 on the whole line."""
        return max(self.scipy.support()[0], 0.0)

    @property
    def names(self):
        return list(self.family.arg_constraints)


TABLE = [
    Entry(jl.Exponential, (0.4,), stats.expon(scale=2.5), lambda t, r: mp.exp(-r * t)),
    Entry(
        jl.Rayleigh, (3.0,), stats.rayleigh(scale=3 / 2**0.5), lambda t, s: mp.exp(-((t / s) ** 2))
    ),
    Entry(
        jl.Weibull,
        (3.0, 1.7),
        stats.weibull_min(1.7, scale=3),
        lambda t, s, b: mp.exp(-((t / s) ** b)),
    ),
    Entry(
        jl.Weibull3,
        (2.0, 4.5, 0.5),
        stats.weibull_min(4.5, 0.5, 2),
        lambda t, s, b, m: mp.exp(-(((t - m) / s) ** b)),
    ),
    Entry(
        jl.LogNormal,
        (1.0, 0.6),
        stats.lognorm(0.6, scale=np.e),
        lambda t, m, s: mp.ncdf((m - mp.log(t)) / s),
    ),
    Entry(
        jl.LogLogistic, (3.0, 4.5), stats.fisk(4.5, scale=3), lambda t, s, b: 1 / (1 + (t / s) ** b)
    ),
    Entry(jl.ExponentiatedWeibull, (3.0, 2.5, 0.6), stats.exponweib(0.6, 2.5, scale=3), _powered),
    Entry(
        jl.ExponentiatedExponential,
        (1.5, 3.0),
        stats.exponweib(3, 1, scale=1.5),
        lambda t, s, a: _powered(t, s, 1, a),
    ),
    Entry(
        jl.BurrX, (3.0, 0.7), stats.exponweib(0.7, 2, scale=3), lambda t, s, a: _powered(t, s, 2, a)
    ),
    Entry(
        jl.LogLogisticPoisson,
        (3.0, 4.5, 2.0),
        _PoissonMinimum(a=0)(4.5, 2.0, scale=3),
        lambda t, s, b, r: mp.expm1(r / (1 + (t / s) ** b)) / mp.expm1(r),
    ),
    Entry(
        jl.Gamma,
        (2.5, 0.9),
        stats.gamma(2.5, scale=1 / 0.9),
        lambda t, k, r: _upper_gamma(k, r * t),
    ),
    Entry(
        jl.GeneralizedGamma,
        (1.0, 0.5, 0.5),
        stats.gengamma(4, 1, scale=np.e / 4),
        lambda t, m, s, q: _upper_gamma(q**-2, mp.exp(q * (mp.log(t) - m) / s) / q**2),
    ),
    Entry(jl.Gompertz, (0.1, 0.4), stats.gompertz(0.25, scale=2.5), _gompertz),
    Entry(jl.InverseGaussian, (3.0, 8.0), stats.invgauss(3 / 8, scale=8), _first_passage),
    Entry(
        jl.BirnbaumSaunders,
        (3.0, 0.6),
        stats.fatiguelife(0.6, scale=3),
        lambda t, s, a: mp.ncdf((mp.sqrt(s / t) - mp.sqrt(t / s)) / a),
    ),
    Entry(
        jl.Frechet,
        (2.0, 2.6),
        stats.invweibull(2.6, scale=2),
        lambda t, s, b: -mp.expm1(-((t / s) ** -b)),
    ),
    Entry(jl.Normal, (3.0, 0.8), stats.norm(3, 0.8), lambda t, m, s: mp.ncdf((m - t) / s)),
    Entry(
        jl.SmallestExtremeValue,
        (3.7, 0.6),
        stats.gumbel_l(3.7, 0.6),
        lambda t, m, s: mp.exp(-mp.exp((t - m) / s)),
    ),
    Entry(
        Gompertz,
        (0.1, 0.5),
        stats.gompertz(0.2, scale=2),
        _gompertz,
    ),
]
IDS = [*(entry.family.__name__ for entry in TABLE[:-1]), "own"]
#: These compile for long, so the quick tests leave most of their sweeps to the long ones.
_COSTLY = jl.Gamma, jl.GeneralizedGamma, jl.InverseGaussian, jl.BirnbaumSaunders, jl.Frechet
CASES = [
    pytest.param(entry, id=name, marks=[pytest.mark.long] * (entry.family in _COSTLY))
    for entry, name in zip(TABLE, IDS, strict=True)
]


class Thinning(jl.Plan):
    """One unit leaves at each of the first failures, and all at the end."""

    def __init__(self, n, end):
        self.n, self.end, self.times = n, end, [end]

    def at_failure(self, failures, running, passed):
        return int(failures <= 3)

    def at_time(self, failures, running, passed):
        return running
