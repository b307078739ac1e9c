"""The first of several independent failure modes."""

import functools
from collections.abc import Sequence

import jax.numpy as jnp

from jaxlife.distributions.base import Family, LifetimeDistribution
from jaxlife.distributions.combinators.combination import Combination, numbered
from jaxlife.distributions.combinators.log_sums import log_sum, or_impossible
from jaxlife.distributions.composite import composite_family
from jaxlife.distributions.first_failures import log_chances_between
from jaxlife.numerics.logspace import (
    LOG_ZERO,
)
from jaxlife.runtime.arrays import Array, Real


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
        return composite_family(CompetingRisks, modes or numbered(families), (), bool(modes))

    @property
    def _lasts_for_ever(self) -> bool:
        return all(part._lasts_for_ever for part in self.components)

    def _log_shares(self, log_age: Array) -> list[Array]:
        hazards = self._each("_log_hazard", log_age)
        return [hazard - log_sum(hazards) for hazard in hazards]

    def _log_chances_by(self, time: Real) -> list[Array]:
        """The log of the chance that each component is the one that ends a life by a time."""
        return [*log_chances_between(self.components, 0.0, time)]

    def _log_hazard(self, log_age: Array) -> Array:
        return or_impossible(log_sum(self._each("_log_hazard", log_age)))

    def _log_cumulative_hazard(self, log_age: Array) -> Array:
        return log_sum(self._each("_log_cumulative_hazard", log_age))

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
