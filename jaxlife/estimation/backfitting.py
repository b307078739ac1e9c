"""Qian's back-fitting: maximise over the shape and over the other parameters in turn."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlife.data.rows import Rows
from jaxlife.distributions.base import Family
from jaxlife.distributions.fitting import Params
from jaxlife.estimation.chart import Chart, failed_units
from jaxlife.estimation.mle import conclude, search
from jaxlife.estimation.status import Status
from jaxlife.numerics.compiling import tuned_jit

MAX_SWEEPS = 100_000


@tuned_jit(static=1, quick=True)
def backfit(family: Family, fixed: Params, rows: Rows, max_sweeps: int) -> tuple[Array, Array]:
    """The parameters where the sweeps end, and the packed optimum that certifies them.

    The paper's fixed-point iteration for the first step diverges, so both steps use Newton.
    """
    chart, shape = Chart.of(family, fixed, rows), str(family._spread_name)

    def holding(values: Params) -> Chart:
        return dataclasses.replace(chart, fixed={**fixed, **values})

    def improve(params: Params, held: Params) -> Params:
        part = holding(held)
        return {**held, **part.params(search(part, rows, part.point(params)).point)}

    def sweep(carry: Any) -> Any:
        count, params, moved, _ = carry
        new = improve(params, {shape: params[shape]})
        new = improve(new, {name: value for name, value in new.items() if name != shape})
        step = jnp.abs(chart.point(new) - chart.point(params)).max()
        # Convergence is linear and slow: what remains is the sum of a geometric series.
        remaining = jnp.where(step < moved, step / (1 - step / moved), np.inf)
        return count + 1, new, step, jnp.where(step < 1e-13, 0.0, remaining)

    first = holding({shape: jnp.ones(())})
    start = {shape: jnp.ones(()), **first.params(first.starts()[0])}
    params = jax.lax.while_loop(
        lambda carry: (carry[0] < max_sweeps) & (carry[3] > 1e-8), sweep, (0, start, 0.0, np.inf)
    )[1]
    found = search(chart, rows, chart.point(params))
    arrived = jnp.abs(found.travel).max() < 1e-5
    found = found._replace(status=jnp.where(arrived, found.status, Status.NOT_CONVERGED.value))
    optimum = conclude(chart, found, failed_units(rows))
    return jnp.stack([params[name] for name in chart.free]), optimum.pack()
