"""Draws from the prior of a lifetime model."""

from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.bayes.priors.coefficients import with_inner
from jaxlife.bayes.priors.prior import Prior, with_b_life
from jaxlife.bayes.priors.resolved import is_jeffreys, resolve
from jaxlife.bayes.priors.stated import Priors
from jaxlife.models.lifetime import Centred, LifetimeLikelihood, LifetimeModel
from jaxlife.runtime.arrays import Array, Floats
from jaxlife.runtime.compiling import cached_jit
from jaxlife.runtime.keys import as_key
from jaxlife.runtime.precision import float64_scope, run_kernel

_MOST_ROUNDS = 200


def prior_draws(model: LifetimeModel, stated: Priors, count: int, seed: int) -> dict[str, Floats]:
    """By site. As in the posterior, values outside their ranges or out of order have no mass."""
    if is_jeffreys(stated):
        raise ValueError("Jeffreys' prior is improper, so it has no draws")
    if model.batches is not None:
        return _with_spread(model, model.batches.effect.name, stated, count, seed)
    with float64_scope():
        prior = resolve(model, stated).prior
        low, high = np.array([site.ends for site in model.sites.values()]).T
        kept = np.zeros((0, len(low)))
        for number in range(_MOST_ROUNDS):
            keys = jax.random.split(jax.random.fold_in(as_key(seed), number), count)
            values, allowed = run_kernel(_proposals, model.likelihood, prior, keys)
            kept = np.vstack([kept, values[allowed & ((values >= low) & (values <= high)).all(1)]])
            if len(kept) >= count:
                return dict(zip(model.sites, kept[:count].T, strict=True))
    raise ValueError("the priors lie almost wholly outside their parameters' ranges")


def _with_spread(
    model: LifetimeModel, name: str, stated: Priors, count: int, seed: int
) -> dict[str, Floats]:
    given = stated if isinstance(stated, Mapping) else {}
    others = {each: prior for each, prior in given.items() if each != name}
    found = prior_draws(model.without_batches, others, count, seed)
    if name in model.fixed:
        return found
    with float64_scope():
        key = jax.random.fold_in(as_key(seed), _MOST_ROUNDS)
        draws = np.asarray(
            resolve(model, stated).by_name[name].sample(key, (_MOST_ROUNDS * count,))
        )
    if (draws >= 0).sum() < count:
        raise ValueError(f"the prior on {name} lies almost wholly below 0")
    return found | {name: draws[draws >= 0][:count]}


@cached_jit()
def _proposals(likelihood: LifetimeLikelihood, prior: Prior, keys: Array) -> tuple[Array, Array]:
    """The values of the sites for each key, and whether they are allowed."""

    def propose(key: Array) -> tuple[Array, Array]:
        centred = _sample(likelihood, prior, key)
        values = likelihood.centred_values(centred)
        ordered = likelihood.centred_values(prior.in_order(likelihood, centred))
        return values, likelihood.allows(centred.params) & jnp.isclose(values, ordered).all()

    return jax.vmap(propose)(keys)


def _sample(likelihood: LifetimeLikelihood, prior: Prior, key: Array) -> Centred:
    free = likelihood.parameterization.free
    params = {
        name: prior.marginals[subject].sample(jax.random.fold_in(key, place))
        for place, (name, subject) in enumerate(zip(free, prior.subjects, strict=True))
        if subject in prior.marginals
    }
    for name, subject in zip(free, prior.subjects, strict=True):
        if subject != name:
            params = with_b_life(likelihood, params, subject, jnp.asarray(params[name]))
    centred = Centred(params, jnp.zeros(0))
    if prior.coefficients is None:
        return centred
    inner = prior.coefficients.sample(likelihood.layout, jax.random.fold_in(key, len(free)))
    return with_inner(likelihood, centred, inner)
