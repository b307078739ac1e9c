"""Priors on single sites: the defaults, and the ways to state your own."""

import inspect
import math
import re
from collections.abc import Mapping, Sequence
from typing import TypeAlias

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from numpyro.distributions import Distribution
from scipy.special import betaincinv, expit, logit, ndtri

from jaxlife.display.tables import number
from jaxlife.distributions.checks import require_names
from jaxlife.distributions.interface import Structure, ends_of
from jaxlife.models.lifetime import LifetimeModel
from jaxlife.runtime.arrays import Array, Floats
from jaxlife.runtime.precision import as_floats

#: A distribution, or a range that holds 95% of one's belief.
Stated: TypeAlias = Distribution | Sequence[float]
#: What a user gives as ``priors``: some by name, or "jeffreys".
Priors: TypeAlias = Mapping[str, Stated] | str | None

_RANGE_Z = float(ndtri(0.975))
_STORED_AS = {"base_distribution": "base_dist", "base_gamma": "base_dist"}
_DESCRIBED = (
    Distribution,
    dist.transforms.Transform,
    list,
    tuple,
    int,
    float,
    np.ndarray,
    np.generic,
    Array,
)
_B_LIFE = re.compile(r"B(\d+\.?\d*|\.\d+)")


def b_life_share(name: str) -> float | None:
    """0.1 for "B10", and ``None`` for a name that is no B-life."""
    match = _B_LIFE.fullmatch(name)
    if match and not 0 < float(match[1]) < 100:
        raise ValueError(f"{name} is no B-life: the percentage must lie between 0 and 100")
    return float(match[1]) / 100 if match else None


def resolve_priors(model: LifetimeModel, given: Mapping[str, Stated]) -> dict[str, Distribution]:
    """In the order of the sites: each parameter's prior, and those stated for coefficients.

    Where there is no formula, a B-life's may take the place of the scale's.
    """
    family, parameterization = model.family, model.likelihood.parameterization
    lives = [n for n in given if model.identically_distributed and b_life_share(n) is not None]
    owner = family.__name__ if model.identically_distributed else "the regression"
    require_names(owner, model.sites, (name for name in given if name not in lives))
    scale = Structure(family).scale
    if lives and scale is None:
        raise ValueError(
            f"{family.__name__} has no one scale for a prior on a B-life to stand in for"
        )
    if lives and (len(lives) > 1 or scale in given or scale not in model.sites):
        raise ValueError(
            f"a prior on a B-life stands in for the prior on a free scale, so give only one of "
            f"{', '.join([*lives, str(scale)])}"
        )
    priors = {}
    for name, site in model.sites.items():
        if lives and name == scale:
            priors[lives[0]] = stated_prior(lives[0], given[lives[0]], (0.0, math.inf))
        elif name in given:
            priors[name] = stated_prior(name, given[name], site.ends)
        elif name in parameterization.free:
            priors[name] = model.default_prior(name)
    return priors


def stated_prior(name: str, prior: Stated, ends: tuple[float, float]) -> Distribution:
    if isinstance(prior, Distribution):
        if prior.shape() or prior.is_discrete:
            raise ValueError(f"the prior on {name} must be one continuous, scalar distribution")
        low, high = ends_of(prior.support)
        if high <= ends[0] or low >= ends[1]:
            raise ValueError(f"the prior on {name} allows only values outside its range {ends}")
        return prior
    if np.shape(prior) != (2,) or isinstance(prior, str):
        raise TypeError(
            f"the prior on {name} must be a NumPyro distribution or a (low, high) range, "
            f"not {prior!r}; to hold it at one value use fixed="
        )
    low, high = as_floats(prior, f"the range for {name}").tolist()
    if not ends[0] < low < high < ends[1]:
        raise ValueError(f"the range for {name} needs {ends[0]:g} < low < high < {ends[1]:g}")
    if ends == (0.0, 1.0):
        return _beta_between(low, high)
    if ends[0] < 0:
        return dist.Normal((low + high) / 2, (high - low) / (2 * _RANGE_Z))
    return dist.LogNormal(math.log(low * high) / 2, math.log(high / low) / (2 * _RANGE_Z))


def _beta_between(low: float, high: float) -> Distribution:
    """The beta distribution that leaves 2.5% below and above a range."""
    from scipy.optimize import least_squares

    def misses(logs: Floats) -> Floats:
        return logit(betaincinv(*np.exp(logs), [0.025, 0.975])) - logit([low, high])

    middle, precision = (
        expit(logit([low, high]).mean()),
        (2 * _RANGE_Z / np.ptp(logit([low, high]))) ** 2,
    )
    found = least_squares(
        misses, np.log([precision / (1 - middle) + 0.5, precision / middle + 0.5])
    )
    return dist.Beta(*np.exp(found.x).tolist())


def describe_prior(prior: object) -> str:
    """A prior's name and arguments, with any distribution or transform that it is built on."""
    if isinstance(prior, list | tuple):
        return f"[{', '.join(map(describe_prior, prior))}]"
    if not isinstance(prior, Distribution | dist.transforms.Transform):
        value = np.asarray(prior)
        return describe_prior(list(value)) if value.ndim else number(float(value))
    names = [
        name
        for name in inspect.signature(type(prior).__init__).parameters
        if name not in ("self", "validate_args", "domain", "support")
    ]
    values = {name: getattr(prior, _STORED_AS.get(name, name), None) for name in names}
    arguments = (
        f"{name}=" * (name in ("low", "high") and "base_dist" in values) + describe_prior(value)
        for name, value in values.items()
        if isinstance(value, _DESCRIBED) and not (isinstance(value, tuple) and not value)
    )
    return f"{type(prior).__name__}({', '.join(arguments)})"


def log_prob_within(prior: Distribution, value: Array) -> Array:
    """Minus infinity outside the prior's support, where NumPyro's formulas go on."""
    return jnp.where(prior.support(value), prior.log_prob(value), -np.inf)
