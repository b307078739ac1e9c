"""Priors for a family: the defaults, and the ways to state your own."""

import inspect
import math
import re
from collections.abc import Container, Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from scipy.special import betaincinv, expit, logit, ndtri

from jaxlife.bayes.priors.sensitivity import DEFAULTS, WHOLE, log_prior_on_link
from jaxlife.display.tables import number
from jaxlife.distributions.base import Family
from jaxlife.distributions.checks import require_names
from jaxlife.distributions.interface import Structure, ends_of
from jaxlife.models.parameterization.builtin_defaults import defaults_for
from jaxlife.models.parameterization.data_summary import DataSummary
from jaxlife.runtime.compiling import cached_jit
from jaxlife.runtime.precision import Floats, Numeric, as_floats, run_kernel

_RANGE_Z = float(ndtri(0.975))
_STORED_AS = {"base_distribution": "base_dist", "base_gamma": "base_dist"}
_DESCRIBED = (
    dist.Distribution,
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


def resolve_priors(
    family: Family, free: tuple[str, ...], given: Mapping[str, Any], summary: DataSummary
) -> dict[str, dist.Distribution]:
    """One prior for each free parameter, in order. A B-life's takes the place of the scale's."""
    lives = [name for name in given if b_life_share(name) is not None]
    require_names(family.__name__, free, (name for name in given if name not in lives))
    scale = Structure(family).scale
    if lives and scale is None:
        raise ValueError(
            f"{family.__name__} has no one scale for a prior on a B-life to stand in for"
        )
    if lives and (len(lives) > 1 or scale in given or scale not in free):
        raise ValueError(
            f"a prior on a B-life stands in for the prior on a free scale, so give only one of "
            f"{', '.join([*lives, str(scale)])}"
        )
    priors = {}
    for parameter in free:
        name = lives[0] if lives and parameter == scale else parameter
        ends = (0.0, math.inf) if name in lives else ends_of(family.arg_constraints[name])
        if name in given:
            priors[name] = stated_prior(name, given[name], ends)
        else:
            priors[name] = defaults_for(family).default_prior(name, summary)
    return priors


def stated_prior(name: str, prior: Any, ends: tuple[float, float]) -> dist.Distribution:
    if isinstance(prior, dist.Distribution):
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


def _beta_between(low: float, high: float) -> dist.Distribution:
    """The beta distribution that leaves 2.5% below and above a range."""
    from scipy.optimize import least_squares

    def misses(logs: Any) -> Any:
        return logit(betaincinv(*np.exp(logs), [0.025, 0.975])) - logit([low, high])

    middle, precision = (
        expit(logit([low, high]).mean()),
        (2 * _RANGE_Z / np.ptp(logit([low, high]))) ** 2,
    )
    found = least_squares(
        misses, np.log([precision / (1 - middle) + 0.5, precision / middle + 0.5])
    )
    return dist.Beta(*np.exp(found.x).tolist())


def describe_prior(prior: Any) -> str:
    """A prior's name and arguments, with any distribution or transform that it is built on."""
    if isinstance(prior, list | tuple):
        return f"[{', '.join(map(describe_prior, prior))}]"
    if not isinstance(prior, dist.Distribution | dist.transforms.Transform):
        return describe_prior(list(np.asarray(prior))) if np.ndim(prior) else number(float(prior))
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


class PriorsAtDraws(NamedTuple):
    """The names whose draws are hardly narrower than their prior, and log priors as statistics."""

    repeated: list[str]
    statistics: dict[str, Floats]


def priors_at_draws(
    priors: Mapping[str, Any],
    stated: Container[str],
    draws: Mapping[str, Floats],
    joint: Numeric = 0.0,
) -> PriorsAtDraws:
    """``joint`` is the log of any further default prior, at each draw."""
    places, logs = np.zeros((2, 0, 0))
    if priors:
        places, logs = run_kernel(_at_draws, tuple(priors.values()), [draws[n] for n in priors])
    # Draws that only repeat the prior are uniform on its cdf.
    repeated = [n for n, row in zip(priors, places, strict=True) if row.std() * 12**0.5 > 0.75]
    defaults = joint + sum(row for n, row in zip(priors, logs, strict=True) if n not in stated)
    whole = joint + sum(logs)
    return PriorsAtDraws(repeated, {WHOLE: whole, DEFAULTS: defaults + np.zeros_like(whole)})


@cached_jit()
def _at_draws(priors: tuple[Any, ...], draws: list[Array]) -> tuple[Array, Array]:
    def cdf(prior: Any, values: Array) -> Array:
        try:
            return prior.cdf(values)
        except (NotImplementedError, ImportError):
            return jnp.zeros_like(values)

    pairs = list(zip(priors, draws, strict=True))
    return jnp.stack([cdf(*p) for p in pairs]), jnp.stack([log_prior_on_link(*p) for p in pairs])
