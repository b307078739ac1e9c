"""The things that users estimate: a parameter, a quantile, a reliability or the mean life."""

import dataclasses
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.distributions.areas import area_until
from jaxlife.distributions.base import Family, LifetimeDistribution
from jaxlife.distributions.checks import require_names
from jaxlife.distributions.interface import LogFunctions, Structure, ends_of
from jaxlife.numerics.logspace import LOG_ZERO
from jaxlife.runtime.arrays import Array, Floats, Real, RealLike, Scalar
from jaxlife.runtime.precision import (
    array_module,
    as_floats,
    log_of_time,
)


@dataclasses.dataclass(frozen=True)
class Quantity:
    """A function of a distribution and of one number, ``at``: a share or a time.

    ``link`` is the quantity on a scale with no ends, where estimates are closest to normal.
    """

    #: Whether the quantity falls as its link rises.
    falling: ClassVar[bool] = False
    #: Whether it is a time, which a threshold can make negative.
    is_time: ClassVar[bool] = False
    #: Whether it takes a quadrature, so that its points are best taken one at a time.
    integrated: ClassVar[bool] = False

    @property
    def has_log(self) -> bool:
        """Whether the link is a log, rather than the quantity itself."""
        return True

    def value(self, distribution: LifetimeDistribution, at: Real) -> Array:
        raise NotImplementedError

    def link(self, distribution: LifetimeDistribution, at: Real) -> Array:
        return jnp.log(self.value(distribution, at))

    def unlink(self, link: Real) -> Scalar:
        return array_module(link).exp(link)

    def range(self, family: Family | None) -> tuple[float, float]:
        """The ends of the values that the quantity can take."""
        shifted = family is None or (self.is_time and Structure(family).signed)
        return (-np.inf if shifted else 0.0), np.inf

    def checked(self, at: RealLike | None) -> Floats:
        """``at`` as an array, once it is known to be valid."""
        return np.zeros(())

    def label(self, at: float) -> str:
        raise NotImplementedError


@dataclasses.dataclass(frozen=True)
class Parameter(Quantity):
    """One of a model's sites. It has no use for ``at``."""

    name: str
    ends: tuple[float, float]

    @property
    def has_log(self) -> bool:
        return self.ends[0] >= 0

    @classmethod
    def of(cls, family: Family, free: tuple[str, ...], name: str) -> "Parameter":
        if name in Structure(family).names and name not in free:
            raise ValueError(f"{name} is fixed, so it has no uncertainty")
        require_names(family.__name__, free, [name])
        return cls(name, ends_of(family.arg_constraints[name]))

    def value(self, distribution: LifetimeDistribution, at: Real) -> Array:
        return jnp.asarray(getattr(distribution, self.name))

    def link(self, distribution: LifetimeDistribution, at: Real) -> Array:
        value = self.value(distribution, at)
        return jnp.log(value) if self.has_log else value

    def unlink(self, link: Real) -> Scalar:
        return super().unlink(link) if self.has_log else link

    def range(self, family: Family | None) -> tuple[float, float]:
        return self.ends

    def label(self, at: float) -> str:
        return self.name


@dataclasses.dataclass(frozen=True)
class LocalParameter(Quantity):
    """A parameter of the life that is asked about, such as the scale at one condition."""

    of: Parameter

    @property
    def has_log(self) -> bool:
        return self.of.has_log

    def value(self, distribution: LifetimeDistribution, at: Real) -> Array:
        return self.of.value(distribution, at)

    def link(self, distribution: LifetimeDistribution, at: Real) -> Array:
        return self.of.link(distribution, at)

    def unlink(self, link: Real) -> Scalar:
        return self.of.unlink(link)

    def range(self, family: Family | None) -> tuple[float, float]:
        return self.of.ends

    def label(self, at: float) -> str:
        return self.of.name


@dataclasses.dataclass(frozen=True)
class Quantile(Quantity):
    """The time by which the share ``at`` has failed."""

    is_time = True

    def value(self, distribution: LifetimeDistribution, at: Real) -> Array:
        return LogFunctions(distribution).time_at(jnp.log(-jnp.log1p(-at)))

    def link(self, distribution: LifetimeDistribution, at: Real) -> Array:
        if Structure(distribution).origin is not None or LogFunctions(distribution).whole_line:
            return super().link(distribution, at)
        return LogFunctions(distribution).log_quantile(jnp.log(-jnp.log1p(-at)))

    def checked(self, at: RealLike | None) -> Floats:
        shares = as_floats(at, "a share")
        if shares.size == 0 or not ((shares > 0) & (shares < 1)).all():
            raise ValueError(f"the share failed must lie between 0 and 1 (B10 is 0.1), not {at!r}")
        return shares

    def label(self, at: float) -> str:
        return f"B{100 * at:.6g} life"


@dataclasses.dataclass(frozen=True)
class Reliability(Quantity):
    """The chance of outliving the time ``at``. Its link is the log cumulative hazard."""

    falling = True

    def value(self, distribution: LifetimeDistribution, at: Real) -> Array:
        return distribution.survival(at)

    def link(self, distribution: LifetimeDistribution, at: Real) -> Array:
        inside, log_age = LogFunctions(distribution).locate(at, log_of_time(at))
        return jnp.where(inside, LogFunctions(distribution).log_cumulative_hazard(log_age), -np.inf)

    def unlink(self, link: Real) -> Scalar:
        xp = array_module(link)
        return xp.exp(-xp.exp(link))

    def range(self, family: Family | None) -> tuple[float, float]:
        return 0.0, 1.0

    def checked(self, at: RealLike | None) -> Floats:
        return finite_times(at, "reliability", "time")

    def label(self, at: float) -> str:
        return f"reliability at {at:.6g}"


@dataclasses.dataclass(frozen=True)
class MeanLife(Quantity):
    """The mean lifetime."""

    is_time = integrated = True

    def value(self, distribution: LifetimeDistribution, at: Real) -> Array:
        return distribution.mean

    def label(self, at: float) -> str:
        return "mean life"


@dataclasses.dataclass(frozen=True)
class MeanIfAllFail(MeanLife):
    """The mean lifetime on the edge where each fraction that can fail is 1."""

    def value(self, distribution: LifetimeDistribution, at: Real) -> Array:
        def is_limited(part: object) -> bool:
            return isinstance(part, LifetimeDistribution) and bool(Structure(part).fractions)

        def all_failing(part: LifetimeDistribution) -> LifetimeDistribution:
            if not is_limited(part):
                return part
            return LogFunctions(part).replaced(dict.fromkeys(Structure(part).fractions, 1.0))

        return jax.tree.map(all_failing, distribution, is_leaf=is_limited).mean


@dataclasses.dataclass(frozen=True)
class RestrictedMean(Quantity):
    """The mean of the lesser of the life and the horizon ``at``."""

    integrated = True

    def value(self, distribution: LifetimeDistribution, at: Real) -> Array:
        return area_until(distribution, at)

    def range(self, family: Family | None) -> tuple[float, float]:
        return 0.0, np.inf

    def checked(self, at: RealLike | None) -> Floats:
        horizons = as_floats(at, "a horizon")
        if horizons.size == 0 or not ((horizons > 0) & (horizons < np.inf)).all():
            raise ValueError(f"a restricted mean needs finite horizons above 0, not {at!r}")
        return horizons

    def label(self, at: float) -> str:
        return f"restricted mean to {at:.6g}"


@dataclasses.dataclass(frozen=True)
class FailureShare(Quantity):
    """The chance that a failure, whenever it comes, is of the component in the place ``at``."""

    integrated = True

    def value(self, distribution: LifetimeDistribution, at: Real) -> Array:
        return jax.nn.sigmoid(self.link(distribution, at))

    def link(self, distribution: LifetimeDistribution, at: Real) -> Array:
        return _log_odds(LogFunctions(distribution).log_chances_by(np.inf), at)

    def checked(self, at: RealLike | None) -> Floats:
        return np.asarray(at, float)

    def unlink(self, link: Real) -> Scalar:
        return 1 / (1 + array_module(link).exp(-link))

    def range(self, family: Family | None) -> tuple[float, float]:
        return 0.0, 1.0

    def label(self, at: float) -> str:
        return "share of failures"


@dataclasses.dataclass(frozen=True)
class FailureShareBy(FailureShare):
    """The chance that a failure by the time ``at`` is of the component in one place."""

    place: int

    def link(self, distribution: LifetimeDistribution, at: Real) -> Array:
        return _log_odds(LogFunctions(distribution).log_chances_by(at), self.place)

    def checked(self, at: RealLike | None) -> Floats:
        times = as_floats(at)
        if times.size == 0 or not (times > 0).all():
            raise ValueError(f"a share of the failures is by times above 0, not {at!r}")
        return times

    def label(self, at: float) -> str:
        return f"share of failures by {at:.6g}"


def _log_odds(log_chances: Array, place: Real) -> Array:
    """Of one of the outcomes on a first axis, against all the others."""
    own = (jnp.arange(len(log_chances)) == place).reshape(-1, *[1] * (log_chances.ndim - 1))
    others = jax.nn.logsumexp(jnp.where(own, LOG_ZERO, log_chances), axis=0)
    return jnp.where(own, log_chances, 0.0).sum(axis=0) - others


@dataclasses.dataclass(frozen=True)
class AccelerationFactor(Quantity):
    """How many times the first of a ``Pair`` outlasts the second: by time scale, or by a B-life."""

    by_scale: bool

    def link(self, distribution: LifetimeDistribution, at: Real) -> Array:
        first, second = (
            LogFunctions(life).log_scale if self.by_scale else Quantile().link(life, at)
            for life in LogFunctions(distribution).components
        )
        return jnp.asarray(first - second)

    def value(self, distribution: LifetimeDistribution, at: Real) -> Array:
        return jnp.exp(self.link(distribution, at))

    def checked(self, at: RealLike | None) -> Floats:
        return np.zeros(()) if self.by_scale else Quantile().checked(at)

    def label(self, at: float) -> str:
        return "acceleration factor"


@dataclasses.dataclass(frozen=True)
class HazardRatio(Quantity):
    """The first hazard of a ``Pair`` over the second: at the time ``at``, unless it is constant."""

    constant: bool

    def link(self, distribution: LifetimeDistribution, at: Real) -> Array:
        first, second = (
            jnp.log(life.ratio) if self.constant else life.log_hazard(at)
            for life in LogFunctions(distribution).components
        )
        return first - second

    def value(self, distribution: LifetimeDistribution, at: Real) -> Array:
        return jnp.exp(self.link(distribution, at))

    def checked(self, at: RealLike | None) -> Floats:
        times = np.zeros(()) if self.constant else as_floats(at)
        if not (self.constant or (times.size and ((times > 0) & (times < np.inf)).all())):
            raise ValueError(f"a hazard ratio is at finite times above 0, not {at!r}")
        return times

    def label(self, at: float) -> str:
        return "hazard ratio"


def quantity_named(
    family: Family, free: tuple[str, ...], name: str, at: RealLike | None
) -> tuple[Quantity, Floats]:
    """A parameter, ``"quantile"``, ``"reliability"`` or ``"mean_life"``, and its one point."""
    others = {"quantile": Quantile(), "reliability": Reliability(), "mean_life": MeanLife()}
    require_names(family.__name__, [*Structure(family).names, *others], [name])
    quantity = others.get(name) or Parameter.of(family, free, name)
    if (at is None) == (name in ("quantile", "reliability")) or np.asarray(at).ndim:
        raise ValueError(
            "give one share with 'quantile' and one time with 'reliability', and none otherwise"
        )
    return quantity, quantity.checked(at)


def finite_times(given: RealLike | None, figure: str, noun: str) -> Floats:
    """Times of 0 or more. An error names the ``figure`` that needs them, and its word for one."""
    times = as_floats(given, f"the {noun}")
    if times.size == 0 or not ((times >= 0) & (times < np.inf)).all():
        raise ValueError(f"{figure} needs finite {noun}s of 0 or more, not {given!r}")
    return times


def lives_and_reliabilities(shares: RealLike, times: RealLike) -> list[tuple[Quantity, float]]:
    """The rows that follow the parameters in a table."""
    asked = (Quantile(), shares), (Reliability(), times)
    return [(quantity, float(at)) for quantity, points in asked for at in as_floats(points).flat]
