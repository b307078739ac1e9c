"""The Weibull with both parameters free, in closed form. No row may be truncated."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxlife.data.lifetimes import Kind, Lifetimes
from jaxlife.data.rows import Rows
from jaxlife.estimation.fast_paths.weibull_formulas import (
    REMOTE,
    fit_right_censored,
    interval_terms,
)
from jaxlife.estimation.fast_paths.weibull_windows import optimum_by_windows
from jaxlife.estimation.newton import maximize_from
from jaxlife.models.optimum import Optimum, verdict
from jaxlife.models.parameterization.single import REACH
from jaxlife.models.status import Status
from jaxlife.numerics.blocks import batching_last, reduce_rows, transposed
from jaxlife.numerics.derivatives import Derivatives, with_jacobian
from jaxlife.numerics.vector_log import vector_log
from jaxlife.runtime.arrays import Array
from jaxlife.runtime.compiling import cached_jit
from jaxlife.runtime.effort import Effort, computed_once
from jaxlife.runtime.padding import aligned_empty, bucket_size
from jaxlife.runtime.threads import core_count, run_all

# The width in log time of an interval from 0: no hazard is left at its start.
_FROM_ZERO = 1e100
_ROWS_IN_CACHE = 2**16


def optimum(data: Lifetimes) -> Optimum:
    """For one data set."""
    if (found := optimum_by_windows(data)) is not None:
        return found
    effort = Effort.LIGHT if len(data) <= 512 else Effort.TUNED
    kernel = _fit_one if data.kinds == Kind.POINTS else _fit_intervals
    return Optimum.unpack(np.asarray(kernel(*_columns(data), effort=effort)), 2)


def traced_optimum(rows: Rows) -> Optimum:
    """For the failures and survivors of one member of a batch."""
    return batching_last(_fit_exits)(*rows.signed_exits())


def batch_optima(batch: Lifetimes) -> Optimum:
    """For a traced batch of failures and survivors, along their last axis."""
    # Flat, the columns fill whole vectors however few rows a data set has.
    lower, upper, mass = (c.ravel() for c in (batch.lower, batch.upper, batch.mass))
    columns = vector_log(lower), jnp.where(upper < np.inf, mass, -mass)
    log_time, signed = (
        transposed(c.reshape(-1, batch.lower.shape[1])) for c in computed_once(columns)
    )
    return _fit_exits(jnp.where(signed != 0, log_time, -np.inf), signed)


def _columns(data: Lifetimes) -> Array:
    """The log of each row's last time, its signed units, and any widths in log time."""
    # XLA runs a kernel whose arrays are this short on one thread, and saves waking the others.
    rows, size = len(data), 64 if len(data) <= 64 else bucket_size(len(data))
    exact = data.kinds == Kind.POINTS
    table = aligned_empty((2 if exact else 3, size))
    table[:, rows:] = 0.0

    def fill(part: slice) -> None:
        lower, upper, mass = data.lower[part], data.upper[part], masses[part]
        log_time, signed, *width = table[:, :rows][:, part]
        survived = upper == np.inf
        np.copysign(mass, np.subtract(0.5, survived, out=signed), out=signed)
        with np.errstate(all="ignore"):
            np.log(lower if exact else np.where(survived, lower, upper), out=log_time)
            if not exact:
                widths = np.log1p((upper - lower) / lower)
                width[0][:] = np.where(survived, 0.0, np.minimum(widths, _FROM_ZERO))
        log_time[signed == 0] = -np.inf

    masses, table[0, rows:] = data.mass, -np.inf
    if rows <= _ROWS_IN_CACHE:
        fill(slice(None))
    else:
        parts = [slice(first, first + _ROWS_IN_CACHE) for first in range(0, rows, _ROWS_IN_CACHE)]
        run_all(fill, parts, core_count())
    return table


@cached_jit()
def _fit_one(log_time: Array, signed: Array) -> Array:
    return _fit_exits(log_time, signed).pack()


def _fit_exits(log_time: Array, signed_units: Array) -> Optimum:
    """Fit failures and survivors with any batch on the last axis.

    Survivors have negative units. An unused row has none, and must not come after the last time.
    """
    columns = log_time, signed_units
    log_last = reduce_rows(jnp.max, lambda logs, _: logs, columns)

    def total(terms: Any) -> Any:
        def of_rows(logs: Array, signed: Array) -> Any:
            before_last = jnp.where(logs > -np.inf, logs - log_last[None], REMOTE)
            units = jnp.abs(signed)
            return terms(computed_once(before_last), (units + signed) / 2, units)

        return reduce_rows(jnp.sum, of_rows, columns)

    found = fit_right_censored(total, log_last)
    status: Array = jnp.where(found.settled, Status.CONVERGED.value, Status.NOT_CONVERGED.value)
    status = jnp.where(found.unbounded, Status.NO_MAXIMUM.value, status)
    status = verdict(found.params, found.covariance, status, found.failures)
    travel = jnp.zeros_like(found.params)
    return Optimum(found.params, found.covariance, found.log_likelihood, status, travel)


@cached_jit()
def _fit_intervals(log_end: Array, signed: Array, width: Array) -> Array:
    """The search is in the log cumulative hazard at a rough scale, and the log of the shape."""
    # The start takes each failure to lie amid its interval.
    middle = log_end - jnp.where(width < _FROM_ZERO, jnp.maximum(width / 2, width - 1), 1.0)
    log_scale, log_shape = jnp.log(_fit_exits(middle, signed).params)
    end, failures = (
        jnp.where(log_end > -np.inf, log_end - log_scale, REMOTE),
        jnp.maximum(signed, 0),
    )

    def derivatives(point: Array) -> Derivatives:
        value, *gradient, first, cross, second = reduce_rows(
            jnp.sum,
            lambda *rows: interval_terms(point[0], jnp.exp(point[1]), *rows),
            (end, width, failures, jnp.abs(signed)),
        )
        return Derivatives(value, jnp.array(gradient), jnp.array([[first, cross], [cross, second]]))

    def params(point: Array) -> Array:
        shape = jnp.exp(point[1])
        return jnp.stack([jnp.exp(log_scale - point[0] / shape), shape])

    found = maximize_from(derivatives, jnp.array([0.0, log_shape]), np.array([np.inf, REACH]))
    # An exact failure's density was that of its log time.
    log_times = jnp.where((width == 0) & (signed > 0), signed * log_end, 0.0).sum()
    found = found._replace(log_likelihood=found.log_likelihood - log_times)
    return found.transformed(*with_jacobian(params, found.params), failures.sum()).pack()
