"""From what a user says of priors to a model's ``Prior``, and to that prior in words."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from numpyro.distributions import Distribution, Gamma, HalfNormal

from jaxlife.bayes.priors.bounds import parameter_bounds
from jaxlife.bayes.priors.coefficients import CoefficientPrior, default_normal
from jaxlife.bayes.priors.jeffreys import jeffreys_prior
from jaxlife.bayes.priors.prior import Prior
from jaxlife.bayes.priors.stated import Priors, Stated, describe_prior, resolve_priors, stated_prior
from jaxlife.distributions.checks import require_names
from jaxlife.distributions.interface import Structure
from jaxlife.models.lifetime import LifetimeModel

# Of the default half-normal prior on a random effect's spread, on the log of a scale or a ratio.
_SPREAD_WIDTH = 1.5


class ResolvedPrior(NamedTuple):
    """A prior with its defaults filled in."""

    prior: Prior
    #: Those on single sites or on a B-life, in the order of the sites.
    by_name: dict[str, Distribution]
    described: dict[str, str]


def is_jeffreys(given: Priors, identically_distributed: bool = True) -> bool:
    """Or an error, if it is neither that nor priors by name."""
    if isinstance(given, Mapping | None):
        return False
    if not identically_distributed:
        raise ValueError(f"a regression's priors are a dict by name, not {given!r}")
    if not (isinstance(given, str) and given == "jeffreys"):
        raise ValueError(f'priors must be a dict by name or "jeffreys", not {given!r}')
    return True


def resolve(
    model: LifetimeModel, given: Priors, first_failure: float | None = None
) -> ResolvedPrior:
    """A threshold lies below ``first_failure``, which is by default that of the model's data."""
    if model.batches is not None and not is_jeffreys(given, False):
        return _with_spread(model, dict(given if isinstance(given, Mapping) else {}))
    parameterization = model.likelihood.parameterization
    if is_jeffreys(given, model.identically_distributed):
        prior = Prior(parameterization.free, {}, {}, joint=jeffreys_prior(model))
        return ResolvedPrior(prior, {}, {" and ".join(model.sites): "Jeffreys"})
    by_name = resolve_priors(model, given if isinstance(given, Mapping) else {})
    b_lives = {Structure(model.family).scale: n for n in by_name if n not in model.sites}
    subjects = tuple(b_lives.get(name, name) for name in parameterization.free)
    marginals = {name: each for name, each in by_name.items() if name in subjects}
    if first_failure is None:
        first_failure = float(parameterization.summary.first_failure)
    bounds = parameter_bounds(model.family, marginals, first_failure)
    default, described = default_normal(model, by_name)
    coefficients, pinned = None, tuple(bounds)
    if model.coefficients:
        stated = {name: each for name, each in by_name.items() if name not in marginals}
        coefficients = CoefficientPrior.of(model, default, stated)
        if bounds or coefficients.clamp:
            # Sorting could carry a coefficient out of its limits.
            pinned = tuple(Structure(model.family).names)
    described |= {name: describe_prior(each) for name, each in by_name.items()}
    return ResolvedPrior(
        Prior(subjects, marginals, bounds, coefficients, pinned=pinned), by_name, described
    )


def _with_spread(model: Any, given: dict[str, Stated]) -> ResolvedPrior:
    """``prior`` is that of the regression alone, and a free spread's is only in ``by_name``."""
    require_names("the regression", model.sites, given)
    effect, likelihood = model.batches.effect, model.likelihood
    stated = given.pop(effect.name, None)
    within = resolve(model.without_batches, given)
    if effect.name in model.fixed:
        return within
    width = _SPREAD_WIDTH * (float(likelihood.unit) if likelihood.in_time else 1.0)
    # The square of a half-normal variable has this gamma distribution.
    prior = Gamma(0.5, 0.5 / width**2) if effect.gamma else HalfNormal(width)
    if stated is not None:
        prior = stated_prior(effect.name, stated, (0.0, math.inf))
    described = within.described | {effect.name: describe_prior(prior)}
    return ResolvedPrior(within.prior, within.by_name | {effect.name: prior}, described)
