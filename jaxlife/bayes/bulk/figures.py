"""The figures whose posterior percentiles are wanted, each on a scale with no ends."""

import dataclasses
import functools
from collections.abc import Iterable

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import expit

from jaxlife.bayes.bulk import shortest
from jaxlife.bayes.bulk.members import Member
from jaxlife.bayes.estimates import Choice
from jaxlife.bayes.losses import Loss
from jaxlife.distributions.base import Family
from jaxlife.distributions.interface import Structure
from jaxlife.models.interface import Site
from jaxlife.models.quantities import Quantity
from jaxlife.numerics import vector_log
from jaxlife.runtime.arrays import Array, Floats, Real, Scalar


@functools.partial(
    jax.tree_util.register_dataclass,
    data_fields=["at", "shares", "loss"],
    meta_fields=["ends", "quantities", "ranges", "signed", "judged"],
)
@dataclasses.dataclass(frozen=True)
class Figures:
    """Every site, and then some quantities of the life."""

    ends: tuple[tuple[float, float], ...]
    quantities: tuple[Quantity, ...]
    #: The ends of every figure.
    ranges: tuple[tuple[float, float], ...]
    #: Whether a life can be negative.
    signed: bool
    at: Floats
    #: The posterior chances below the wanted percentiles: a tail, a half, and all but the tail.
    #: For highest-density limits, each tail has several.
    shares: Floats
    loss: Loss | None
    #: Whether to find how far the prior sways the limits.
    judged: bool

    @classmethod
    def of(
        cls,
        family: Family,
        sites: Iterable[Site],
        asked: list[tuple[Quantity, float]],
        tail: float,
        choice: Choice,
        judged: bool,
    ) -> "Figures":
        ends = tuple(site.ends for site in sites)
        tails = 2 * tail * shortest.PARTS if choice.highest_density else np.array([tail])
        return cls(
            ends,
            tuple(quantity for quantity, _ in asked),
            (*ends, *(quantity.range(family) for quantity, _ in asked)),
            Structure(family).signed,
            np.array([at for _, at in asked], float),
            np.concatenate([tails, [0.5], 1 - tails[::-1]]),
            None if choice.loss is None else Loss.named(choice.loss),
            judged,
        )

    @property
    def usual_places(self) -> np.ndarray:
        """Among ``shares``: of the median, with the equal tails to either side."""
        count = len(self.shares)
        tail = 0 if count == 3 else shortest.PARTS.tolist().index(0.5)
        return np.array([tail, count // 2, count - 1 - tail])

    @property
    def further(self) -> int:
        """How many numbers ``expectations`` gives for each figure."""
        return 2 * self.judged + (self.loss is not None)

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

    def natural(self, values: Array) -> Array:
        """The figures themselves, from ``values`` at many points. Traceable."""
        sites = len(self.ends)
        own = [self.unlink(i, values[i]) for i in range(sites, len(self))]
        return jnp.stack([*values[:sites], *own])

    @np.errstate(over="ignore")
    def unlink(self, place: int, links: Real) -> Scalar:
        """One figure from its links. For a site, on the host alone."""
        if place >= len(self.ends):
            quantity = self.quantities[place - len(self.ends)]
            return links if self._is_plain(quantity) else quantity.unlink(links)
        low, high = self.ends[place]
        if low == -np.inf:
            return links
        return low + ((high - low) * expit(links) if high < np.inf else np.exp(links))

    def falls(self, place: int) -> bool:
        """Whether a figure falls as its link rises."""
        return place >= len(self.ends) and self.quantities[place - len(self.ends)].falling

    def median_and_limits(self, place: int, links: Floats) -> tuple[Floats, Floats, Floats]:
        """Of one figure, from its percentiles' links shaped (share, member)."""
        found = self.unlink(place, links[self.usual_places])
        lower, median, upper = found[::-1] if self.falls(place) else found
        if len(self.shares) > 3:
            unlink = functools.partial(self.unlink, place)
            lower, upper = shortest.shortest_limits(links, self.shares, unlink)
        return median, lower, upper
