"""Failures and survivors whose log life is a line plus a spread times one standard variable.

In the line over the spread, and one over the spread, the log-likelihood is concave and depends on
one number in each row. One data set is fitted in NumPy, which compiles nothing. A batch is traced,
and lies on the last axes throughout.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np
from scipy import special

from jaxlife.data.lifetimes import Lifetimes
from jaxlife.data.rows import Rows
from jaxlife.distributions import LogLogistic, LogNormal, Weibull
from jaxlife.distributions.base import Family
from jaxlife.estimation.batched import climb_batch_last
from jaxlife.estimation.newton import maximize_from
from jaxlife.models.lifetime import LogLinear
from jaxlife.models.optimum import Optimum
from jaxlife.models.parameterization.data_summary import LAST_LOG_HAZARD
from jaxlife.models.status import Status
from jaxlife.numerics import vector_log
from jaxlife.numerics.blocks import batching_last, column_sums
from jaxlife.numerics.derivatives import Derivatives, with_jacobian
from jaxlife.numerics.linear import solve_modified
from jaxlife.numerics.logspace import LOG_SQRT_2PI, softplus
from jaxlife.numerics.normal_tails import log_normal_tails
from jaxlife.runtime.arrays import Array, Floats, PyTree, Scalar
from jaxlife.runtime.compiling import with_static
from jaxlife.runtime.effort import computed_once
from jaxlife.runtime.precision import array_module
from jaxlife.runtime.threads import core_count, run_all

Task = TypeVar("Task")
Result = TypeVar("Result")
# In a start's line, survivors decide only what the failures leave open.
_SURVIVORS_SHARE = 1e-4
# The coordinates grow as the spread shrinks beside that of the residuals.
_REACH = 300.0
# Beyond this inflation of a variance, columns need the orthonormal basis of the general search.
_MOST_INFLATION = 1e5
_ROWS_IN_CACHE = 2**14


def _extreme_value(z: Array, failed: bool) -> Derivatives:
    hazard = array_module(z).exp(z)
    return Derivatives(z - hazard, 1 - hazard, -hazard) if failed else Derivatives(*[-hazard] * 3)


def _normal(z: Array, failed: bool) -> Derivatives:
    log_density = -z * z / 2 - LOG_SQRT_2PI
    if failed:
        return Derivatives(log_density, -z, np.array(-1.0, z.dtype))
    if array_module(z) is np:
        log_survival = special.log_ndtr(-z)
        hazard = np.exp(log_density - log_survival)
    else:
        log_survival, log_hazard = computed_once(log_normal_tails(z)[1:3])
        hazard = jnp.exp(log_hazard)
    return Derivatives(log_survival, -hazard, hazard * (z - hazard))


def _logistic(z: Array, failed: bool) -> Derivatives:
    xp = array_module(z)
    total = np.logaddexp(0.0, z) if xp is np else computed_once(softplus(z))
    share = xp.exp(z - total)
    if failed:
        return Derivatives(z - 2 * total, 1 - 2 * share, -2 * share * (1 - share))
    return Derivatives(-total, -share, -share * (1 - share))


class Standard(NamedTuple):
    """A family's standard variable."""

    #: The log density of a failure, or the log survival, with two derivatives.
    terms: Callable[[Array, bool], Derivatives]
    deviation: float
    #: For a start, roughly: its deviation among the very first to fail, and two constants by
    #: which its mean among the share s that fails first is ``factor * log(s / (2.8 - drop * s))``.
    first_deviation: float
    factor: float
    drop: float


STANDARD = {
    Weibull: Standard(_extreme_value, 1.28, 1.0, 1.0, 1.3),
    LogNormal: Standard(_normal, 1.0, 0.45, 0.5, 1.8),
    LogLogistic: Standard(_logistic, 1.81, 1.0, 1.0, 1.8),
}


class _Group(NamedTuple):
    """Some failures, or some survivors. An unused row has no weight."""

    log_time: Array
    weight: Array
    columns: PyTree


def optimum(family: Family, data: Lifetimes, form: LogLinear) -> Optimum | None:
    """For one data set, unless nothing failed or its columns are nearly collinear."""
    failed = data.upper < np.inf
    used = (data.count > 0) & (data.lower > 0)
    if not (used & failed).any():
        return None
    centre = form.columns @ (data.mass * failed) / (data.mass @ failed)
    scale = np.ptp(form.columns, axis=1) / 4

    def groups_of(chosen: Array) -> list[_Group]:
        def group(rows: Array) -> _Group:
            columns = (form.columns.take(rows, axis=1) - centre[:, None]) / scale[:, None]
            return _Group(np.log(data.lower[rows]), data.mass[rows], columns)

        places = np.flatnonzero(chosen)
        cuts = range(0, len(places), _ROWS_IN_CACHE)
        return _each(group, [places[first : first + _ROWS_IN_CACHE] for first in cuts])

    def values(line: Floats) -> Array:
        slopes = (line[2:].T / scale).T
        return form.values(np.concatenate([[line[0] - centre @ slopes, line[1]], slopes]))

    failures, survivors = groups_of(used & failed), groups_of(used & ~failed)
    if len(scale) and not _are_distinct(failures + survivors, abs(centre) / scale):
        return None
    return _reported(_fit(family, failures, survivors), values)


def traced_optimum(family: Family, rows: Rows, form: LogLinear) -> Optimum:
    """For one member of a batch. Its columns are orthonormal."""
    columns = [jnp.asarray(column) for column in form.columns]
    failures, survivors = (
        [] if each is None else [_Group(each.log_time, each.weight, columns)]
        for each in (rows.failures, rows.survivors)
    )
    found = batching_last(lambda *groups: _fit(family, *groups))(failures, survivors)
    return _reported(found, form.values)


def _reported(found: Optimum, values: Callable[[Scalar], Array]) -> Optimum:
    any_failed = found.status != Status.NO_FAILURES.value
    return found.transformed(*with_jacobian(values, found.params), any_failed)


def _are_distinct(groups: list[_Group], sizes: Floats) -> bool:
    """Whether no column is nearly constant, or nearly a combination of the others."""
    products = _summed(lambda g: _moments(_design(g.columns), g.weight, g.weight)[1], groups)
    scale = np.sqrt(products.diagonal())
    shifted = products / scale / scale[:, None] - np.eye(len(scale)) / _MOST_INFLATION
    return bool((sizes < 1e12).all() and solve_modified(shifted, scale)[1])


def _fit(family: Family, failures: list[_Group], survivors: list[_Group]) -> Optimum:
    """The optimum of the intercept, the spread and the slopes.

    The search is in the residuals from a rough line, and in a unit that suits them.
    """
    xp, count = array_module(failures[0].weight), len(failures)
    log = np.log if xp is np else vector_log.log
    groups = [
        g._replace(log_time=xp.where(g.weight > 0, g.log_time, 0.0)) for g in failures + survivors
    ]
    failed = _summed(lambda g: _sum(g.weight), groups[:count])
    log_times = _summed(lambda g: _sum(g.weight * g.log_time), groups[:count])
    rough = _least_squares(groups, count) if len(groups[0].columns) else (log_times / failed)[None]
    residuals = _each(
        lambda g: xp.where(g.weight > 0, g.log_time - _combined(rough, _design(g.columns)), 0.0),
        groups,
    )
    squares = sum(_sum(g.weight * r**2) for g, r in zip(failures, residuals, strict=False))
    last = functools.reduce(xp.maximum, (each.max(axis=0) for each in residuals))
    unit = xp.maximum(xp.sqrt(squares / failed), last / LAST_LOG_HAZARD)
    # Times that differ only by rounding are tied.
    unit = _stored(xp.where(unit < 1e-12, 1.0, unit))
    groups = [
        g._replace(log_time=_stored(r * (1 / unit))) for g, r in zip(groups, residuals, strict=True)
    ]

    standard, share = STANDARD[family], failed / _summed(lambda g: _sum(g.weight), groups)
    level = standard.factor * log(share / (2.8 - standard.drop * share))
    slope = standard.first_deviation + (standard.deviation - standard.first_deviation) * share**3
    start = xp.concatenate([xp.stack([level, slope]), 0 * rough[1:]])
    derivatives = with_static(_derivatives, (family,), groups[:count], groups[count:], failed)
    if xp is np:
        found = maximize_from(derivatives, start, _REACH)
    else:
        found = climb_batch_last(derivatives, start, _REACH, only_start=True)

    def line_and_spread(x: Array) -> Array:
        spread = unit / x[1]
        line = [rough[i] - x[i + (i > 0)] * spread for i in range(len(rough))]
        return xp.stack([line[0], spread, *line[1:]])

    found = found._replace(log_likelihood=found.log_likelihood - log_times - failed * log(unit))
    return found.transformed(*with_jacobian(line_and_spread, found.params), failed)


def _least_squares(groups: list[_Group], failing: int) -> Array:
    def moments(pair: tuple[int, _Group]) -> Derivatives:
        place, group = pair
        weight = group.weight * (1.0 if place < failing else _SURVIVORS_SHARE)
        return Derivatives(0.0, *_moments(_design(group.columns), weight * group.log_time, weight))

    total = functools.reduce(Derivatives.plus, _each(moments, list(enumerate(groups))))
    return solve_modified(total.hessian, total.gradient)[0]


def _derivatives(
    family: Family, failures: list[_Group], survivors: list[_Group], failed: Array, point: Array
) -> Derivatives:
    """A row's standard variable is the point times 1, its residual, and its columns."""

    def of_group(pair: tuple[_Group, bool]) -> Derivatives:
        group, has_failed = pair
        design = _design(group.columns, group.log_time)
        terms = STANDARD[family].terms(_combined(point, design), has_failed)
        value, first, second = _stored([group.weight * each for each in terms])
        return Derivatives(_sum(value), *_moments(design, first, second))

    pairs = [(g, True) for g in failures] + [(g, False) for g in survivors]
    value, gradient, hessian = functools.reduce(Derivatives.plus, _each(of_group, pairs))
    log = np.log if array_module(point) is np else vector_log.log
    rate, own = failed / point[1], (np.arange(len(point)) == 1).reshape(-1, *[1] * failed.ndim)
    return Derivatives(
        value + failed * log(point[1]),
        gradient + own * rate,
        hessian - (own & own[:, None]) * (rate / point[1]),
    )


# On the host a design is a matrix. Traced it is a list, so that a batch fills whole vectors.


def _design(columns: Scalar, *leading: Array) -> PyTree:
    """A constant, the leading columns, and the others."""
    if isinstance(columns, np.ndarray):
        return np.vstack([np.ones(columns.shape[1]), *leading, columns])
    return [1.0, *leading, *columns]


def _combined(coefficients: Array, design: PyTree) -> Scalar:
    if isinstance(design, np.ndarray):
        return coefficients @ design
    return sum(each * column for each, column in zip(coefficients, design, strict=True))


def _moments(design: Array, first: Array, second: Array) -> tuple[Array, Array]:
    """The sums of each column times ``first``, and of each pair of columns times ``second``."""
    if isinstance(design, np.ndarray):
        return design @ first, (design * second) @ design.T
    places = range(len(design))
    pairs = {(i, j): _sum(second * design[i] * design[j]) for i in places for j in range(i + 1)}
    squares = [[pairs[max(i, j), min(i, j)] for i in places] for j in places]
    return jnp.stack([_sum(first * column) for column in design]), jnp.array(squares)


def _sum(values: Array) -> Array:
    return values.sum() if isinstance(values, np.ndarray) else column_sums(values)


def _stored(values: PyTree) -> PyTree:
    return values if array_module(values) is np else computed_once(values)


def _each(work: Callable[[Task], Result], groups: list[Task]) -> list[Result]:
    """Only long data on the host come in more than two groups, and those share the cores."""
    if len(groups) <= 2:
        return [work(each) for each in groups]
    return run_all(np.errstate(all="ignore")(work), groups, core_count())


def _summed(work: Callable[[_Group], Array], groups: list[_Group]) -> Scalar:
    return sum(_each(work, groups))
