"""The maximum-likelihood kernel: any family, any rows, a status in place of an exception."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlife.data.lifetimes import Kind, Lifetimes
from jaxlife.data.rows import Rows
from jaxlife.distributions.base import Family
from jaxlife.distributions.fitting import Landmarks, Params
from jaxlife.estimation.chart import Chart, failure_bounds
from jaxlife.estimation.newton import Minimum, minimize
from jaxlife.estimation.status import Status
from jaxlife.likelihood.censored import total_log_likelihood
from jaxlife.numerics.blocks import reduce_rows
from jaxlife.numerics.precision import Numeric

#: Log-likelihoods closer than this are the same height.
TIE = 1e-7


class Optimum(NamedTuple):
    """The end of a fit. Unless the status is ``CONVERGED``, it is only where the search was."""

    params: Numeric
    covariance: Numeric
    log_likelihood: Numeric
    status: Numeric
    travel: Numeric

    def pack(self) -> Array:
        """One vector, because each array fetched from a device costs as much as a small fit."""
        return jnp.concatenate([jnp.ravel(field).astype(float) for field in self])

    @classmethod
    def unpack(cls, packed: Numeric, size: int) -> "Optimum":
        end = size + size * size
        covariance = packed[..., size:end].reshape(*packed.shape[:-1], size, size)
        status = packed[..., end + 1].astype(int)
        return cls(packed[..., :size], covariance, packed[..., end], status, packed[..., end + 2 :])


def _has_shortcut(family: Family, fixed: Params) -> bool:
    """Whether the family can maximise out its scale in closed form, on right-censored data."""
    return "_scale_profile" in vars(family) and not fixed


def takes_shortcut(family: Family, fixed: Params, data: Lifetimes) -> bool:
    """Whether ``maximize_profiled`` applies, so that rows need no sorting by kind."""
    return _has_shortcut(family, fixed) and data._kinds == Kind.POINTS and data.entry is None


def maximize(family: Family, fixed: Params, rows: Rows) -> Optimum:
    """Fit by the family's shortcut where there is one, and otherwise by the generic search."""
    if _has_shortcut(family, fixed) and rows.right_censored:
        exits, failures = rows.exits()
        return maximize_profiled(family, exits.log_time, failures, exits.weight)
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
    return conclude(chart, found, sum(group.weight.sum() for group in failure_bounds(rows)))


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
    variances = jnp.diag(covariance)
    overflowed = ~(jnp.isfinite(params + variances) & (variances > 0)).all()
    unusable = overflowed & (found.status == Status.CONVERGED.value)
    status = jnp.where(unusable, Status.NOT_CONVERGED.value, found.status)
    status = jnp.where(failures > 0, status, Status.NO_FAILURES.value)
    return Optimum(params, covariance, -found.value, status, found.travel)


def maximize_profiled(
    family: Family, *columns: Array, decode: Any = lambda *parts: parts
) -> Optimum:
    """Search over the shape alone, with the scale at its closed-form best.

    The columns, or what ``decode`` makes of them, are log times, failures and units.
    """

    def used_rows(*parts: Array) -> tuple[Array, Array, Array]:
        log_time, failures, units = decode(*parts)
        used = (units > 0) & (log_time > -np.inf)
        return jnp.where(used, log_time, -np.inf), failures, units * used

    log_last = reduce_rows(jnp.max, lambda *parts: used_rows(*parts)[0], columns)

    def total(terms: Any) -> Any:
        def of_parts(*parts: Array) -> Any:
            log_time, failures, units = used_rows(*parts)
            return terms(jnp.where(units > 0, log_time - log_last, 0.0), failures, units)

        return reduce_rows(jnp.sum, of_parts, columns)

    profile, start, failed = family._scale_profile(total)

    def objective(point: Array) -> tuple[Array, tuple[Array, Array]]:
        shape = jnp.exp(point[0])
        (value, anchor), (_, drift) = jax.jvp(profile, (shape,), (shape,))
        return -value, (anchor, drift)

    start = jnp.where((start > 0) & (start < np.inf), jnp.log(start), 0.0)
    found = minimize(objective, start[None], extra=(jnp.zeros(()), jnp.zeros(())))
    # The anchor varies about its best value for each shape, and drifts with the shape.
    (anchor, drift), variance = found.extra, found.covariance[0, 0]
    cross = drift * variance
    whole = found._replace(
        point=jnp.stack([anchor + drift * found.last_step[0], found.point[0]]),
        value=found.value + failed * log_last,
        covariance=jnp.array([[1 / failed + drift * cross, cross], [cross, variance]]),
        travel=jnp.stack([0.0, found.travel[0]]),
    )
    return conclude(Chart(family, {}, Landmarks(log_last, 0.0, 1.0, 0.0, log_last)), whole, failed)
