"""All that other packages may ask of a family, beyond its public methods.

These are views, and not methods, because a user's subclass may give any public name to a
parameter of its own. ``Structure`` tells what a family's parameters mean. ``LogFunctions`` are one
member's functions of log age, which is the log of the time since its origin. For a family on the
whole line, the time itself takes its place.
"""

from collections.abc import Mapping
from typing import Any, TypeAlias, cast

import jax.numpy as jnp

from jaxlife.distributions.base import Family, LifetimeDistribution
from jaxlife.distributions.composite import Recipe
from jaxlife.distributions.interval_shares import log_shares_between
from jaxlife.distributions.outlines import log_pace
from jaxlife.distributions.own_support import bounds_of
from jaxlife.runtime.arrays import Array, Floats, Real, Scalar

#: Numbers or arrays, by name. A dict of floats is no dict of a wider type, so the values have none.
Params: TypeAlias = dict[str, Any]


def ends_of(constraint: object) -> tuple[float, float]:
    """The ends of a scalar constraint."""
    lower, upper = bounds_of(constraint)
    return float(lower), float(upper)


class Structure:
    """The roles of the parameters of a family, or of a distribution's family."""

    def __init__(self, family: Family | LifetimeDistribution) -> None:
        self._family = family
        self.family = cast(Family, family if isinstance(family, type) else type(family))
        #: In constructor order.
        self.names = family._names()
        #: The parameters that only stretch time, stretch log time and shift time; or ``None``.
        self.scale, self.spread = family._scale_name, family._spread_name
        self.origin = family._origin_name
        #: What a regression's first formula is for: the scale, or failing that the like.
        self.lead = family._scale_name or family._lead_name
        #: Families of one kind are nested, by the values that each implies for what it lacks.
        self.kind, self.implied = family._kind, family._implied
        #: How a composite family is made; ``None`` for any other.
        self.recipe: Recipe | None = family._recipe

    @property
    def modes(self) -> tuple[str, ...]:
        """The failure modes that the data must record, if any."""
        recipe = self.recipe
        return tuple(part.label for part in recipe.parts) if recipe and recipe.recorded else ()

    @property
    def lasts_for_ever(self) -> bool:
        """Whether the family lets some units never fail."""
        if self.recipe is None:
            return self._family._can_last_for_ever
        parts = (Structure(part.family).lasts_for_ever for part in self.recipe.parts)
        return len(self.recipe.parts) == 1 or (any(parts) if self.recipe.own else all(parts))

    @property
    def whole_line(self) -> bool:
        """Whether its "log age" is the time itself, which may be negative."""
        if self.recipe is None:
            return self._family._whole_line is True
        return any(Structure(part.family).whole_line for part in self.recipe.parts)

    @property
    def signed(self) -> bool:
        """Whether a life can be negative, and so have no log."""
        return self.whole_line or bool(self.origins)

    def owner(self, name: str) -> tuple["Structure", str]:
        """The innermost family that a parameter belongs to, and its name there."""
        for part in self.recipe.parts if self.recipe else ():
            for inner in part.inner({name: None}):
                return Structure(part.family).owner(inner)
        return self, name

    @property
    def scales(self) -> tuple[str, ...]:
        """The parameters that stretch time: the family's one, or those of its components."""
        return self._with_role("scale")

    @property
    def leads(self) -> tuple[str, ...]:
        """The scales, and for a component that has none the like."""
        return self._with_role("lead")

    @property
    def knots(self) -> tuple[float, ...]:
        """The times of a spline's knots or of a hazard's breaks."""
        return getattr(self._family, "_knots", ())

    def for_failures(self, times: Floats, units: Floats) -> Family:
        """The family with any knots that are still to be placed, given the units failed at each."""
        return self.family._placed(times, units) if self.awaits_knots else self.family

    @property
    def awaits_knots(self) -> bool:
        """Whether it has only their number."""
        return isinstance(self.knots, int)

    @property
    def levels(self) -> tuple[str, ...]:
        """The parameters that move when the whole hazard is multiplied."""
        return self.leads or self.names

    @property
    def origins(self) -> tuple[str, ...]:
        """The parameters that shift time."""
        return self._with_role("origin")

    @property
    def fractions(self) -> tuple[str, ...]:
        """The parameters that say what share of a limited population can fail."""
        if self.recipe is None:
            return ()
        recipes = {name: self.owner(name)[0].recipe for name in self.names}
        return tuple(name for name, recipe in recipes.items() if recipe and len(recipe.parts) == 1)

    def _with_role(self, role: str) -> tuple[str, ...]:
        owners = {name: self.owner(name) for name in self.names}
        return tuple(
            name for name, (structure, own) in owners.items() if getattr(structure, role) == own
        )

    def ends(self, name: str) -> tuple[float, float]:
        """The ends of a parameter's range."""
        return ends_of(self._family.arg_constraints[name])

    def scale_value(self, log_scale: Real) -> Scalar:
        """The scale parameter for the log of a typical age. It may be a rate, or a log itself."""
        return self._family._scale_value(log_scale)

    def log_scale_of(self, value: Real) -> Scalar:
        """The inverse of ``scale_value``."""
        return self._family._log_scale_of(value)

    def spread_value(self, spread: Real) -> Scalar:
        """The spread parameter for a spread of log time, and the other way round."""
        return self._family._spread_value(spread)


class LogFunctions:
    """A distribution's functions of log age. They are traceable, and hold inside the support."""

    def __init__(self, distribution: LifetimeDistribution) -> None:
        self._of = distribution

    @property
    def params(self) -> Params:
        """By name, in constructor order."""
        return self._of._params()

    def replaced(self, changes: Mapping[str, Real]) -> LifetimeDistribution:
        """The same family with other values of some parameters."""
        return self._of._replace(changes)

    @property
    def shape(self) -> tuple[int, ...]:
        """Of the parameters, broadcast together."""
        return self._of._parameter_shape()

    @property
    def origin(self) -> Scalar:
        """The time of age 0."""
        return self._of._origin

    @property
    def log_scale(self) -> Scalar:
        """The log of a typical age."""
        return self._of._log_scale

    @property
    def lasts_for_ever(self) -> bool:
        """Whether the form lets some units never fail."""
        return self._of._lasts_for_ever

    @property
    def whole_line(self) -> bool:
        """Whether its "log age" is the time itself, which may be negative."""
        return self._of._whole_line

    @property
    def modes(self) -> tuple[str, ...]:
        """The failure modes that its data record, if any."""
        return Structure(self._of).modes or vars(self._of).get("_modes") or ()

    @property
    def is_uneven(self) -> bool:
        """Whether it may have a gap, a kink or a plateau, and so needs ``outline_at``."""
        return self._of._is_uneven

    def outline_at(self, log_hazard_sums: Array) -> list[Array]:
        """Times between which it is smooth: where each piece reaches these, or gives way."""
        return self._of._outline_at(log_hazard_sums)

    def locate(self, time: Real, log_time: Real) -> tuple[Array, Array]:
        """Whether times lie past the origin, and their log ages, made harmless where not."""
        return self._of._locate(time, log_time)

    def log_density(self, log_age: Array) -> Array:
        return self._of._log_prob(log_age)

    def log_hazard(self, log_age: Array) -> Array:
        return self._of._log_hazard(log_age)

    def log_cumulative_hazard(self, log_age: Scalar) -> Array:
        return self._of._log_cumulative_hazard(log_age)

    def log_survival(self, log_age: Array) -> Array:
        return self._of._log_survival(log_age)

    def log_cdf(self, log_age: Array) -> Array:
        return self._of._log_cdf(log_age)

    @property
    def has_cheap_quantile(self) -> bool:
        """Whether it takes less time than looking it up in a table."""
        return self._of._has_cheap_quantile

    def log_quantile(self, log_hazard_sum: Scalar) -> Array:
        """The log age at a log cumulative hazard."""
        return self._of._log_quantile(log_hazard_sum)

    def time_of(self, log_age: Array) -> Array:
        """The time at a log age."""
        return self._of._time_of(log_age)

    def log_pace(self, log_age: Real) -> Scalar:
        """The log of the rate at which time passes with log age."""
        return log_pace(self._of, log_age)

    def time_at(self, log_hazard_sum: Scalar) -> Array:
        """The time at a log cumulative hazard."""
        return self._of._time_at(log_hazard_sum)

    def log_between(
        self, lower: tuple[Array, Array], upper: tuple[Array, Array], width: Array | None
    ) -> Array:
        """The log probability of an interval, each end given as a time and its log."""
        return self._of._log_between(lower, upper, width)

    # Only a combination of distributions has the rest.

    @property
    def components(self) -> tuple[LifetimeDistribution, ...]:
        return self._of.components

    def log_shares(self, log_age: Real) -> list[Array]:
        """The log of the chance that a failure at this age is each component's."""
        return self._of._log_shares(log_age)

    def log_chances_by(self, time: Real) -> Array:
        """The log of the chance that each component, on a first axis, ends a life by a time."""
        return jnp.stack(jnp.broadcast_arrays(*self._of._log_chances_by(time)))

    def log_shares_between(self, lower: Real, upper: Real, wanted: Array | bool = True) -> Array:
        """The log of the chance that a failure between two times is of each competing mode."""
        return jnp.stack(log_shares_between(self.components, lower, upper, wanted))
