"""Running a NumPyro model: at one point, or from its priors."""

from collections.abc import Callable, Collection
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from numpyro import handlers
from numpyro.distributions import Distribution, Independent, Unit, biject_to
from numpyro.infer import init_to_feasible

from jaxlife.data.lifetimes import Lifetimes
from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.distributions.consistency import users_lives
from jaxlife.models.numpyro.bounded import BoundedLifetimes, innermost
from jaxlife.models.numpyro.shapes import Message, require_paired, rows_of, shape_of
from jaxlife.numerics.derivatives import end_to_end
from jaxlife.runtime.arrays import Array
from jaxlife.runtime.unstable import scan_step

#: The key in a site's ``infer`` that has a fit integrate it out.
INTEGRATED = "jaxlife_integrated"


class ProgramValues(NamedTuple):
    """A model at one point."""

    log_likelihood: Array
    #: Over the unconstrained vector, so with the Jacobian.
    log_prior: Array
    #: Its part from the sites that are one number, as those of a hierarchy's groups are not.
    scalar_log_prior: Array
    #: The latent sites, then the deterministic ones.
    values: list[Array]
    #: For each observed site, the log-likelihood of one unit of each row.
    pointwise: dict[str, Array]
    #: The log-likelihood of each row of all sites, end to end, and how many units it has.
    terms: Array
    units: Array
    #: The part of ``log_prior`` from the sites to integrate out, and their priors' middles.
    integrated_log_prior: Array
    integrated_middles: Array
    #: What adds up to that part, for each effect by itself where the prior allows.
    integrated_terms: Array


def trace_at(run: Callable[[], object], positions: dict[str, Array]) -> dict[str, Message]:
    """NumPyro's trace, with each latent site at an unconstrained position."""

    def constrain(site: Message) -> Array | None:
        if site["type"] != "sample" or site["name"] not in positions:
            return None
        position = positions[site["name"]]
        if (step := scan_step(site)) is not None:
            position = position[step]
        return biject_to(site["fn"].support)(position)

    return handlers.trace(
        handlers.substitute(handlers.seed(run, 0), substitute_fn=constrain)
    ).get_trace()


def evaluate(
    run: Callable[[], object],
    positions: dict[str, Array],
    names: list[str],
    integrated: Collection[str],
) -> ProgramValues:
    """``names`` are the sites whose values are wanted."""
    sites = trace_at(run, positions)
    likelihood, priors, pointwise, rows = jnp.zeros(()), {}, {}, []
    of_effects = []
    for name, site in sites.items():
        if site["type"] != "sample":
            continue
        scale = 1.0 if site["scale"] is None else site["scale"]
        terms = site["fn"].log_prob(site["value"]) * scale
        if name in positions:
            transform = biject_to(site["fn"].support)
            jacobian = transform.log_abs_det_jacobian(positions[name], site["value"])
            priors[name] = jnp.sum(terms) + jnp.sum(jacobian)
            if name in integrated:
                of_effects += _elementwise(site, positions[name], scale)
            continue
        likelihood += jnp.sum(terms)
        bounded = innermost(site["fn"], BoundedLifetimes)
        pointwise[name] = terms if bounded is None else terms / jnp.maximum(bounded.data.count, 1)
        units = (1.0 if bounded is None else bounded.data.mass) * scale * jnp.ones_like(terms)
        rows.append(jnp.stack([terms, units]).reshape(2, -1))
    each, counts = jnp.hstack([jnp.zeros((2, 0)), *rows])

    def prior_of(chosen: Collection[str]) -> Array:
        return sum((priors[name] for name in chosen), jnp.zeros(()))

    middles = [_middle(sites[name]["fn"], positions[name]) for name in integrated]
    return ProgramValues(
        likelihood,
        prior_of(priors),
        prior_of([name for name in priors if np.size(positions[name]) == 1]),
        [jnp.asarray(sites[name]["value"], float) for name in names],
        pointwise,
        each,
        counts,
        prior_of(integrated),
        end_to_end([np.zeros(0), *middles]),
        end_to_end([np.zeros(0), *of_effects]),
    )


def users_lives_at(sites: dict[str, Message]) -> list[LifetimeDistribution]:
    """Those of a user's own families, in any sample site of a trace."""
    laws = (site["fn"] for site in sites.values() if site["type"] == "sample")
    lives = (innermost(law, (BoundedLifetimes, LifetimeDistribution)) for law in laws)
    bases = (life.base if isinstance(life, BoundedLifetimes) else life for life in lives)
    return [found for life in bases for found in users_lives(life)]


def _elementwise(site: Message, position: Array, scale: Array | float) -> list[Array]:
    prior = site["fn"]
    while isinstance(prior, Independent) and not np.ndim(scale):
        prior = prior.base_dist
    jacobian = biject_to(prior.support).log_abs_det_jacobian(position, site["value"])
    return [prior.log_prob(site["value"]) * scale, jacobian]


def _middle(prior: Distribution, position: Array) -> Array:
    try:
        middle = jnp.broadcast_to(biject_to(prior.support).inv(prior.mean), position.shape)
    except NotImplementedError:
        return jnp.zeros_like(position)
    return jnp.where(jnp.isfinite(middle), middle, 0.0)


def from_prior(improper: set[str], site: Message) -> Array | None:
    """A draw, or any allowed value of a prior that has none, which is then listed as improper."""
    if site["type"] != "sample" or site["is_observed"]:
        return None
    try:
        return site["fn"](**site["kwargs"])
    except NotImplementedError:
        improper.add(site["name"])
        return init_to_feasible(site)


class RefuseUnsupported(handlers.Messenger):
    """Raises at a site that no search or sampler here can treat."""

    def process_message(self, msg: Message) -> None:
        name, kind = msg.get("name"), msg["type"]
        if kind == "param":
            raise ValueError(f"{name!r} is a param site; make it a sample site with a prior")
        if kind == "sample" and isinstance(msg["value"], Lifetimes):
            raise TypeError(f"obs= takes no Lifetimes; use jaxlife.observe({name!r}, life, data)")
        if kind == "sample" and np.ma.is_masked(msg["value"]):
            raise ValueError(f"the mask of {name!r} would be ignored; drop the masked values")
        if kind == "plate" and msg["args"][1] not in (None, msg["args"][0]):
            raise ValueError(f"the plate {name!r} subsamples, so its likelihood is not the data's")
        if kind == "sample" and not msg["is_observed"] and msg["fn"].support.is_discrete:
            raise ValueError(f"the latent site {name!r} is discrete; sum it out, as Mixture does")

    def postprocess_message(self, msg: Message) -> None:
        if msg["type"] == "sample" and msg["is_observed"] and not innermost(msg["fn"], Unit):
            require_paired(msg["fn"].batch_shape, rows_of(msg), shape_of(msg["cond_indep_stack"]))
