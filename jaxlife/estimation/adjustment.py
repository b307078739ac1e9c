"""Barndorff-Nielsen's r* less the likelihood root r, from each unit's log-likelihood and score.

It is Severini's (1999) form, *An empirical adjustment to the likelihood ratio statistic*. Bordering
its determinants with the gradient of the quantity makes it hold in any coordinates.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlife.models.interface import ScaledModel
from jaxlife.numerics.linear import log_volumes
from jaxlife.runtime.effort import computed_once

# Below this log of a correlation matrix's determinant, the scores span too few directions.
_DEPENDENT = -25.0


class Scores(NamedTuple):
    """For each row: how many units it has, and one unit's score and then its log-likelihood."""

    counts: Array
    table: Array


def scores_at(model: ScaledModel, point: Array) -> Scores:
    def terms(x: Array) -> tuple[Array, tuple[Array, Array]]:
        each, counts = model.unit_terms(x)
        return each, (each, counts)

    slopes, (each, counts) = jax.jacfwd(terms, has_aux=True)(point)
    table = jnp.where(counts > 0, jnp.vstack([slopes.T, each]), 0.0)
    return computed_once(Scores(counts, table))


def largest_adjustment(model: ScaledModel, size: int) -> Array:
    """Where its theory holds, r* less r is of the order of parameters over the root of failures.

    Far more means that the formula has broken down, as it does where the scores lose a direction.
    """
    parameters = size - jnp.sum(model.idle)
    return jnp.maximum(2 * parameters / jnp.sqrt(model.failures), 1.0)


def log_ratio(
    model: ScaledModel,
    peak: Scores,
    log_curvature: Array,
    here: Scores,
    gradient: Array,
    hessian: Array,
) -> Array:
    """log |u|, where r* = r + log(u / r) / r; NaN if the units are too few or too alike.

    ``log_curvature`` is the log determinant of the observed information at the peak. ``hessian`` is
    the Lagrangian's here, plus any multiple of the outer square of the quantity's ``gradient``.
    """
    size = len(gradient)
    weighted = peak.table[:-1] * peak.counts
    others = jnp.vstack([peak.table[:-1], here.table[:-1], peak.table[-1] - here.table[-1]])
    products = computed_once(
        (weighted[:, None] * others[None]).sum(axis=-1) if size <= 4 else weighted @ others.T
    )
    idle, border = jnp.diag(model.idle * jnp.ones(size)), jnp.append(gradient, 0.0)
    own, crossed = products[:, :size] + idle, products[:, size:] + jnp.pad(idle, [(0, 0), (0, 1)])
    bordered = [
        jnp.vstack([crossed, border]),
        jnp.pad(own, (0, 1)).at[size, size].set(1.0),
        jnp.vstack([jnp.column_stack([hessian, gradient]), border]),
    ]
    top, spread, nuisance = log_volumes(computed_once(jnp.stack(bordered)))
    spanning = spread - jnp.log(own.diagonal()).sum() > _DEPENDENT - size
    return jnp.where(spanning, top - spread + (log_curvature - nuisance) / 2, np.nan)
