"""Lifetimes built from other lifetimes. Each class's ``of`` makes a family that can be fitted."""

import functools
from collections.abc import Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from numpyro.distributions import constraints

from jaxlife.distributions.base import Family, LifetimeDistribution
from jaxlife.distributions.composite import composite_family
from jaxlife.distributions.first_failures import log_chances_between
from jaxlife.distributions.foreign import as_lifetime
from jaxlife.numerics.logspace import (
    LOG_ZERO,
    expm1,
    floored,
    log_cdf_from,
    log_hazard_sum_from,
    softplus,
    swap_tails,
)
from jaxlife.numerics.staging import kept
from jaxlife.runtime.arrays import Array, Real
from jaxlife.runtime.precision import array_module, as_real, is_traced, log_of_time


def _log_add(first: Array, second: Array) -> Array:
    ordered = first > second
    larger, smaller = jnp.where(ordered, first, second), jnp.where(ordered, second, first)
    return larger + softplus(jnp.where(smaller == np.inf, 0.0, smaller - larger))


def _log_sum(terms: Sequence[Array]) -> Array:
    return functools.reduce(_log_add, map(floored, terms))


def _log_chance(log_chance: Array, complement: Array) -> Array:
    """A log chance, taken near 0 from its complement, which still has its digits there."""
    likely = complement < 0.5
    return jnp.where(likely, jnp.log1p(-jnp.where(likely, complement, 0.0)), log_chance)


def _or_impossible(log_value: Array) -> Array:
    return jnp.where(log_value < LOG_ZERO / 2, -np.inf, log_value)


def _numbered(families: Sequence[Family]) -> dict[str, Family]:
    return {str(number): family for number, family in enumerate(families, 1)}


class Combination(LifetimeDistribution):
    """A lifetime made of others. It lies on the whole line if any of them does."""

    pytree_data_fields: tuple[str, ...] = ("components",)
    pytree_aux_fields = ("_modes",)

    def __init__(self, components: Sequence[LifetimeDistribution]) -> None:
        self._refuse_families(*components)
        self.components = tuple(map(as_lifetime, components))
        if not self.components:
            raise ValueError(f"{type(self).__name__} needs at least one distribution")
        for component in self.components:
            if not is_traced(component._origin) and np.any(component._origin < 0):
                raise ValueError("a component's threshold must not be negative")
        super().__init__()

    def _refuse_families(self, *given: object) -> None:
        if any(isinstance(each, type) for each in given):
            name = type(self).__name__
            raise TypeError(
                f"{name}(...) takes distributions with their parameters; for a family to fit, "
                f"use {name}.of(...)"
            )

    def _each(self, function: str, log_age: Array, before: float = LOG_ZERO) -> list[Array]:
        """A log function of every component, which may start later than the whole."""
        time = (log_age, log_of_time(log_age)) if self._whole_line else (jnp.exp(log_age), log_age)
        places = [part._locate(*time) for part in self.components]
        return [
            jnp.where(inside, getattr(part, function)(age), before)
            for part, (inside, age) in zip(self.components, places, strict=True)
        ]

    @classmethod
    def _assembled(cls, components: Sequence[LifetimeDistribution], own: list[Real]) -> Self:
        """From components and the values of the combination's own parameters, unchecked."""
        whole = cls.__new__(cls)
        whole._adopt(components, own)
        LifetimeDistribution.__init__(whole)
        return whole

    def _adopt(self, components: Sequence[LifetimeDistribution], own: list[Real]) -> None:
        self.components = tuple(components)

    @property
    def _inner_lives(self) -> Sequence[LifetimeDistribution]:
        return self.components

    @property
    def _whole_line(self) -> bool:
        return any(part._whole_line for part in self.components)

    @constraints.dependent_property(is_discrete=False, event_dim=0)
    def support(self) -> constraints.Constraint:
        return constraints.real if self._ends[0] < 0 else constraints.positive

    @property
    def _ends(self) -> tuple[Real, Real]:
        firsts = [part._ends[0] for part in self.components if part._whole_line]
        positive = not is_traced(firsts) and all(np.all(first >= 0) for first in firsts)
        return 0.0 if positive else -np.inf, np.inf

    @property
    def _is_uneven(self) -> bool:
        return True

    def _outline_at(self, log_hazard_sums: Array) -> list[Array]:
        return [each for part in self.components for each in part._outline_at(log_hazard_sums)]

    def _log_shares(self, log_age: Array) -> list[Array]:
        """The log of the chance that a failure at this age is each component's."""
        return [jnp.zeros_like(log_age)]

    @property
    def _lasts_for_ever(self) -> bool:
        return any(part._lasts_for_ever for part in self.components)

    @property
    def _log_scale(self) -> Real:
        scales = [
            part._time_of(part._log_scale) if self._whole_line else part._log_scale
            for part in self.components
        ]
        return jnp.stack(jnp.broadcast_arrays(*scales)).min(axis=0)


class CompetingRisks(Combination):
    r"""The first of several independent failure modes: :math:`S(t) = \prod_j S_j(t)`.

    Args:
        components: Each mode's distribution of life.

    Raises:
        ValueError: If there is no component, or one has a negative threshold.

    Examples:
        >>> import jaxlife as jl
        >>> life = jl.CompetingRisks([jl.Exponential(1.0), jl.Exponential(2.0)])
        >>> print(f"{life.hazard(5.0):.1f}")
        3.0
    """

    @classmethod
    def of(cls, /, *families: Family, **modes: Family) -> Family:
        """The family of modes that the data do not record or, given by name, that they do.

        Each parameter ends in its mode's name or number. Unnamed modes of one family are numbered
        by their B10 lives, shortest first.

        Args:
            *families: A family for each mode, if the data do not record the modes.
            **modes: Or a family for each recorded mode, under its name in the data.

        Returns:
            A family, to be fitted like any other.

        Raises:
            TypeError: If only some modes are named, or one is not a family.
            ValueError: If there are fewer than two modes.

        Examples:
            >>> import jaxlife as jl
            >>> family = jl.CompetingRisks.of(seal=jl.Exponential, gear=jl.Weibull)
            >>> list(family.arg_constraints)
            ['rate_seal', 'scale_gear', 'concentration_gear']
        """
        if families and modes:
            raise TypeError("name every mode, as the data's mode column does, or none")
        return composite_family(CompetingRisks, modes or _numbered(families), (), bool(modes))

    @property
    def _lasts_for_ever(self) -> bool:
        return all(part._lasts_for_ever for part in self.components)

    def _log_shares(self, log_age: Array) -> list[Array]:
        hazards = self._each("_log_hazard", log_age)
        return [hazard - _log_sum(hazards) for hazard in hazards]

    def _log_chances_by(self, time: Real) -> list[Array]:
        """The log of the chance that each component is the one that ends a life by a time."""
        return [*log_chances_between(self.components, 0.0, time)]

    def _log_hazard(self, log_age: Array) -> Array:
        return _or_impossible(_log_sum(self._each("_log_hazard", log_age)))

    def _log_cumulative_hazard(self, log_age: Array) -> Array:
        return _log_sum(self._each("_log_cumulative_hazard", log_age))

    def _log_survival(self, log_age: Array) -> Array:
        return functools.reduce(jnp.add, self._each("_log_survival", log_age, 0.0))


class SomeModes(CompetingRisks):
    """The modes for which ``kept`` is true. As that is data, every choice shares its kernels."""

    pytree_data_fields = ("kept",)

    def __init__(
        self, components: Sequence[LifetimeDistribution], kept: Array | Sequence[bool]
    ) -> None:
        self.components, self.kept = tuple(components), tuple(kept)
        LifetimeDistribution.__init__(self)

    def _each(self, function: str, log_age: Array, before: float = LOG_ZERO) -> list[Array]:
        values = super()._each(function, log_age, before)
        return [jnp.where(kept, each, before) for kept, each in zip(self.kept, values, strict=True)]

    @property
    def _lasts_for_ever(self) -> bool:
        return any(part._lasts_for_ever for part in self.components)


class Mixture(Combination):
    r"""Units drawn from several populations: :math:`F(t) = \sum_j w_j F_j(t)`.

    Args:
        components: Each population's distribution of life.
        weights: Their shares, along a last axis that adds up to 1.

    Raises:
        ValueError: If the weights are negative, do not add up to 1, or are not one for each
            component.

    Examples:
        >>> import jaxlife as jl
        >>> life = jl.Mixture([jl.Exponential(0.1), jl.Exponential(0.01)], [0.2, 0.8])
        >>> print(f"{life.mean:.0f}")
        82
    """

    pytree_data_fields = ("_weights",)

    def __init__(
        self, components: Sequence[LifetimeDistribution], weights: Array | Sequence[Real]
    ) -> None:
        self._refuse_families(components)
        if isinstance(weights, list | tuple) and is_traced(weights):
            weights = jnp.stack(jnp.broadcast_arrays(*weights), axis=-1)
        weights = as_real(weights)
        if np.shape(weights)[-1:] != (len(components),):
            raise ValueError(f"{len(components)} components need as many weights on the last axis")
        if not is_traced(weights) and not (
            np.all(weights >= 0) and np.allclose(weights.sum(-1), 1)
        ):
            raise ValueError("the weights must not be negative, and must add up to 1")
        self._weights = tuple(weights[..., i] for i in range(len(components)))
        super().__init__(components)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Version 0.2.0 pickled the logs, which have no derivative at a weight of 0."""
        if "log_weights" in state:
            state["_weights"] = tuple(map(np.exp, state.pop("log_weights")))
        self.__dict__.update(state)

    @property
    def log_weights(self) -> tuple[Real, ...]:
        """The log of each component's weight."""
        return tuple(map(log_of_time, self._weights))

    @classmethod
    def of(cls, *families: Family) -> Family:
        """The family of mixtures, with ``weight_1`` and so on for all components but the last.

        Each parameter ends in its component's number. Components of one family are numbered by
        their B10 lives, shortest first.

        Args:
            *families: A family for each component.

        Returns:
            A family, to be fitted like any other.

        Raises:
            TypeError: If a component is not a family, or has recorded modes.
            ValueError: If there are fewer than two components.

        Examples:
            >>> import jaxlife as jl
            >>> list(jl.Mixture.of(jl.Exponential, jl.Weibull).arg_constraints)
            ['rate_1', 'scale_2', 'concentration_2', 'weight_1']
        """
        own = tuple(f"weight_{number}" for number in range(1, len(families)))
        return composite_family(Mixture, _numbered(families), own, False)

    def _adopt(self, components: Sequence[LifetimeDistribution], own: list[Real]) -> None:
        last = 1 - sum(own)
        if not is_traced(last) and np.any(last < -1e-12):
            raise ValueError("the weights must not add up to more than 1")
        self.components = tuple(components)
        # NaN, unlike a weight of 0, turns a search back.
        xp = array_module(last)
        self._weights = (*own, xp.where(last < -1e-12, np.nan, xp.where(last < 0, 0.0, last)))

    def _log_shares(self, log_age: Array) -> list[Array]:
        densities = self._weighted(self._each("_log_prob", log_age))
        return [density - _log_sum(densities) for density in densities]

    def _log_chances_by(self, time: Real) -> list[Array]:
        return self._weighted([part.log_cdf(time) for part in self.components])

    def _mean_age(self) -> Array:
        # Quadrature of the quantile function would step over the gap between two populations.
        return self._average([part.mean for part in self.components])

    @property
    def variance(self) -> Array:
        mean = self._mean_age()
        spreads = self._average([p.variance + (p.mean - mean) ** 2 for p in self.components])
        return jnp.where(mean < np.inf, spreads, np.inf)

    def _average(self, values: list[Array]) -> Array:
        pairs = zip(self._weights, values, strict=True)
        return jnp.asarray(sum(w * jnp.where((w > 0) | (v < np.inf), v, 0.0) for w, v in pairs))

    def _weighted(self, terms: list[Array]) -> list[Array]:
        return [weight + term for weight, term in zip(self.log_weights, terms, strict=True)]

    def _largest(self, terms: list[Array]) -> Array:
        """Of the weighted terms, as a constant that keeps a sum in range."""
        largest = functools.reduce(jnp.maximum, self._weighted(terms))
        return jax.lax.stop_gradient(jnp.clip(largest, LOG_ZERO, -LOG_ZERO))

    def _log_average(self, terms: list[Array]) -> Array:
        """The weights stay out of the logs, so that one of 0 has its derivative."""
        terms = kept(terms)
        largest, total = self._largest(terms), jnp.zeros(())
        for weight, term in zip(self._weights, terms, strict=True):
            excess = floored(term) - largest
            # An absent component can be far the likeliest, and its square must not overflow.
            most = 0.4 * np.log(jnp.finfo(excess.dtype).max)
            total += weight * jnp.exp(jnp.where((weight == 0) & (excess > most), most, excess))
        return largest + jnp.log(total)

    def _log_prob(self, log_age: Array) -> Array:
        return _or_impossible(self._log_average(self._each("_log_prob", log_age)))

    def _log_tail(self, log_tails: list[Array]) -> Array:
        """From the same tail of each component."""
        complement = -self._average([expm1(floored(log_tail)) for log_tail in log_tails])
        return _log_chance(self._log_average(log_tails), complement)

    def _log_cdf(self, log_age: Array) -> Array:
        return self._log_tail(self._each("_log_cdf", log_age))

    def _log_survival(self, log_age: Array) -> Array:
        return self._log_tail(self._each("_log_survival", log_age, 0.0))

    def _log_cumulative_hazard(self, log_age: Array) -> Array:
        log_cdf = self._log_average(self._each("_log_cdf", log_age))
        alive = self._log_average(self._each("_log_survival", log_age, 0.0))
        return log_hazard_sum_from(log_cdf, alive)

    def _log_hazard(self, log_age: Array) -> Array:
        alive = [*map(floored, self._each("_log_survival", log_age, 0.0))]
        # Far out, a hazard would be lost beside the log of the survival.
        largest = self._largest(alive)
        alive = [each - largest for each in alive]
        failing = map(jnp.add, alive, self._each("_log_hazard", log_age))
        return _or_impossible(self._log_average([*failing]) - self._log_average(alive))

    def _log_between(
        self, lower: tuple[Array, Array], upper: tuple[Array, Array], width: Array | None
    ) -> Array:
        # Between two populations the whole is too flat for a difference to keep its digits.
        parts = [part._log_between(lower, upper, width) for part in self.components]
        return _or_impossible(self._log_average(parts))


class LimitedFailure(Combination):
    """A cure model, in which only a fraction p of the units can fail: :math:`F(t) = p F_0(t)`.

    Args:
        base: The distribution of life among those that can fail.
        fraction: Their share of all units.

    Raises:
        ValueError: If the fraction is not in (0, 1].

    Examples:
        >>> import jaxlife as jl
        >>> life = jl.LimitedFailure(jl.Weibull(1.0, 2.0), 0.25)
        >>> print(f"{life.survival(100.0):.2f}")
        0.75
    """

    pytree_data_fields = ("fraction",)

    def __init__(self, base: LifetimeDistribution, fraction: Real) -> None:
        self.fraction = as_real(fraction)
        if not is_traced(fraction) and not np.all((self.fraction > 0) & (self.fraction <= 1)):
            raise ValueError(f"the fraction that can fail must lie in (0, 1], not {fraction!r}")
        super().__init__([base])

    @classmethod
    def of(cls, family: Family) -> Family:
        """The family with the parameters of ``family``, and ``fraction``.

        Args:
            family: That of the units that can fail.

        Returns:
            A family, to be fitted like any other.

        Raises:
            TypeError: If ``family`` is not a family, or has recorded modes.

        Examples:
            >>> import jaxlife as jl
            >>> list(jl.LimitedFailure.of(jl.Weibull).arg_constraints)
            ['scale', 'concentration', 'fraction']
        """
        return composite_family(LimitedFailure, {"": family}, ("fraction",), False)

    def _adopt(self, components: Sequence[LifetimeDistribution], own: list[Real]) -> None:
        self.components, (self.fraction,) = tuple(components), own

    @property
    def _lasts_for_ever(self) -> bool:
        return True

    def _log_prob(self, log_age: Array) -> Array:
        return jnp.log(self.fraction) + self._each("_log_prob", log_age, -np.inf)[0]

    def _log_cdf(self, log_age: Array) -> Array:
        return jnp.log(self.fraction) + self._each("_log_cdf", log_age)[0]

    def _log_survival(self, log_age: Array) -> Array:
        (log_base,) = self._each("_log_survival", log_age, 0.0)
        # Far out the base's slopes overflow, and 0 times that would be NaN.
        bounded = floored(log_base)
        survival = (1 - self.fraction) + self.fraction * jnp.exp(bounded)
        # Only a fraction of 1 lets it fall so far that its second derivative would overflow.
        remote = survival < jnp.finfo(survival.dtype).tiny ** 0.25
        log_survival = jnp.where(remote, log_base, jnp.log(jnp.where(remote, 1.0, survival)))
        return _log_chance(log_survival, -self.fraction * expm1(bounded))

    def _log_cumulative_hazard(self, log_age: Array) -> Array:
        return log_hazard_sum_from(self._log_cdf(log_age), self._log_survival(log_age))

    def _log_between(
        self, lower: tuple[Array, Array], upper: tuple[Array, Array], width: Array | None
    ) -> Array:
        return jnp.log(self.fraction) + self.components[0]._log_between(lower, upper, width)

    def _log_quantile(self, log_hazard_sum: Array) -> Array:
        log_cdf = log_cdf_from(log_hazard_sum) - jnp.log(self.fraction)
        level = swap_tails(jnp.log(-jnp.where(log_cdf < 0, log_cdf, -1.0)))
        time = self.components[0]._time_at(level)
        return jnp.where(log_cdf < 0, time if self._whole_line else log_of_time(time), np.inf)

    def log_cdf(self, value: ArrayLike) -> Array:
        """The log of the probability of failure by ``value``.

        Args:
            value: The times.

        Returns:
            log F at each time, which never exceeds the log of the fraction.

        Examples:
            >>> import jaxlife as jl
            >>> life = jl.LimitedFailure(jl.Weibull(1.0, 2.0), 0.25)
            >>> print(f"{life.log_cdf(100.0):.3f}")
            -1.386
        """
        return jnp.log(self.fraction) + self.components[0].log_cdf(value)

    def log_survival(self, value: ArrayLike) -> Array:
        """The log of the probability of outliving ``value``.

        Args:
            value: The times.

        Returns:
            log S at each time, which never falls below the log of the share that cannot fail.

        Examples:
            >>> import jaxlife as jl
            >>> life = jl.LimitedFailure(jl.Weibull(1.0, 2.0), 0.25)
            >>> print(f"{life.log_survival(100.0):.3f}")
            -0.288
        """
        return jnp.where(
            as_real(value) == np.inf, log_of_time(1 - self.fraction), super().log_survival(value)
        )

    def _mean_age(self) -> Array:
        return jnp.where(self.fraction < 1, np.inf, self.components[0].mean)

    @property
    def variance(self) -> Array:
        return jnp.where(self.fraction < 1, np.inf, self.components[0].variance)
