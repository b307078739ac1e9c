"""Qian's back-fitting: maximise over the shape and over the other parameters in turn."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.data.rows import Rows
from jaxlife.distributions.base import Family
from jaxlife.distributions.interface import Params, Structure
from jaxlife.errors import FitError
from jaxlife.estimation.batched import climb
from jaxlife.estimation.maximize import accepted, maximize
from jaxlife.estimation.maximum import Maximum
from jaxlife.estimation.search import concluded
from jaxlife.models.family import FamilyLikelihood
from jaxlife.models.lifetime import LifetimeModel
from jaxlife.models.optimum import TIE, Optimum
from jaxlife.models.status import Status
from jaxlife.runtime.arrays import Array, PyTree
from jaxlife.runtime.compiling import cached_jit
from jaxlife.runtime.effort import Effort
from jaxlife.runtime.precision import float64_scope

MAX_SWEEPS = 100_000


def maximize_by_backfitting(model: LifetimeModel) -> Maximum[LifetimeModel]:
    """As ``maximize``, but the estimate comes from back-fitting."""
    if Structure(model.family).spread not in model.sites or len(model.sites) < 2:
        raise ValueError("back-fitting needs a free shape and at least one other free parameter")
    # Back-fitting cannot tell a slow approach from a runaway, nor a local maximum from the best.
    highest = maximize(model)
    with float64_scope():
        packed = backfit(model.family, model.fixed, model.likelihood.rows, MAX_SWEEPS)[1]
    optimum = Optimum.unpack(np.asarray(packed), len(model.sites))
    if optimum.status != Status.CONVERGED or optimum.log_likelihood < highest.log_likelihood - TIE:
        raise FitError(
            f'Back-fitting did not reach the maximum in {MAX_SWEEPS:,} sweeps; use solver="newton".'
        )
    return accepted(model, optimum)


@cached_jit(static=1, effort=Effort.LIGHT)
def backfit(family: Family, fixed: Params, rows: Rows, max_sweeps: int) -> tuple[Array, Array]:
    """The parameters where the sweeps end, and the packed optimum that certifies them.

    The paper's fixed-point iteration for the first step diverges, so both steps use Newton.
    """
    model, shape = FamilyLikelihood.of(family, fixed, rows), str(Structure(family).spread)
    parameterization = model.parameterization

    def holding(values: Params) -> FamilyLikelihood:
        return FamilyLikelihood.of(family, {**fixed, **values}, rows)

    def improve(params: Params, held: Params) -> Params:
        part = holding(held)
        return {
            **held,
            **part.parameterization.params(climb(part, part.parameterization.point(params)).params),
        }

    def sweep(carry: PyTree) -> PyTree:
        count, params, moved, _ = carry
        new = improve(params, {shape: params[shape]})
        new = improve(new, {name: value for name, value in new.items() if name != shape})
        step = jnp.abs(parameterization.point(new) - parameterization.point(params)).max()
        # Convergence is linear and slow: what remains is the sum of a geometric series.
        remaining = jnp.where(step < moved, step / (1 - step / moved), np.inf)
        return count + 1, new, step, jnp.where(step < 1e-13, 0.0, remaining)

    first = holding({shape: jnp.ones(())})
    start = {shape: jnp.ones(()), **first.parameterization.params(first.initial_points()[0])}
    params = jax.lax.while_loop(
        lambda carry: (carry[0] < max_sweeps) & (carry[3] > 1e-8), sweep, (0, start, 0.0, np.inf)
    )[1]
    found = climb(model, parameterization.point(params))
    arrived = jnp.abs(found.travel).max() < 1e-5
    found = found._replace(status=jnp.where(arrived, found.status, Status.NOT_CONVERGED.value))
    return jnp.stack([params[name] for name in parameterization.free]), concluded(
        found, model.report(found.params), model.failures
    ).pack()
