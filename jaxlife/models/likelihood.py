"""The one log-likelihood, for every kind of row."""

import functools
from collections.abc import Iterator

import jax.numpy as jnp
import numpy as np

from jaxlife.data.guards import require_lifetimes
from jaxlife.data.lifetimes import Lifetimes
from jaxlife.data.rows import Points, Rows
from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.distributions.foreign import as_lifetime
from jaxlife.distributions.interface import LogFunctions
from jaxlife.models.numpyro.shapes import open_plates, require_paired
from jaxlife.numerics.staging import kept
from jaxlife.runtime.arrays import Array
from jaxlife.runtime.compiling import cached_jit
from jaxlife.runtime.effort import Effort
from jaxlife.runtime.precision import is_traced, run_kernel, to_host
from jaxlife.runtime.unstable import active_handlers


def log_likelihood(distribution: LifetimeDistribution, data: Lifetimes) -> Array:
    """The log-likelihood, without a combinatorial constant.

    Parameters broadcast against the rows, which are summed. Concrete arguments give NumPy
    float64; tracers give a tracer.

    Args:
        distribution: The distribution of life.
        data: The lifetimes.

    Returns:
        One number, or one for each member of a batch of parameters or of data sets.

    Raises:
        TypeError: If ``data`` is not ``Lifetimes``.
        ValueError: If the parameters' last axis does not match the rows.

    Examples:
        >>> import jaxlife as jl
        >>> data = jl.Lifetimes.type_i([2.0], n=3, end=5.0)
        >>> print(f"{jl.log_likelihood(jl.Exponential(1.0), data):.1f}")
        -12.0
    """
    distribution = as_lifetime(distribution)
    require_lifetimes(data)
    if not is_traced(data):
        data = to_host(data)
    modes = LogFunctions(distribution).modes
    if LogFunctions(distribution).shape or is_traced(data) or data.lower.ndim > 1:
        require_row_parameters(distribution, data.lower.shape)
        return run_kernel(_compiled_sum, distribution, Rows.in_place(data, modes))
    return run_kernel(_compiled_sum, distribution, Rows.compact(data, modes))


def require_row_parameters(distribution: LifetimeDistribution, shape: tuple[int, ...]) -> None:
    """Refuse parameters that do not line up with the rows."""
    parameters = LogFunctions(distribution).shape
    if parameters and parameters[-1] not in (1, shape[-1]):
        raise ValueError(
            f"the parameters have shape {parameters} but the data have {shape[-1]} rows"
        )
    # Outside a model each member of a batch keeps its own result, where a model adds them all up.
    if active_handlers():
        require_paired(parameters, shape, open_plates())


def weighted_terms(distribution: LifetimeDistribution, rows: Rows) -> Iterator[Array]:
    """Each group's contribution to the log-likelihood, row by row."""
    logs = LogFunctions(distribution)
    for points, log_function, before, sign in (
        (rows.failures, logs.log_density, -np.inf, 1),
        (rows.survivors, logs.log_survival, 0.0, 1),
        (rows.early, logs.log_cdf, -np.inf, 1),
        (rows.entries, logs.log_survival, 0.0, -1),
        (rows.cutoffs, logs.log_cdf, 0.0, -1),
    ):
        if points is not None:
            inside, log_age = logs.locate(points.time, points.log_time)
            yield sign * _weigh(jnp.where(inside, log_function(log_age), before), points.weight)
    for spans, sign in (rows.intervals, 1), (rows.windows, -1):
        if spans is not None:
            ends = (spans.lower, spans.log_lower), (spans.upper, spans.log_upper)
            yield sign * _weigh(logs.log_between(*ends, spans.width), spans.weight)
    if rows.causes:
        yield from _cause_terms(logs, rows, rows.causes)


def _cause_terms(logs: LogFunctions, rows: Rows, causes: tuple[Rows, ...]) -> Iterator[Array]:
    """The chance of the recorded mode, given that the unit failed when it did."""
    if (points := rows.failures) is not None:
        shares = logs.log_shares(logs.locate(points.time, points.log_time)[1])
        for share, known in zip(shares, causes, strict=True):
            yield _weigh(share, known.units_in("failures"))
    if (ends := rows.failure_intervals()) is not None:
        units = [known.units_in("early", "intervals") for known in causes]
        yield from map(_weigh, logs.log_shares_between(*ends, sum(units) != 0), units)


def row_terms(distribution: LifetimeDistribution, rows: Rows) -> Array:
    """Each row's log-likelihood, where all groups have the same rows.

    Groups share a call to the family where they can, since each call is compiled on its own.
    """
    logs = LogFunctions(distribution)
    terms: list[Array] = []
    if rows.causes:
        terms += _cause_terms(logs, rows, rows.causes)
    if rows.survivors is not None and rows.entries is not None:
        shape = jnp.broadcast_shapes(rows.entries.time.shape, logs.shape)
        pairs = zip(rows.survivors, rows.entries._replace(weight=-rows.entries.weight), strict=True)
        both = Points(*(jnp.stack([jnp.broadcast_to(c, shape) for c in pair]) for pair in pairs))
        (pair,) = weighted_terms(distribution, Rows(survivors=both))
        terms.append(kept(pair).sum(axis=0))
        rows = rows._replace(survivors=None, entries=None)
    if rows.early is not None and rows.intervals is not None:
        rows = rows._replace(early=None, intervals=rows.intervals.with_early(rows.early))
    terms += weighted_terms(distribution, rows._replace(causes=None))
    return functools.reduce(jnp.add, terms)


def failure_log_hazards(distribution: LifetimeDistribution, failures: Points) -> Array:
    """What a failure's term has beyond a survivor's. Their difference would cancel far out."""
    logs = LogFunctions(distribution)
    inside, log_age = logs.locate(failures.time, failures.log_time)
    return _weigh(jnp.where(inside, logs.log_hazard(log_age), -np.inf), failures.weight)


def _weigh(values: Array, weight: Array) -> Array:
    return jnp.where(weight != 0, values, 0.0) * weight


def total_log_likelihood(distribution: LifetimeDistribution, rows: Rows) -> Array:
    """The kernel: the log-likelihood of rows that are already sorted by kind."""
    return sum((terms.sum(axis=-1) for terms in weighted_terms(distribution, rows)), jnp.array(0.0))


@cached_jit(effort=Effort.BY_SIZE)
def _compiled_sum(distribution: LifetimeDistribution, rows: Rows) -> Array:
    return total_log_likelihood(distribution, rows)
