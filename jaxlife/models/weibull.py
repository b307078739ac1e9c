"""The Weibull with both parameters free: a family's model, with closed forms as its shortcut."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxlife.data.lifetimes import Kind, Lifetimes
from jaxlife.distributions.weibull import Weibull
from jaxlife.models.family import FamilyModel
from jaxlife.models.interface import ScaledModel, Search, Shortcut
from jaxlife.models.optimum import Optimum, verdict
from jaxlife.models.parameterization.data_summary import DataSummary
from jaxlife.models.parameterization.single import Parameterization
from jaxlife.models.status import Status
from jaxlife.models.weibull_formulas import REMOTE, fit_right_censored, interval_terms
from jaxlife.models.weibull_windows import shortcut_by_windows
from jaxlife.numerics.blocks import batching_last, reduce_rows, transposed
from jaxlife.numerics.derivatives import Derivatives
from jaxlife.numerics.vector_log import vector_log
from jaxlife.runtime.effort import Effort, computed_once
from jaxlife.runtime.padding import aligned_empty, bucket_size
from jaxlife.runtime.precision import Numeric
from jaxlife.runtime.threads import core_count, run_all

# The width in log time of an interval from 0: no hazard is left at its start.
_FROM_ZERO = 1e100
_ROWS_IN_CACHE = 2**16


@jax.tree_util.register_pytree_node_class
class WeibullModel(FamilyModel):
    """The shortcuts need rows that were all watched from age 0, and no sorting by kind."""

    def shortcut(self) -> Shortcut | None:
        if self.data is None:
            if not self.rows.right_censored:
                return None
            return Shortcut(Partial(_fit_traced_exits, *self.rows.signed_exits()), Effort.TUNED)
        data = self.data
        if data.entry is not None or data.cutoff is not None:
            return None
        if (settled := shortcut_by_windows(data)) is not None:
            return settled
        effort = Effort.LIGHT if len(data) <= 512 else Effort.TUNED
        route = _fit_one if data.kinds == Kind.POINTS else _fit_intervals
        return Shortcut(Partial(route, *_columns(data)), effort)

    @classmethod
    def batch_shortcut(cls, batch: Lifetimes) -> Optimum | None:
        if batch.kinds != Kind.POINTS or batch.entry is not None or batch.cutoff is not None:
            return None
        # Flat, the columns fill whole vectors however few rows a data set has.
        lower, upper, mass = (c.ravel() for c in (batch.lower, batch.upper, batch.mass))
        columns = vector_log(lower), jnp.where(upper < np.inf, mass, -mass)
        log_time, signed = (
            transposed(c.reshape(-1, batch.lower.shape[1])) for c in computed_once(columns)
        )
        return _fit_exits(jnp.where(signed != 0, log_time, -np.inf), signed)


def _columns(data: Lifetimes) -> Numeric:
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


def _fit_one(log_time: Array, signed: Array, search: Search) -> Optimum:
    return _fit_exits(log_time, signed)


def _fit_traced_exits(log_time: Array, signed: Array, search: Search) -> Optimum:
    return batching_last(_fit_exits)(log_time, signed)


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
    status = jnp.where(found.settled, Status.CONVERGED.value, Status.NOT_CONVERGED.value)
    status = jnp.where(found.unbounded, Status.NO_MAXIMUM.value, status)
    status = verdict(found.params, found.covariance, status, found.failures)
    travel = jnp.zeros_like(found.params)
    return Optimum(found.params, found.covariance, found.log_likelihood, status, travel)


def _fit_intervals(log_end: Array, signed: Array, width: Array, search: Search) -> Optimum:
    found = search(_Intervals(log_end, signed, width))
    # An exact failure's density was that of its log time.
    log_times = jnp.where((width == 0) & (signed > 0), signed * log_end, 0.0).sum()
    return found._replace(log_likelihood=found.log_likelihood - log_times)


class _Intervals(ScaledModel):
    """Closed-form derivatives, and a start that takes each failure to lie amid its interval."""

    def __init__(self, log_end: Array, signed: Array, width: Array) -> None:
        middle = log_end - jnp.where(width < _FROM_ZERO, jnp.maximum(width / 2, width - 1), 1.0)
        scale, shape = _fit_exits(middle, signed).params
        centre, self._start = jnp.log(scale), jnp.array([[0.0, jnp.log(shape)]])
        self._chart = Parameterization(Weibull, {}, DataSummary(centre, 0.0, 1.0, 0.0, centre))
        end = jnp.where(log_end > -np.inf, log_end - centre, REMOTE)
        self._columns = end, width, jnp.maximum(signed, 0.0), jnp.abs(signed)

    def values(self, point: Array) -> list[Array]:
        return list(self._chart.params(point).values())

    def expansion(self, point: Array) -> Derivatives:
        value, *gradient, first, cross, second = reduce_rows(
            jnp.sum, lambda *rows: interval_terms(point[0], jnp.exp(point[1]), *rows), self._columns
        )
        return Derivatives(value, jnp.array(gradient), jnp.array([[first, cross], [cross, second]]))

    def starts(self) -> Numeric:
        return self._start

    @property
    def reach(self) -> Numeric:
        return self._chart.reach

    @property
    def failures(self) -> Numeric:
        return self._columns[2].sum()
