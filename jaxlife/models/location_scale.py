"""The shortcut for batches, where log life is a line plus a spread times one standard variable.

In the line over the spread, and one over the spread, the log-likelihood of failures and survivors
is concave and depends on one number in each row. Any batch lies on the last axes throughout.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxlife.data.rows import Rows
from jaxlife.distributions import LogLogistic, LogNormal, Weibull
from jaxlife.distributions.base import Family
from jaxlife.distributions.interface import LogFunctions, Structure
from jaxlife.models.interface import ScaledModel, Search
from jaxlife.models.optimum import Optimum, verdict
from jaxlife.models.parameterization.data_summary import LAST_LOG_HAZARD
from jaxlife.models.status import Status
from jaxlife.numerics import vector_log
from jaxlife.numerics.blocks import batching_last, column_sums
from jaxlife.numerics.derivatives import Derivatives
from jaxlife.numerics.linear import solve_modified
from jaxlife.runtime.compiling import with_static
from jaxlife.runtime.effort import computed_once
from jaxlife.runtime.precision import Numeric

#: The standard deviation of each family's standard variable.
DEVIATIONS = {Weibull: 1.28, LogNormal: 1.0, LogLogistic: 1.81}
#: Beyond this many slopes, writing out each pair of them makes too much code.
MOST_SLOPES = 4
# In a start's line, survivors decide only what the failures leave open.
_SURVIVORS_SHARE = 1e-4


def standard_law(family: Family) -> LogFunctions:
    """The law whose log age is the standard variable."""
    structure = Structure(family)
    return LogFunctions(
        family(**{str(structure.scale): structure.scale_value(0.0), str(structure.spread): 1.0})
    )


def optimum_on_line(
    family: Family,
    rows: Rows,
    columns: list[Array],
    sites: Callable[[Array], Array],
    search: Search,
) -> Optimum:
    """The optimum for one member's rows. Each of ``columns`` has a value for every row.

    ``sites`` turns the location, the spread and the slopes into what is reported.
    """
    assert rows.failures is not None
    groups = [(g.log_time, g.weight) for g in (rows.failures, rows.survivors) if g is not None]
    found = batching_last(lambda *given: search(_Line(family, *given)))(groups, columns)
    jacobian, params = jax.jacfwd(lambda x: (sites(x),) * 2, has_aux=True)(found.params)
    half = (jacobian[:, :, None] * found.covariance[None]).sum(axis=1)
    covariance = (half[:, None] * jacobian[None]).sum(axis=2)
    status = verdict(params, covariance, found.status, found.status != Status.NO_FAILURES.value)
    return found._replace(params=params, covariance=covariance, status=status)


class _Line(ScaledModel):
    """A row's standard variable is the point times 1, its residual from a rough line, and its
    columns.
    """

    def __init__(self, family: Family, groups: list[Any], columns: list[Array]) -> None:
        weights = [weight for _, weight in groups]
        logs = [jnp.where(weight > 0, log_time, 0.0) for log_time, weight in groups]
        self.family, self._failures = family, column_sums(weights[0])
        self._share = self._failures / sum(map(column_sums, weights))
        self._log_times = column_sums(weights[0] * logs[0])
        self._rough = (self._log_times / self._failures)[None]
        if columns:
            self._rough = _least_squares(logs, weights, columns)
        line = _combined(self._rough, [1.0, *columns])
        left = [jnp.where(w > 0, x - line, 0.0) for x, w in zip(logs, weights, strict=True)]
        deviation = jnp.sqrt(column_sums(weights[0] * left[0] ** 2) / self._failures)
        last = functools.reduce(jnp.maximum, (each.max(axis=0) for each in left))
        unit = jnp.maximum(deviation, last / LAST_LOG_HAZARD)
        # Times that differ only by rounding are tied.
        self._unit = computed_once(jnp.where(unit < 1e-12, 1.0, unit))
        scaled = computed_once([each * (1 / self._unit) for each in left])
        self._surface = with_static(_expand, (family,), scaled, weights, columns, self._failures)

    @property
    def failures(self) -> Numeric:
        return self._failures

    @property
    def reach(self) -> Numeric:
        return 300.0

    def abreast(self) -> Partial:
        return self._surface

    def starts(self) -> Numeric:
        """The standard variable's rough mean and deviation among the share that fails first."""
        share, normal = self._share, self.family is LogNormal
        level = vector_log.log(share / (2.8 - (1.3 if self.family is Weibull else 1.8) * share))
        least = 0.45 if normal else 1.0
        slope = least + (DEVIATIONS[self.family] - least) * share**3
        level, flat = level * (0.5 if normal else 1.0), 0 * self._rough[1:]
        return jnp.concatenate([jnp.stack([level, slope]), flat])[None]

    def slopes(self, point: Array) -> tuple[Array, Array]:
        def line_and_spread(x: Array) -> Array:
            spread = self._unit / x[1]
            line = [self._rough[i] - x[i + (i > 0)] * spread for i in range(len(self._rough))]
            return jnp.stack([line[0], spread, *line[1:]])

        values, linear = jax.linearize(line_and_spread, point)
        moves = [linear(jnp.zeros_like(point).at[i].set(1.0)) for i in range(len(point))]
        return values, jnp.stack(moves, axis=1)

    @property
    def omitted(self) -> Numeric:
        return -self._log_times - self._failures * vector_log.log(self._unit)


def _combined(coefficients: Any, columns: list[Any]) -> Any:
    return sum(each * column for each, column in zip(coefficients, columns, strict=True))


def _least_squares(logs: list[Array], weights: list[Array], columns: list[Array]) -> Array:
    shares = 1.0, _SURVIVORS_SHARE
    design: list[Any] = [1.0, *columns]
    weight: Any = sum(share * w for share, w in zip(shares, weights, strict=False))
    response: Any = sum(share * w * x for share, w, x in zip(shares, weights, logs, strict=False))
    products = jnp.array([[column_sums(weight * a * b) for a in design] for b in design])
    return solve_modified(products, jnp.stack([column_sums(response * a) for a in design]))[0]


def _expand(
    family: Family,
    scaled: list[Array],
    weights: list[Array],
    columns: list[Array],
    failures: Array,
    point: Array,
) -> Derivatives:
    law, size = standard_law(family), len(point)

    def slope_of_density(z: Array) -> tuple[Array, Array]:
        return jax.jvp(lambda x: law.log_density(x) + x, (z,), (jnp.ones_like(z),))

    def failed(z: Array) -> tuple[Array, Array, Array]:
        (value, slope), (_, bend) = jax.jvp(slope_of_density, (z,), (jnp.ones_like(z),))
        return value, slope, bend

    def survived(z: Array) -> tuple[Array, Array, Array]:
        # The hazard gives both derivatives, with no need to differentiate a costly tail.
        value, log_hazard = computed_once((law.log_survival(z), law.log_hazard(z)))
        hazard = jnp.exp(log_hazard + z)
        return value, -hazard, -hazard * (slope_of_density(z)[1] + hazard)

    parts = []
    for terms, residual, weight in zip((failed, survived), scaled, weights, strict=False):
        design = [1.0, residual, *columns]
        value, slope, bend = (weight * each for each in terms(_combined(point, design)))
        value, slope, bend = computed_once((value, slope, bend))
        pairs = {
            (i, j): column_sums(bend * design[i] * design[j])
            for i in range(size)
            for j in range(i + 1)
        }
        hessian = [[pairs[max(i, j), min(i, j)] for i in range(size)] for j in range(size)]
        gradient = jnp.stack([column_sums(slope * column) for column in design])
        parts.append(Derivatives(column_sums(value), gradient, jnp.array(hessian)))
    value, gradient, hessian = functools.reduce(Derivatives.plus, parts)
    rate, own = failures / point[1], (np.arange(size) == 1).reshape(-1, *[1] * failures.ndim)
    return Derivatives(
        value + failures * vector_log.log(point[1]),
        gradient + own * rate,
        hessian - (own & own[:, None]) * (rate / point[1]),
    )
