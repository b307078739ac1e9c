"""A threshold's posterior where the first failures share an interval.

As the threshold passes the interval's start, the likelihood has a cusp at which NUTS all but stops.
With the unseen time of the very first failure as one more coordinate, the density is smooth, and
its margin is the same.
"""

from __future__ import annotations

import dataclasses
import functools

import jax
import jax.numpy as jnp
from jax import Array

from jaxlife.bayes.family_target import FamilyTarget
from jaxlife.data.lifetimes import Lifetimes
from jaxlife.data.rows import Rows
from jaxlife.distributions import Weibull3
from jaxlife.distributions.interface import LogFunctions, Structure
from jaxlife.numerics.logspace import log1mexp
from jaxlife.runtime.precision import Numeric


@functools.partial(
    jax.tree_util.register_dataclass,
    data_fields=["others", "start", "end", "units"],
    meta_fields=[],
)
@dataclasses.dataclass(frozen=True, eq=False)
class FirstInterval:
    """The target of the other rows, and the units that failed between ``start`` and ``end``."""

    others: FamilyTarget
    start: Numeric
    end: Numeric
    units: Numeric

    @classmethod
    def of(cls, target: FamilyTarget, data: Lifetimes) -> FirstInterval | None:
        """If the target has such a cusp."""
        model = target.model
        origin = Structure(model.family).origin
        if (
            model.family is not Weibull3
            or origin not in model.parameterization.free
            or origin in target.bounds
            or model.rows.linked
        ):
            return None
        first = (data.upper == data.first_failure) & (data.count > 0)
        start = data.lower[first].max()
        first &= data.lower == start
        if not 0 < start < data.first_failure or not data.count[~first].any():
            return None
        others = dataclasses.replace(model, rows=Rows.compact(data[~first]))
        return cls(
            dataclasses.replace(target, model=others),
            start,
            data.first_failure,
            data.mass[first].sum(),
        )

    @property
    def small(self) -> bool:
        return self.others.small

    def _given(self, point: Array) -> FamilyTarget:
        """The other rows' target, with its threshold below the last coordinate's time."""
        time = self.start + (self.end - self.start) * jax.nn.sigmoid(point[-1])
        model = self.others.model
        summary = model.parameterization.summary._replace(first_failure=time)
        model = dataclasses.replace(
            model, parameterization=dataclasses.replace(model.parameterization, summary=summary)
        )
        return dataclasses.replace(self.others, model=model)

    def site_values(self, point: Array) -> list[Array]:
        return self._given(point).site_values(point[:-1])

    def log_posterior(self, point: Array) -> Array:
        target = self._given(point)
        law, summary = LogFunctions(target.member(point[:-1])), target.parameterization.summary
        # From the coordinate, since a difference of the two times could round to 0.
        log_age = (
            summary.log_time
            + jnp.log(summary.spread)
            - point[target.parameterization.free.index("threshold")]
        )
        log_end = jnp.logaddexp(
            log_age, jnp.log(self.end - self.start) + jax.nn.log_sigmoid(-point[-1])
        )
        before, after = law.log_survival(log_age), law.log_survival(log_end)
        rest = jnp.where(
            self.units == 1, 0.0, before + log1mexp(jnp.minimum(after - before, -1e-300))
        )
        stretch = jax.nn.log_sigmoid(point[-1]) + jax.nn.log_sigmoid(-point[-1])
        return (
            target.log_posterior(point[:-1])
            + law.log_density(log_age)
            + (self.units - 1) * rest
            + stretch
        )
