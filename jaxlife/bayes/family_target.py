"""The posterior density of a family, in coordinates where NUTS moves freely."""

from __future__ import annotations

import dataclasses
import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial
from numpyro.distributions import biject_to, constraints

from jaxlife.bayes.priors.stated import b_life_share
from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.distributions.interface import LogFunctions, Params, Structure, ends_of
from jaxlife.models.family import FamilyLikelihood
from jaxlife.models.likelihood import total_log_likelihood
from jaxlife.models.parameterization.ordering import PINNED, in_order
from jaxlife.models.parameterization.single import Parameterization
from jaxlife.runtime.precision import Numeric


@functools.partial(
    jax.tree_util.register_dataclass,
    data_fields=["model", "priors", "bounds", "joint_prior"],
    meta_fields=["names", "finite"],
)
@dataclasses.dataclass(frozen=True, eq=False)
class FamilyTarget:
    """A family's model with its priors.

    A prior with narrower limits than its parameter gets a coordinate that respects them, since a
    wall inside the chart would make the sampler diverge.
    """

    model: FamilyLikelihood
    #: What each coordinate's prior is about: a parameter, or a B-life in place of the scale.
    names: tuple[str, ...]
    priors: dict[str, Any]
    bounds: dict[str, tuple[Numeric, Numeric]]
    #: For each name in ``bounds``, which of its two ends are finite.
    finite: tuple[tuple[str, bool, bool], ...]
    #: A log density of the whole distribution, in place of ``priors``.
    joint_prior: Partial | None = None

    @classmethod
    def of(cls, model: FamilyLikelihood, priors: dict[str, Any]) -> FamilyTarget:
        parameterization, bounds = model.parameterization, {}
        for parameter, (name, prior) in zip(parameterization.free, priors.items(), strict=True):
            low, high = ends_of(parameterization.family.arg_constraints[parameter])
            if name != parameter:
                low, high = 0.0, math.inf
            if name in Structure(parameterization.family).origins:
                high = float(parameterization.summary.first_failure)
            support = ends_of(prior.support)
            if support[0] >= high:
                raise ValueError(f"the prior on {name} allows no value below the first failure")
            if support[0] > low or support[1] < high:
                bounds[name] = max(low, support[0]), min(high, support[1])
        finite = tuple(
            (name, low > -math.inf, high < math.inf) for name, (low, high) in bounds.items()
        )
        return cls(model, tuple(priors), priors, bounds, finite)

    @property
    def parameterization(self) -> Parameterization:
        return self.model.parameterization

    @property
    def small(self) -> bool:
        return self.model.rows.length <= 512 and not self.model.rows.has_spans

    def _transform(self, name: str) -> Any:
        low, high = self.bounds[name]
        has_low, has_high = next(flags for known, *flags in self.finite if known == name)
        if has_low and has_high:
            return biject_to(constraints.interval(low, high))
        return biject_to(constraints.greater_than(low) if has_low else constraints.less_than(high))

    def member(self, point: Array) -> LifetimeDistribution:
        """The member of the family at a point."""
        parameterization, places = (
            self.parameterization,
            list(enumerate(zip(self.parameterization.free, self.names, strict=True))),
        )
        walled = {p: self._transform(n)(point[i]) for i, (p, n) in places if n in self.bounds}
        rest = jnp.array([point[i] for i, (_, name) in places if name not in self.bounds])
        distribution = parameterization.holding(walled).distribution(rest)
        for _, (parameter, name) in places:
            if name != parameter and name in self.bounds:
                unit = LogFunctions(distribution).replaced(
                    {parameter: Structure(parameterization.family).scale_value(0.0)}
                )
                log_scale = jnp.log(walled[parameter] - LogFunctions(unit).origin) - LogFunctions(
                    unit
                ).log_quantile(_level(name))
                return LogFunctions(distribution).replaced(
                    {parameter: Structure(parameterization.family).scale_value(log_scale)}
                )
        return distribution

    def site_values(self, point: Array) -> list[Array]:
        member = self._in_order(self.member(point))
        return [jnp.asarray(getattr(member, name)) for name in self.parameterization.free]

    def _in_order(self, member: LifetimeDistribution) -> LifetimeDistribution:
        """Priors and draws both speak of like components in order, wherever the sampler is."""
        if Structure(member).recipe is None:
            return member
        # A component whose prior has limits of its own is told apart by those.
        roles = dict.fromkeys([*self.parameterization.fixed, *self.bounds], PINNED)
        return self.parameterization.family(
            **in_order(self.parameterization.family, LogFunctions(member).params, {}, roles)[0]
        )

    def subjects(self, distribution: LifetimeDistribution) -> Array:
        """The values that the priors speak of."""
        pairs = zip(self.parameterization.free, self.names, strict=True)
        return jnp.stack(
            [
                getattr(distribution, n)
                if n == p
                else LogFunctions(distribution).time_at(_level(n))
                for p, n in pairs
            ]
        )

    def point(self, params: Params) -> Array:
        """The point for these parameters, or the middle of a prior's limits that exclude them."""
        point = self.parameterization.point(params)
        subjects = self.subjects(self.parameterization.distribution(point))
        for i, name in enumerate(self.names):
            if name in self.bounds:
                position = self._transform(name).inv(subjects[i])
                inside = (subjects[i] > self.bounds[name][0]) & (subjects[i] < self.bounds[name][1])
                point = point.at[i].set(jnp.where(inside, position, 0.0))
        return point

    def initial_points(self) -> Numeric:
        return jax.vmap(lambda start: self.point(self.parameterization.params(start)))(
            self.model.initial_points()
        )

    def log_prior(self, point: Array) -> Array:
        """The prior's log density over the coordinates."""

        def subjects(point: Array) -> tuple[Array, Array]:
            return (self.subjects(self.member(point)),) * 2

        # Only a scale or a weight depends on other coordinates: the Jacobian is triangular.
        jacobian, values = jax.jacfwd(subjects, has_aux=True)(point)
        total = jnp.log(jnp.abs(jnp.diag(jacobian))).sum()
        if self.joint_prior is not None:
            return total + self.joint_prior(self.member(point))
        if Structure(self.parameterization.family).recipe is not None:
            values = self.subjects(self._in_order(self.member(point)))
        for i, name in enumerate(self.names):
            prior = self.priors[name]
            total += jnp.where(prior.support(values[i]), prior.log_prob(values[i]), -np.inf)
        return total

    def log_posterior(self, point: Array) -> Array:
        return total_log_likelihood(self.member(point), self.model.rows) + self.log_prior(point)


def _level(b_life: str) -> float:
    return math.log(-math.log1p(-(b_life_share(b_life) or math.nan)))
