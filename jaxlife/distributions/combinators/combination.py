"""What all lifetimes that are made of others share."""

from collections.abc import Sequence
from typing import Self

import jax.numpy as jnp
import numpy as np
from numpyro.distributions import constraints

from jaxlife.distributions.base import Family, LifetimeDistribution
from jaxlife.distributions.foreign import as_lifetime
from jaxlife.numerics.logspace import (
    LOG_ZERO,
)
from jaxlife.runtime.arrays import Array, Real
from jaxlife.runtime.precision import is_traced, log_of_time


def numbered(families: Sequence[Family]) -> dict[str, Family]:
    return {str(number): family for number, family in enumerate(families, 1)}


def refuse_negative_threshold(component: LifetimeDistribution) -> None:
    """The whole counts its age from 0."""
    if not is_traced(component._origin) and np.any(component._origin < 0):
        raise ValueError("a component's threshold must not be negative")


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
            refuse_negative_threshold(component)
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
