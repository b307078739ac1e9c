"""A regression's shortcut, where log life is a line plus a spread times one standard variable.

In the line over the spread, and one over the spread, the log-likelihood of failures and survivors
is concave and depends on one number in each row. So it needs no chart and no second start.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlife.data.lifetimes import Kind, Lifetimes
from jaxlife.distributions import LogNormal
from jaxlife.distributions.base import Family
from jaxlife.distributions.interface import Structure
from jaxlife.formulas.design import INTERCEPT
from jaxlife.models.interface import ScaledModel, Search, Shortcut
from jaxlife.models.location_scale import DEVIATIONS, standard_law
from jaxlife.models.optimum import Optimum
from jaxlife.models.regression.equations import Equations
from jaxlife.models.regression.layout import padded_width
from jaxlife.models.regression.row_sums import expand_rows, sum_blocks
from jaxlife.models.status import Status
from jaxlife.numerics.derivatives import Derivatives
from jaxlife.numerics.linear import solve_modified
from jaxlife.numerics.staging import staged
from jaxlife.runtime.compiling import with_static
from jaxlife.runtime.effort import Effort
from jaxlife.runtime.padding import aligned_empty, bucket_size
from jaxlife.runtime.precision import Numeric

# Beyond this inflation of a variance, columns need the orthonormal basis of the general search.
_MOST_INFLATION = 1e5


def log_linear_shortcut(equations: Equations, data: Lifetimes) -> Shortcut | None:
    """For a model with nothing fixed."""
    family = equations.family
    if family not in DEVIATIONS or list(equations.designs) != [Structure(family).scale]:
        return None
    (design,), covariates = equations.designs.values(), data.covariates
    plain = data.kinds == Kind.POINTS and data.entry is None and data.cutoff is None
    if not plain or covariates is None or covariates.stepped or design.names[0] != INTERCEPT:
        return None
    rows, used = len(data), len(design.names)
    size = 2 + padded_width(used - 1)
    # The design, any idle columns, the log times, and the units, negative for survivors.
    table = aligned_empty((size + 1, bucket_size(rows)))
    design.matrix(covariates, (rows,), data.count > 0, out=table[:used, :rows])
    table[used:-2] = 0.0
    table[:, rows:] = 0.0
    np.copysign(data.mass, np.subtract(0.5, data.upper == np.inf), out=table[-1, :rows])
    with np.errstate(divide="ignore"):
        np.log(data.lower, out=table[-2, :rows])
    table[-2:, table[-2] == -np.inf] = 0.0
    route = with_static(_fit, (family,), table, np.int32(used))
    return Shortcut(route, Effort.LIGHT if rows <= 512 else Effort.TUNED, size - used - 1)


def _fit(family: Family, table: Array, used: Array, search: Search) -> Optimum:
    model = _LogLinear(family, table, used)
    found = search(model)
    return found._replace(
        status=jnp.where(model.regular(), found.status, Status.NOT_CONVERGED.value)
    )


class _LogLinear(ScaledModel):
    """A row's standard variable is the point times its centred and scaled columns and log time."""

    def __init__(self, family: Family, table: Array, used: Array) -> None:
        self.family, self._table, self._used, size = family, table, used, len(table) - 1
        self._idle = (np.arange(size) >= used) & (np.arange(size) < size - 1)

        def totals(block: Array) -> tuple[Array, Array]:
            failed = jnp.maximum(block[-1], 0.0)
            return (block[:-1] * failed).sum(axis=1), jnp.abs(block[-1]).sum()

        sums, self._units = sum_blocks(totals, table)
        self._failures, self._log_times = sums[0], sums[-1]
        self._centre = (sums / sums[0]).at[0].set(0.0)

        def products(block: Array) -> Array:
            # Survivors count a little, for a level or a stress at which few units failed.
            weight = jnp.maximum(block[-1], -0.05 * block[-1] * self._failures / self._units)
            centred = block[:-1] - self._centre[:, None]
            return jnp.matmul(centred * weight, centred.T, precision="highest") / self._failures

        moments = sum_blocks(products, table) + jnp.diag(1.0 * self._idle)
        self._scale = jnp.sqrt(moments.diagonal()).at[0].set(1.0)
        self._moments = moments / self._scale / self._scale[:, None]

    @property
    def failures(self) -> Numeric:
        return self._failures

    @property
    def reach(self) -> Numeric:
        # The coordinates grow as the spread shrinks beside that of all the log times.
        return 1e3

    def starts(self) -> Numeric:
        """Least squares, moved so that about as many units fail as did."""
        line = solve_modified(self._moments[:-1, :-1], self._moments[:-1, -1])[0]
        left = jnp.sqrt(jnp.maximum(self._moments[-1, -1] - line @ self._moments[:-1, -1], 1e-6))
        point = jnp.append(-line, 1.0) * 0.9 * DEVIATIONS[self.family] / left
        level = jnp.log(0.6 * self._failures / self._units)
        return point.at[0].set(level * (0.4 if self.family is LogNormal else 1.0))[None]

    def expansion(self, point: Array) -> Derivatives:
        standard = standard_law(self.family)

        def links(block: Array) -> tuple[list[Numeric], list[Array]]:
            columns = (block[:-1] - self._centre[:, None]) * (1 / self._scale)[:, None]
            return [sum(weight * column for weight, column in zip(point, columns, strict=True))], [
                columns
            ]

        def terms(each: list[Array], block: Array) -> Array:
            z = jnp.where(block[-1] != 0, each[0], 0.0)
            failed = jnp.maximum(block[-1], 0.0) * (standard.log_hazard(z) + z)
            return failed + jnp.abs(block[-1]) * standard.log_survival(z)

        with staged():
            value, gradient, hessian = expand_rows(terms, links, self._table)
        rate = self._failures / point[-1]
        return Derivatives(
            value
            + self._failures * jnp.log(point[-1] / self._scale[-1])
            - self._log_times
            - (self._idle * point**2).sum() / 2,
            (gradient - self._idle * point).at[-1].add(rate),
            (hessian - jnp.diag(1.0 * self._idle)).at[-1, -1].add(-rate / point[-1]),
        )

    def slopes(self, point: Array) -> tuple[Array, Array]:
        return jax.jacfwd(lambda x: (self._sites(x),) * 2, has_aux=True)(point)[::-1]

    def _sites(self, point: Array) -> Array:
        """The coefficients, the spread's parameter, and then what is idle."""
        raw = point / self._scale
        line = -raw.at[0].add(-(raw * self._centre).sum()) / raw[-1]
        spread = Structure(self.family).spread_value(1 / raw[-1])
        places = np.arange(len(point))
        return jnp.where(
            places < self._used, line, jnp.where(places == self._used, spread, jnp.roll(point, 1))
        )

    def regular(self) -> Array:
        """Whether no column is nearly a combination of the others."""
        size = len(self._moments) - 1
        return solve_modified(
            self._moments[:-1, :-1] - np.eye(size) / _MOST_INFLATION, jnp.ones(size)
        )[1]
