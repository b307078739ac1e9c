"""The profile-likelihood kernels of a family."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlife.data.rows import Rows
from jaxlife.distributions.base import Family
from jaxlife.distributions.fitting import Params
from jaxlife.estimation.chart import Chart
from jaxlife.estimation.newton import REACH
from jaxlife.estimation.profile import profile_limit
from jaxlife.estimation.quantities import Quantile, Quantity
from jaxlife.likelihood.censored import total_log_likelihood
from jaxlife.numerics.compiling import tuned_jit
from jaxlife.numerics.precision import Numeric

FOUND, UNBOUNDED, FAILED, SINGULAR = range(4)
# How far, in logs, a threshold's gap and a time may move before their digits run out.
_ORIGIN_REACH, _TIME_REACH = 14.0, 300.0


class _Surface:
    """The likelihood about a fit, with soft walls that stop a nuisance parameter running away."""

    def __init__(
        self, family: Family, fixed: Params, rows: Rows, peak: Array, covariance: Array
    ) -> None:
        self.chart, self.rows = Chart.of(family, fixed, rows), rows
        self.jacobian = jax.jacfwd(self.point)(peak)
        self.centre, self.covariance = (
            self.point(peak),
            self.jacobian @ covariance @ self.jacobian.T,
        )
        reaches = {family._scale_name: _TIME_REACH, family._origin_name: _ORIGIN_REACH}
        self.reach = jnp.array([reaches.get(name, REACH) for name in self.chart.free])
        self.home = self.positions(self.centre)

    def point(self, vector: Array) -> Array:
        return self.chart.point(dict(zip(self.chart.free, vector, strict=True)))

    def positions(self, point: Array) -> Array:
        """Each parameter on a scale with no ends: its coordinate, or the log of the scale."""
        if not self.chart.anchored:
            return point
        is_scale = np.array(self.chart.free) == self.chart.family._scale_name
        log_scale = self.chart.distribution(point)._log_scale
        return jnp.where(is_scale, log_scale * self.scale_sign(), point)

    def scale_sign(self) -> Array:
        return jnp.sign(self.chart.family._scale_value(1.0) - self.chart.family._scale_value(0.0))

    def beyond(self, point: Array) -> Array:
        return jnp.maximum(jnp.abs(self.positions(point) - self.home) - self.reach, 0.0)

    def objective(self, point: Array) -> Array:
        wall = 100 * (self.beyond(point) ** 3).sum()
        return wall - total_log_likelihood(self.chart.distribution(point), self.rows)

    def walk(
        self,
        link: Callable[[Array], Array],
        start: Array,
        lowest: Numeric,
        direction: Array,
        root: Numeric,
        reach: Numeric,
    ) -> tuple[Array, Array]:
        """The last point of a walk along a vector-valued link, and how the walk ended."""
        slopes = jax.jacfwd(link)(start)
        spread = slopes @ self.covariance @ slopes.T
        if len(spread) == 1:
            # A spring that is soft for a wide interval would jump over a bend in the profile.
            factor = jnp.minimum(jnp.sqrt(spread), 1.0)
            whiten = 1 / factor
        else:
            factor = jnp.linalg.cholesky(spread)
            whiten = jnp.linalg.inv(factor)
        horizon = (reach / jnp.abs(factor @ direction)).min()
        limit = profile_limit(
            self.objective, lambda p: whiten @ link(p), start, lowest, direction, root, horizon
        )
        outcome = jnp.where(limit.found, FOUND, jnp.where(limit.unbounded, UNBOUNDED, FAILED))
        # A limit that leans on a wall is the wall's, and not the likelihood's.
        outcome = jnp.where(300 * self.beyond(limit.point).max() ** 2 > 0.05, UNBOUNDED, outcome)
        if (origin := self.chart.family._origin_name) in self.chart.free:
            place = self.chart.free.index(origin)
            fell_in = limit.point[place] - self.home[place] > _ORIGIN_REACH - 1
            outcome = jnp.where(fell_in, SINGULAR, outcome)
        return limit.point, outcome


@tuned_jit(static=2, quick=True)
def limits_kernel(
    family: Family,
    quantity: Quantity,
    fixed: Params,
    rows: Rows,
    summit: Array,
    walks: Array,
    count: Array,
) -> Array:
    """For each of the first ``count`` walks: the quantity, the outcome and the parameters.

    ``summit`` is the packed optimum. A walk is (parameter's place or -1, at, signed root of the
    deviance, starting parameters). The parameters share the quantile's kernel, so that a summary
    compiles once.
    """
    size = walks.shape[1] - 3
    covariance = summit[size : size + size * size].reshape(size, size)
    surface = _Surface(family, fixed, rows, summit[:size], covariance)
    chart, marks = surface.chart, surface.chart.landmarks

    def walk(index: Array, results: Array) -> Array:
        place, at, root = walks[index, 0].astype(int), walks[index, 1], walks[index, 2]

        def link(point: Array) -> Array:
            distribution = chart.distribution(point)
            if family._origin_name is None or quantity.falling:
                value = quantity.link(distribution, at)
            else:
                time = jnp.exp(marks.log_time)
                value = jnp.arcsinh(
                    (quantity.value(distribution, at) - time) / (time * marks.spread)
                )
            if quantity == Quantile():
                value = jnp.append(surface.positions(point), value)[place]
            return value[None]

        reach = jnp.append(surface.reach, _TIME_REACH)[place] * 0.85
        point, outcome = surface.walk(
            link,
            surface.point(walks[index, 3:]),
            -summit[-1],
            jnp.sign(root)[None],
            jnp.abs(root),
            reach,
        )
        vector = chart.vector(point)
        value = jnp.append(vector, quantity.value(chart.distribution(point), at))[place]
        return results.at[index].set(jnp.concatenate([jnp.stack([value, outcome]), vector]))

    return jax.lax.fori_loop(0, count, walk, jnp.zeros((len(walks), size + 2)))


@tuned_jit(static=1, quick=True)
def region_kernel(
    family: Family,
    fixed: Params,
    rows: Rows,
    peak: Array,
    covariance: Array,
    height: Array,
    places: Array,
    root: Array,
    angles: Array,
) -> tuple[Array, Array]:
    """Points round the joint region of two parameters, and how each walk ended."""
    surface = _Surface(family, fixed, rows, peak, covariance)

    def link(point: Array) -> Array:
        # With no third parameter the chart will do, and there the region is nearly round.
        return (point if len(peak) == 2 else surface.positions(point))[places]

    def walk(angle: Array) -> tuple[Array, Array]:
        direction = jnp.stack([jnp.cos(angle), jnp.sin(angle)])
        point, outcome = surface.walk(
            link, surface.centre, -height, direction, root, 0.85 * surface.reach[places]
        )
        return surface.chart.vector(point)[places], outcome

    return jax.lax.map(walk, angles)
