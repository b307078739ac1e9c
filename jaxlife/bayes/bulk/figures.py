"""The figures whose posterior percentiles are wanted, each on a scale with no ends."""

import dataclasses
import functools
from collections.abc import Iterable

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import expit

from jaxlife.bayes.bulk.members import Member
from jaxlife.distributions.base import Family
from jaxlife.distributions.interface import Structure
from jaxlife.models.interface import Site
from jaxlife.models.quantities import Quantity
from jaxlife.numerics import vector_log
from jaxlife.runtime.arrays import Array, Floats


@functools.partial(
    jax.tree_util.register_dataclass,
    data_fields=["at", "shares"],
    meta_fields=["ends", "quantities", "signed"],
)
@dataclasses.dataclass(frozen=True)
class Figures:
    """Every site, and then some quantities of the life."""

    ends: tuple[tuple[float, float], ...]
    quantities: tuple[Quantity, ...]
    #: Whether a life can be negative.
    signed: bool
    at: Floats
    #: The posterior chances below the wanted percentiles: a tail, a half, and all but the tail.
    shares: Floats

    @classmethod
    def of(
        cls, family: Family, sites: Iterable[Site], asked: list[tuple[Quantity, float]], tail: float
    ) -> "Figures":
        return cls(
            tuple(site.ends for site in sites),
            tuple(quantity for quantity, _ in asked),
            Structure(family).signed,
            np.array([at for _, at in asked], float),
            np.array([tail, 0.5, 1 - tail]),
        )

    def __len__(self) -> int:
        return len(self.ends) + len(self.quantities)

    def values(self, member: Member, point: Array) -> Array:
        """The sites, and the quantities' links. Traceable."""
        sites = member.density.values(point)
        if member.predictor is None or not self.quantities:
            return sites
        own = [
            (each.value if self._is_plain(each) else each.link)(member.predictor(sites), at)
            for each, at in zip(self.quantities, self.at, strict=True)
        ]
        return jnp.stack([*sites, *own])

    def linked(self, values: Array) -> Array:
        """From ``values`` at many points, on the last axis."""
        rows = list(values)
        for i, (low, high) in enumerate(self.ends):
            if low > -np.inf:
                odds = (rows[i] - low) / (high - rows[i]) if high < np.inf else rows[i] - low
                rows[i] = vector_log.log(odds)
        return jnp.stack(rows)

    def _is_plain(self, quantity: Quantity) -> bool:
        return quantity.is_time and self.signed

    def unlinked(self, percentiles: Floats) -> Floats:
        """From links shaped (figure, share, ...) to the figures, in rising order."""
        rows = list(percentiles)
        with np.errstate(over="ignore"):
            for i, (low, high) in enumerate(self.ends):
                if low > -np.inf:
                    rows[i] = low + (
                        (high - low) * expit(rows[i]) if high < np.inf else np.exp(rows[i])
                    )
            for i, each in enumerate(self.quantities, len(self.ends)):
                if not self._is_plain(each):
                    rows[i] = each.unlink(rows[i])[:: -1 if each.falling else 1]
        return np.array(rows)

    def ranges(self, family: Family) -> list[tuple[float, float]]:
        return [*self.ends, *(each.range(family) for each in self.quantities)]
