"""A threshold's posterior where the first failures share an interval.

As the threshold passes the interval's start, the likelihood has a cusp at which NUTS all but stops.
With the unseen time of the very first failure as one more coordinate, the density is smooth, and
its margin is the same.
"""

from __future__ import annotations

import dataclasses

import jax
import jax.numpy as jnp

from jaxlife.bayes.density import Density, LifetimeDensity
from jaxlife.data.rows import Rows
from jaxlife.distributions import Weibull3
from jaxlife.distributions.interface import LogFunctions, Structure
from jaxlife.models.family import FamilyLikelihood
from jaxlife.models.lifetime import LifetimeModel
from jaxlife.numerics.logspace import log1mexp
from jaxlife.runtime.arrays import Array


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class FirstInterval(Density):
    """The density of the other rows, and the units that failed between ``start`` and ``end``."""

    others: LifetimeDensity
    start: float
    end: float
    count: float

    @classmethod
    def of(cls, density: LifetimeDensity, model: LifetimeModel) -> FirstInterval | None:
        """If the model's density has such a cusp."""
        likelihood, data, origin = density.likelihood, model.data, Structure(model.family).origin
        if (
            model.family is not Weibull3
            or not model.identically_distributed
            or origin not in model.sites
            or origin in density.prior.bounds
            or likelihood.rows.linked
        ):
            return None
        first = (data.upper == data.first_failure) & (data.count > 0)
        start = data.lower[first].max()
        first &= data.lower == start
        if not 0 < start < data.first_failure or not data.count[~first].any():
            return None
        others = FamilyLikelihood(likelihood.parameterization, Rows.compact(data[~first]))
        return cls(
            LifetimeDensity(others, density.prior),
            float(start),
            data.first_failure,
            float(data.mass[first].sum()),
        )

    def _given(self, point: Array) -> LifetimeDensity:
        """The other rows' density, with its threshold below the last coordinate's time."""
        time = self.start + (self.end - self.start) * jax.nn.sigmoid(point[-1])
        likelihood = self.others.likelihood
        summary = likelihood.parameterization.summary._replace(first_failure=time)
        parameterization = dataclasses.replace(likelihood.parameterization, summary=summary)
        return LifetimeDensity(
            FamilyLikelihood(parameterization, likelihood.rows), self.others.prior
        )

    def values(self, point: Array) -> Array:
        return self._given(point).values(point[:-1])

    def initial_points(self) -> Array:
        return jnp.pad(self.others.initial_points(), ((0, 0), (0, 1)))

    def log_density(self, point: Array) -> Array:
        others = self._given(point)
        parameterization = others.likelihood.parameterization
        member = LogFunctions(others.likelihood.member(others.centred(point[:-1]).params))
        summary = parameterization.summary
        # From the coordinate, since a difference of the two times could round to 0.
        log_age = (
            summary.log_time
            + jnp.log(summary.spread)
            - point[parameterization.free.index("threshold")]
        )
        log_end = jnp.logaddexp(
            log_age, jnp.log(self.end - self.start) + jax.nn.log_sigmoid(-point[-1])
        )
        before, after = member.log_survival(log_age), member.log_survival(log_end)
        rest = jnp.where(
            self.count == 1, 0.0, before + log1mexp(jnp.minimum(after - before, -1e-300))
        )
        stretch = jax.nn.log_sigmoid(point[-1]) + jax.nn.log_sigmoid(-point[-1])
        return (
            others.log_density(point[:-1])
            + member.log_density(log_age)
            + (self.count - 1) * rest
            + stretch
        )
