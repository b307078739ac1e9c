"""A lifetime model's whole prior, as kernels see it."""

import dataclasses
import functools
import math

import jax
import jax.numpy as jnp
from jax.tree_util import Partial
from numpyro.distributions import Distribution

from jaxlife.bayes.priors.bounds import Bounds
from jaxlife.bayes.priors.coefficients import CoefficientPrior, inner_of
from jaxlife.bayes.priors.stated import b_life_share, log_prob_within
from jaxlife.distributions.interface import LogFunctions, Params, Structure
from jaxlife.models.lifetime import Centred, LifetimeLikelihood
from jaxlife.models.parameterization.links import Link
from jaxlife.models.parameterization.ordering import PINNED, in_order
from jaxlife.runtime.arrays import Array


@functools.partial(
    jax.tree_util.register_dataclass,
    data_fields=["marginals", "bounds", "coefficients", "joint"],
    meta_fields=["subjects", "pinned"],
)
@dataclasses.dataclass(frozen=True, eq=False)
class Prior:
    """A density of ``subject_values`` and of any slopes."""

    #: For each free parameter, what its prior is about: itself, or a B-life in place of the scale.
    subjects: tuple[str, ...]
    #: By subject, for those that have no formula.
    marginals: dict[str, Distribution]
    bounds: dict[str, Bounds]
    coefficients: CoefficientPrior | None = None
    #: A log density of the whole distribution, in place of ``marginals``.
    joint: Partial | None = None
    #: The parameters whose components are told apart by their priors' limits, and not by order.
    pinned: tuple[str, ...] = ()

    def log_density(self, likelihood: LifetimeLikelihood, centred: Centred) -> Array:
        if self.joint is not None:
            return self.joint(likelihood.member(centred.params))
        centred, total = self.in_order(likelihood, centred), jnp.zeros(())
        values = self.subject_values(likelihood, centred.params)
        for name, marginal in self.marginals.items():
            total += log_prob_within(marginal, values[name])
        if self.coefficients is not None:
            total += self.coefficients.log_density(likelihood.layout, inner_of(likelihood, centred))
        return total

    def subject_values(self, likelihood: LifetimeLikelihood, params: Params) -> Params:
        """By subject. The prior of a parameter with a formula is about its link."""
        values = {}
        for subject in self.subjects:
            if subject not in params:
                member = LogFunctions(likelihood.member(params))
                values[subject] = member.time_at(_log_hazard(subject))
            elif subject in likelihood.layout.columns:
                values[subject] = Link.of(likelihood.family, subject).forward(params[subject])
            else:
                values[subject] = params[subject]
        return values

    def in_order(self, likelihood: LifetimeLikelihood, centred: Centred) -> Centred:
        """Priors and draws both speak of like components in order, wherever the sampler is."""
        held, layout = likelihood.parameterization.fixed, likelihood.layout
        roles = dict.fromkeys(held, PINNED) | dict(layout.roles)
        roles |= dict.fromkeys(self.pinned, PINNED)
        params, slopes = in_order(
            likelihood.family, centred.params | held, layout.slopes(centred.slopes), roles
        )
        return Centred(
            {name: params[name] for name in centred.params},
            jnp.concatenate([jnp.zeros(0), *slopes.values()]),
        )


def with_b_life(likelihood: LifetimeLikelihood, params: Params, name: str, life: Array) -> Params:
    """The parameters with the scale at which a B-life, such as "B10", has this value."""
    structure = Structure(likelihood.family)
    scale = str(structure.scale)
    unit = LogFunctions(likelihood.member(params | {scale: structure.scale_value(0.0)}))
    log_scale = jnp.log(life - unit.origin) - unit.log_quantile(_log_hazard(name))
    return params | {scale: structure.scale_value(log_scale)}


def _log_hazard(b_life: str) -> float:
    return math.log(-math.log1p(-(b_life_share(b_life) or math.nan)))
