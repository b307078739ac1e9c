"""What each simulated test says of the true value of a quantity."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from jaxlife.data.rows import Rows
from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.estimation.maximize import optimum_of
from jaxlife.estimation.profile.batched import roots_at
from jaxlife.estimation.profile.constraints import link_of
from jaxlife.models.lifetime import Template
from jaxlife.models.quantities import Quantile, Quantity, Reliability
from jaxlife.runtime.arrays import Array, Real, Scalar
from jaxlife.runtime.compiling import with_static


class Verdicts(NamedTuple):
    """For each test. The roots are positive where the truth lies above the estimate."""

    r: Array
    r_star: Array
    failures: Real
    status: Array


def site_measure(template: Template, place: Scalar, truth: Scalar) -> Partial:
    """``Verdicts`` on the value in one place."""
    return Partial(_of_site, template, np.int32(place), truth)


def life_measure(
    template: Template, quantity: Quantity, at: float, truth: LifetimeDistribution
) -> Partial:
    """``Verdicts`` on a quantity of the life. Both lives have a threshold, or neither."""
    return with_static(_of_life, (quantity,), template, at, truth)


def _of_site(template: Template, place: Array, truth: Array, rows: Rows) -> Array:
    optimum = optimum_of(likelihood := template.likelihood(rows))

    def link(point: Array) -> Array:
        return likelihood.positions(point)[place]

    held = link(likelihood.locate(jnp.asarray(optimum.params).at[place].set(truth)))
    roots = roots_at(likelihood, likelihood.locate(optimum.params), link, held, optimum.status)
    return jnp.array(Verdicts(*roots, likelihood.failures, optimum.status), float)


def _of_life(
    quantity: Quantity, template: Template, at: Array, truth: LifetimeDistribution, rows: Rows
) -> Array:
    optimum = optimum_of(likelihood := template.likelihood(rows))
    if quantity == Quantile():
        # To hold a B-life at a time is to hold the reliability there.
        quantity, at = Reliability(), quantity.value(truth, at)

    def link(point: Array) -> Array:
        return link_of(quantity, likelihood, template.predictor(likelihood.values(point)), at)

    held = link_of(quantity, likelihood, truth, at)
    roots = roots_at(likelihood, likelihood.locate(optimum.params), link, held, optimum.status)
    sign = -1 if quantity.falling else 1
    verdicts = Verdicts(sign * roots.r, sign * roots.r_star, likelihood.failures, optimum.status)
    return jnp.array(verdicts, float)
