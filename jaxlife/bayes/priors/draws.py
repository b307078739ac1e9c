"""Draws from the prior of a family or a regression."""

import functools
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlife.bayes import regression_target
from jaxlife.bayes.priors.stated import b_life_share, resolve_priors
from jaxlife.distributions.interface import LogFunctions, Structure
from jaxlife.models.family import FamilyLikelihood, FamilyModel
from jaxlife.models.parameterization.links import Link
from jaxlife.models.parameterization.ordering import PINNED, in_order
from jaxlife.models.regression.model import RegressionModel
from jaxlife.runtime.compiling import cached_jit
from jaxlife.runtime.keys import as_key
from jaxlife.runtime.precision import Floats, float64_scope, run_kernel

_MOST_ROUNDS = 200


def prior_draws(model: FamilyModel, stated: Any, count: int, seed: int) -> dict[str, Floats]:
    """By site. As in the posterior, values outside their ranges or out of order have no mass."""
    if not isinstance(stated, Mapping | None):
        raise ValueError("Jeffreys' prior is improper, so it has no draws")
    with float64_scope():
        if isinstance(model, RegressionModel):
            target = regression_target.set_up(model, stated).target
            propose = functools.partial(_of_regression, target)
        else:
            priors = resolve_priors(
                model.family,
                tuple(model.sites),
                stated or {},
                model.likelihood.parameterization.summary,
            )
            propose = functools.partial(
                _of_family, tuple(priors), model.likelihood, tuple(priors.values())
            )
        low, high = np.array([site.ends for site in model.sites.values()]).T
        kept = np.zeros((0, len(low)))
        for number in range(_MOST_ROUNDS):
            keys = jax.random.split(jax.random.fold_in(as_key(seed), number), count)
            values, allowed = run_kernel(propose, keys)
            values = values[:, : len(low)]
            kept = np.vstack([kept, values[allowed & ((values >= low) & (values <= high)).all(1)]])
            if len(kept) >= count:
                return dict(zip(model.sites, kept[:count].T, strict=True))
    raise ValueError("the priors lie almost wholly outside their parameters' ranges")


def _each(priors: tuple[Any, ...], key: Array) -> list[Array]:
    return [prior.sample(jax.random.fold_in(key, i)) for i, prior in enumerate(priors)]


def _is_member(family: Any, params: dict[str, Array]) -> Array:
    """Weights that add up to more than 1 give NaN."""
    if Structure(family).recipe is None:
        return jnp.array(True)
    return ~jnp.isnan(family(**params).log_cdf(np.inf) + family(**params).log_survival(1.0))


@cached_jit(static=1)
def _of_family(
    names: tuple[str, ...], model: FamilyLikelihood, priors: tuple[Any, ...], keys: Array
) -> Any:
    family, free = model.family, model.parameterization.free

    def draw(key: Array) -> tuple[Array, Array]:
        params = dict(zip(free, _each(priors, key), strict=True)) | model.parameterization.fixed
        for parameter, name in zip(free, names, strict=True):
            if (share := b_life_share(name)) is not None:
                unit = LogFunctions(
                    family(**params | {parameter: Structure(family).scale_value(0.0)})
                )
                level = unit.log_quantile(np.log(-np.log1p(-share)))
                log_scale = jnp.log(params[parameter] - unit.origin) - level
                params[parameter] = Structure(family).scale_value(log_scale)
        ordered = in_order(family, params, {}, dict.fromkeys(model.parameterization.fixed, PINNED))[
            0
        ]
        values, sorted_values = (jnp.stack([each[n] for n in free]) for each in (params, ordered))
        return values, jnp.isclose(values, sorted_values).all() & _is_member(family, params)

    return jax.vmap(draw)(keys)


@cached_jit()
def _of_regression(target: regression_target.RegressionTarget, keys: Array) -> Any:
    """The stated values first, and then the normal part given those."""
    model, layout = target.model, target.model.layout
    pins = layout.mixing[target.slots]
    # The normal part says nothing along the pins, nor of idle slopes, which count for nothing.
    system = jnp.vstack([target.whitening, pins])
    scale = jnp.linalg.norm(system, axis=1)
    solver = jnp.linalg.pinv(system / jnp.where(scale > 0, scale, 1.0)[:, None]) / jnp.where(
        scale > 0, scale, 1.0
    )
    span = target.whitening @ jnp.linalg.pinv(target.whitening)

    def draw(key: Array) -> tuple[Array, Array]:
        own, normal = jax.random.split(key)
        pairs = zip(_each(target.priors, own), target.constants, strict=True)
        links = jnp.array(
            [v if n is None else Link.of(model.family, n).forward(v) for v, n in pairs]
        )
        white = (
            span @ jax.random.normal(normal, target.centre.shape) + target.whitening @ target.centre
        )
        inner = solver @ jnp.concatenate([white, links - layout.shift[target.slots]])
        return model.values_of_inner(inner), jnp.isclose(
            target.in_order(inner), inner, atol=1e-6
        ).all()

    return jax.vmap(draw)(keys)
