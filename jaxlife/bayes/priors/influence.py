"""What a posterior's draws show of their prior."""

from collections.abc import Container, Mapping
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from numpyro.distributions import Distribution

from jaxlife.bayes.priors.coefficients import CoefficientPrior
from jaxlife.bayes.priors.resolved import ResolvedPrior
from jaxlife.bayes.priors.sensitivity import DEFAULTS, WHOLE, log_prior_on_link
from jaxlife.bayes.priors.stated import b_life_share
from jaxlife.models.lifetime import LifetimeModel
from jaxlife.models.quantities import Quantile
from jaxlife.models.quantity_values import values_at
from jaxlife.runtime.arrays import Array, Floats
from jaxlife.runtime.compiling import cached_jit
from jaxlife.runtime.precision import run_kernel

# A posterior that is more than this share as wide as its prior only repeats it.
_REPEATS = 0.75


class PriorInfluence(NamedTuple):
    """The names whose draws are hardly narrower than their prior, and log priors as statistics."""

    repeated: tuple[str, ...]
    statistics: dict[str, Floats]


def prior_influence(
    model: LifetimeModel,
    resolved: ResolvedPrior,
    stated: Container[str],
    draws: Mapping[str, Floats],
) -> PriorInfluence:
    """Jeffreys' prior has no width to vary, so it shows nothing."""
    prior, by_name = resolved.prior, resolved.by_name
    if prior.joint is not None:
        return PriorInfluence((), {})
    subjects = _by_subject(model, by_name, draws)
    shape, table = next(iter(draws.values())).shape, np.array([*subjects.values()])
    defaults, widths = np.zeros(table.shape[1]), {}
    if prior.coefficients is not None:
        defaults, default_widths = _of_default_normal(model, prior.coefficients, table)
        widths = {
            name: subjects[name].std() / width
            for name, width in zip(subjects, default_widths, strict=False)
            if name not in by_name
        }
    whole = defaults
    if by_name:
        found = run_kernel(_at_draws, tuple(by_name.values()), [subjects[n] for n in by_name])
        for name, cdf, log_prior in zip(by_name, *found, strict=True):
            # Draws that only repeat the prior are uniform on its cdf.
            widths[name] = cdf.std() * 12**0.5
            if model.batches and name == model.batches.effect.name and name not in stated:
                # On its log this prior is no flatter for being wider, as the others are.
                log_prior = log_prior - np.log(subjects[name]) / (1 + model.batches.effect.gamma)
            whole = whole + log_prior
            defaults = defaults if name in stated else defaults + log_prior
    return PriorInfluence(
        tuple(name for name in subjects if widths[name] > _REPEATS),
        {WHOLE: whole.reshape(shape), DEFAULTS: defaults.reshape(shape)},
    )


def _by_subject(
    model: LifetimeModel, priors: Mapping[str, Distribution], draws: Mapping[str, Floats]
) -> dict[str, Floats]:
    """All chains' draws of each site, or of the B-life whose prior takes the place of its own."""
    pooled = {name: each.ravel() for name, each in draws.items()}
    if priors.keys() <= pooled.keys():
        return pooled
    members = model.predictor([*pooled.values()])
    return {
        name: pooled[name]
        if name in pooled
        else values_at(Quantile(), members, np.array([b_life_share(name)]))[0]
        for name in priors
    }


def _of_default_normal(
    model: LifetimeModel, prior: CoefficientPrior, table: Floats
) -> tuple[Floats, Floats]:
    """Its log density at draws with a row for each site, and each site's standard deviation."""
    layout, (means, widths) = model.likelihood.layout, prior.default
    by_slot = np.where(widths > 0, table[np.argsort(layout.order)].T, 0.0)
    scores = ((by_slot - layout.shift) @ layout.unmixing.T - means) @ prior.whitening.T
    deviations = np.linalg.norm(layout.mixing * widths, axis=1)
    return -(scores**2).sum(axis=1) / 2, deviations[layout.order]


@cached_jit()
def _at_draws(priors: tuple[Distribution, ...], draws: list[Array]) -> tuple[Array, Array]:
    def cdf(prior: Distribution, values: Array) -> Array:
        try:
            return jnp.asarray(prior.cdf(values))
        except (NotImplementedError, ImportError):
            return jnp.zeros_like(values)

    pairs = list(zip(priors, draws, strict=True))
    return jnp.stack([cdf(*p) for p in pairs]), jnp.stack([log_prior_on_link(*p) for p in pairs])
