"""What each simulated test says of the true value of a quantity."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxlife.data.rows import Rows
from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.estimation.held import roots_at
from jaxlife.estimation.search import optimum_of
from jaxlife.models.quantities import Quantity
from jaxlife.runtime.compiling import with_static
from jaxlife.runtime.precision import Numeric


class Verdicts(NamedTuple):
    """For each test. The roots are positive where the truth lies above the estimate."""

    r: Numeric
    r_star: Numeric
    failures: Numeric
    status: Numeric


def site_measure(builder: Partial, place: int, truth: float) -> Partial:
    """``Verdicts`` on the value in one place."""
    return Partial(_of_site, builder, np.int32(place), truth)


def life_measure(
    builder: Partial, quantity: Quantity, at: float, truth: LifetimeDistribution
) -> Partial:
    """``Verdicts`` on a quantity of the life. Both lives have a threshold, or neither."""
    return with_static(_of_life, (quantity,), builder, at, truth)


def _of_site(builder: Partial, place: Array, truth: Array, rows: Rows) -> Array:
    optimum = optimum_of(model := builder(rows))

    def link(point: Array) -> Array:
        return jnp.stack(model.positions(point))[place]

    held = link(model.locate(optimum.params.at[place].set(truth)))
    roots = roots_at(model, model.locate(optimum.params), link, held, optimum.status)
    return jnp.array(Verdicts(*roots, model.failures, optimum.status), float)


def _of_life(
    quantity: Quantity, builder: Partial, at: Array, truth: LifetimeDistribution, rows: Rows
) -> Array:
    optimum = optimum_of(model := builder(rows))

    def link(point: Array) -> Array:
        return model.link(quantity, model.distribution(model.values(point)), at)

    roots = roots_at(
        model, model.locate(optimum.params), link, model.link(quantity, truth, at), optimum.status
    )
    sign = -1 if quantity.falling else 1
    return jnp.array(
        Verdicts(sign * roots.r, sign * roots.r_star, model.failures, optimum.status), float
    )
