"""Single fits by a family's closed forms, on rows that need no sorting by kind."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlife.data.lifetimes import Kind, Lifetimes
from jaxlife.distributions.base import Family
from jaxlife.distributions.fitting import Landmarks
from jaxlife.estimation.chart import Chart
from jaxlife.estimation.mle import REMOTE, conclude, maximize_profiled
from jaxlife.estimation.newton import descend
from jaxlife.numerics.blocks import reduce_rows
from jaxlife.numerics.compiling import tuned_jit
from jaxlife.numerics.padding import aligned_empty, bucket_size
from jaxlife.numerics.precision import Floats, Numeric

# The width in log time of an interval from 0: no hazard is left at its start.
_FROM_ZERO = 1e100


def solve_by_shortcut(family: Family, data: Lifetimes) -> Array:
    """The packed optimum of data that were all watched from age 0."""
    # XLA runs a kernel whose arrays are this short on one thread, and saves waking the others.
    rows, size = len(data), 64 if len(data) <= 64 else bucket_size(len(data))
    exact = data._kinds == Kind.POINTS
    table = aligned_empty((2 if exact else 3, size))
    table[:, rows:] = 0.0
    log_time, signed = table[:2, :rows]
    survived = data.upper == np.inf
    np.copysign(data.count, np.subtract(0.5, survived, out=signed), out=signed)
    with np.errstate(all="ignore"):
        np.log(data.lower if exact else np.where(survived, data.lower, data.upper), out=log_time)
        if not exact:
            table[2, :rows] = _log_widths(data, survived)
    table[0, table[1] == 0] = -np.inf
    return (_fit_exits if exact else _fit_intervals)(family, *table, quick=rows <= 512)


def _log_widths(data: Lifetimes, survived: Numeric) -> Floats:
    widths = np.log1p((data.upper - data.lower) / data.lower)
    return np.where(survived, 0.0, np.minimum(widths, _FROM_ZERO))


@tuned_jit(static=1)
def _fit_exits(family: Family, log_time: Array, signed: Array) -> Array:
    return maximize_profiled(family, log_time, signed).pack()


@tuned_jit(static=1)
def _fit_intervals(family: Family, log_end: Array, signed: Array, width: Array) -> Array:
    """Newton's search, from the fit that takes each failure to lie amid its interval."""
    middle = log_end - jnp.where(width < _FROM_ZERO, jnp.maximum(width / 2, width - 1), 1.0)
    rough = maximize_profiled(family, middle, signed)
    centre, start = jnp.log(rough.params[0]), jnp.array([0.0, jnp.log(rough.params[1])])
    end, units = jnp.where(log_end > -np.inf, log_end - centre, REMOTE), jnp.abs(signed)
    failures = jnp.maximum(signed, 0.0)

    def expansion(point: Array) -> tuple[Array, Array, Array, None]:
        value, *gradient, first, cross, second = reduce_rows(
            jnp.sum,
            lambda *rows: family._interval_terms(point[0], jnp.exp(point[1]), *rows),
            (end, width, failures, units),
        )
        return -value, -jnp.array(gradient), -jnp.array([[first, cross], [cross, second]]), None

    chart = Chart(family, {}, Landmarks(centre, 0.0, 1.0, 0.0, centre))
    found = descend(expansion, start, reach=chart.reach)
    # An exact failure's density was that of its log time.
    log_times = jnp.where((width == 0) & (failures > 0), failures * log_end, 0.0).sum()
    found = found._replace(value=found.value + log_times)
    return conclude(chart, found, failures.sum()).pack()
