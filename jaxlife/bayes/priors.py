"""Priors for a family: the defaults, and the ways to state your own."""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import numpyro.distributions as dist
from scipy.special import ndtri

from jaxlife.distributions.base import Family
from jaxlife.distributions.checks import require_names
from jaxlife.distributions.interface import Form, ends_of
from jaxlife.models.guides import guide_for
from jaxlife.models.landmarks import Landmarks
from jaxlife.tables import number

_RANGE_Z = float(ndtri(0.975))
_B_LIFE = re.compile(r"B(\d+\.?\d*|\.\d+)")


def b_life_share(name: str) -> float | None:
    """0.1 for "B10", and ``None`` for a name that is no B-life."""
    match = _B_LIFE.fullmatch(name)
    if match and not 0 < float(match[1]) < 100:
        raise ValueError(f"{name} is no B-life: the percentage must lie between 0 and 100")
    return float(match[1]) / 100 if match else None


def resolve_priors(
    family: Family, free: tuple[str, ...], given: Mapping[str, Any], landmarks: Landmarks
) -> dict[str, dist.Distribution]:
    """One prior for each free parameter, in order. A B-life's takes the place of the scale's."""
    lives = [name for name in given if b_life_share(name) is not None]
    require_names(family.__name__, free, (name for name in given if name not in lives))
    scale = Form(family).scale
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
            priors[name] = _stated(name, given[name], ends)
        else:
            priors[name] = guide_for(family).default_prior(name, landmarks)
    return priors


def _stated(name: str, prior: Any, ends: tuple[float, float]) -> dist.Distribution:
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
    low, high = map(float, prior)
    if not ends[0] < low < high < ends[1]:
        raise ValueError(f"the range for {name} needs {ends[0]:g} < low < high < {ends[1]:g}")
    if ends[0] < 0:
        return dist.Normal((low + high) / 2, (high - low) / (2 * _RANGE_Z))
    return dist.LogNormal(math.log(low * high) / 2, math.log(high / low) / (2 * _RANGE_Z))


def describe_prior(prior: dist.Distribution) -> str:
    """A prior's name and arguments."""
    arguments = ", ".join(number(np.asarray(value).item()) for value in prior.get_args().values())
    return f"{type(prior).__name__}({arguments})"
