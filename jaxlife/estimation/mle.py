"""The maximum-likelihood kernel: any family, any rows, a status in place of an exception."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlife.data.lifetimes import Kind, Lifetimes
from jaxlife.data.rows import Rows
from jaxlife.distributions.base import Family
from jaxlife.distributions.fitting import Params
from jaxlife.estimation.chart import Chart, failed_units
from jaxlife.estimation.newton import Minimum, minimize
from jaxlife.estimation.status import Status
from jaxlife.likelihood.censored import total_log_likelihood
from jaxlife.numerics.blocks import batching_last, reduce_rows
from jaxlife.numerics.compiling import computed_once
from jaxlife.numerics.precision import Numeric

#: Log-likelihoods closer than this are the same height.
TIE = 1e-7
#: A log time so early that it carries no hazard, but whose powers are finite.
REMOTE = -1e15


class Optimum(NamedTuple):
    """The end of a fit. Unless the status is ``CONVERGED``, it is only where the search was."""

    params: Numeric
    covariance: Numeric
    log_likelihood: Numeric
    status: Numeric
    travel: Numeric

    def pack(self) -> Array:
        """One vector, because each array fetched from a device costs as much as a small fit."""
        batch = jnp.shape(self.status)
        return jnp.concatenate([jnp.reshape(field, (-1, *batch)).astype(float) for field in self])

    @staticmethod
    def length(size: int) -> int:
        """Of the packed vector, with ``size`` free parameters."""
        return size * (size + 2) + 2

    @classmethod
    def unpack(cls, packed: Numeric, size: int) -> "Optimum":
        end = size + size * size
        covariance = packed[..., size:end].reshape(*packed.shape[:-1], size, size)
        status = packed[..., end + 1].astype(int)
        return cls(packed[..., :size], covariance, packed[..., end], status, packed[..., end + 2 :])


def has_shortcut(family: Family, fixed: Params) -> bool:
    """Whether the family itself, and no parent, has closed forms for this fit."""
    return "_fit_right_censored" in vars(family) and not fixed


def takes_shortcut(family: Family, fixed: Params, data: Lifetimes) -> bool:
    """Whether ``maximize_profiled`` applies, so that rows need no sorting by kind."""
    return has_shortcut(family, fixed) and data._kinds == Kind.POINTS and data.entry is None


def maximize(family: Family, fixed: Params, rows: Rows) -> Optimum:
    """Fit by the family's shortcut where there is one, and otherwise by the generic search."""
    if has_shortcut(family, fixed) and rows.right_censored:
        return batching_last(functools.partial(maximize_profiled, family))(*rows.signed_exits())
    return maximize_generic(family, fixed, rows)


def maximize_generic(family: Family, fixed: Params, rows: Rows) -> Optimum:
    """Search from each of the family's starts, and keep the highest maximum."""
    chart = Chart.of(family, fixed, rows)
    starts = chart.starts()
    if len(starts) == 1:
        found = search(chart, rows, starts[0])
    else:
        searches = jax.lax.map(lambda start: search(chart, rows, start), starts)
        found = _best(searches, interior=family._origin_name in chart.free)
    return conclude(chart, found, failed_units(rows))


def search(chart: Chart, rows: Rows, start: Array) -> Minimum:
    """One Newton search for a minimum of the negative log-likelihood."""
    return minimize(
        lambda point: (-total_log_likelihood(chart.distribution(point), rows), None),
        start,
        reach=chart.reach,
    )


def _best(found: Minimum, interior: bool) -> Minimum:
    """A maximum counts only if no other search climbed higher.

    A threshold's likelihood is unbounded at the first failure, so there any interior one does.
    """
    converged = found.status == Status.CONVERGED.value
    lost = found.status == Status.NO_MAXIMUM.value
    rank = found.value - jnp.where(converged, TIE, jnp.where(lost, TIE / 2, 0.0))
    if interior:
        rank = jnp.where(converged.any() & ~converged, np.inf, rank)
    chosen = jnp.argmin(rank)
    return jax.tree.map(lambda field: field[chosen], found)


def conclude(chart: Chart, found: Minimum, failures: Numeric) -> Optimum:
    """Carry the end of a search from the chart over to the family's own parameters."""
    jacobian, params = jax.jacfwd(lambda p: (chart.vector(p),) * 2, has_aux=True)(found.point)
    product = (jacobian[:, :, None] * found.covariance[None]).sum(axis=1)
    covariance = (product[:, None, :] * jacobian[None]).sum(axis=2)
    status = _verdict(params, covariance, found.status, failures)
    return Optimum(params, covariance, -found.value, status, found.travel)


def _verdict(params: Array, covariance: Array, status: Array, failures: Numeric) -> Array:
    """A search's status, unless nothing failed or its figures overflow."""
    usable = jnp.array(True)
    for i in range(len(params)):
        usable &= jnp.isfinite(params[i] + covariance[i, i]) & (covariance[i, i] > 0)
    unusable = ~usable & (status == Status.CONVERGED.value)
    status = jnp.where(unusable, Status.NOT_CONVERGED.value, status)
    return jnp.where(failures > 0, status, Status.NO_FAILURES.value)


def maximize_profiled(family: Family, log_time: Array, signed_units: Array) -> Optimum:
    """Fit failures and survivors by the family's shortcut, with any batch on the last axis.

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

    found = family._fit_right_censored(total, log_last)
    status = jnp.where(found.settled, Status.CONVERGED.value, Status.NOT_CONVERGED.value)
    status = jnp.where(found.unbounded, Status.NO_MAXIMUM.value, status)
    status = _verdict(found.params, found.covariance, status, found.failures)
    travel = jnp.zeros_like(found.params)
    return Optimum(found.params, found.covariance, found.log_likelihood, status, travel)
