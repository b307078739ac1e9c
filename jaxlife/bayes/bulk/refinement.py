"""Each member by the cheapest means that settles it: finer and finer grids, and then NUTS."""

import dataclasses
import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import jax
import numpy as np
from jax.tree_util import Partial
from numpy.typing import NDArray

from jaxlife.bayes.bulk import chains, grid
from jaxlife.bayes.bulk.figures import Figures
from jaxlife.bayes.bulk.members import Member, Members
from jaxlife.bayes.bulk.modes import Location, locations
from jaxlife.bayes.diagnostics import HIGH_R_HAT, LOW_SAMPLE_SIZE
from jaxlife.bayes.nuts import Settings
from jaxlife.data.lifetimes import Lifetimes
from jaxlife.models.status import Status
from jaxlife.runtime import hardware
from jaxlife.runtime.arrays import Array, Floats
from jaxlife.runtime.precision import to_host, widen
from jaxlife.simulation.sharding import Schedule, run_blocks

METHODS = "auto", "quadrature", "nuts"
#: The most that a grid may disagree with every other node of its own, which errs far more.
TOLERANCE = 0.04
DIAGNOSTICS = "error", "r_hat", "ess", "divergences"
# On a CPU, every chain of a chunk waits for the deepest tree among them.
_CPU_MEMBERS_IN_NUTS, _MEMBERS_IN_A_CALL = 4, 64


class Found(NamedTuple):
    """For all members, on the last axis."""

    #: The links, shaped (figure, share, member).
    percentiles: Floats
    #: What ``expectations`` gives, shaped likewise.
    further: Floats
    status: NDArray[np.int8]
    method: NDArray[np.object_]
    diagnostics: dict[str, Floats]


@dataclasses.dataclass(frozen=True)
class Refinement:
    """What is wanted of every member, and how it may be had."""

    figures: Figures
    method: str
    settings: Settings
    key: Array
    schedule: Schedule

    def run(self, groups: Iterable[Members], total: int, first: int = 0) -> Found:
        """A member that is in no group has no posterior. Their keys are numbered from ``first``."""
        found = Found(
            np.full((len(self.figures), len(self.figures.shares), total), np.nan),
            np.full((len(self.figures), self.figures.further, total), np.nan),
            np.full(total, Status.UNDEFINED, np.int8),
            np.full(total, "", object),
            {name: np.full(total, np.nan) for name in DIAGNOSTICS},
        )
        for members in groups:
            if len(members.places):
                self._settle(members, found, first)
        for table in found.percentiles, found.further:
            table[..., found.status != Status.CONVERGED] = np.nan
        return found

    def _settle(self, members: Members, found: Found, first: int) -> None:
        size = len(members.sites)
        if self.method == "quadrature" and size not in grid.RULES:
            raise ValueError(f'quadrature is for up to three parameters, not {size}; use "nuts"')
        rules = () if self.method == "nuts" else grid.RULES.get(size, ())
        tunings = () if self.method == "quadrature" else chains.TUNINGS
        location, left = self._locate(members), np.arange(len(members.places))
        for attempt in *rules, *tunings:
            some, own = members.take(left), Location(*(each[left] for each in location))
            if isinstance(attempt, grid.GridRule):
                *table, error = self._by_grid(attempt, some, own)
                notes, settled = {"error": error}, error <= TOLERANCE
            else:
                *table, r_hat, ess, lost = self._by_nuts(attempt, some, own, first)
                notes = {"error": np.nan, "r_hat": r_hat, "ess": ess, "divergences": lost}
                settled = (r_hat <= HIGH_R_HAT) & (ess >= LOW_SAMPLE_SIZE) & (lost == 0)
            count, split = len(self.figures), found.percentiles[..., 0].size
            percentiles, further = (
                part.reshape(count, len(part) // count, len(left))
                for part in np.split(np.array(table), [split])
            )
            # A member that is here only for an expectation keeps what it already has.
            new = found.status[some.places] != Status.CONVERGED
            before, places = found.further[..., some.places], some.places[new]
            found.further[..., some.places] = np.where(np.isnan(before) & settled, further, before)
            found.percentiles[..., places] = percentiles[..., new]
            found.status[places] = np.where(settled[new], Status.CONVERGED, Status.NOT_CONVERGED)
            found.method[places] = "quadrature" if isinstance(attempt, grid.GridRule) else "nuts"
            for name, values in notes.items():
                found.diagnostics[name][places] = np.broadcast_to(values, new.shape)[new]
            again = new & ~settled
            if self.figures.loss is not None and attempt in rules[:1]:
                # An expectation reaches farther than a percentile, so it gets one wider grid.
                again |= np.isnan(found.further[:, -1, some.places]).any(axis=0)
            if not len(left := left[again]):
                return

    def _in_blocks(
        self,
        compute: Callable[..., Floats | Array],
        shared: tuple[object, ...],
        each: tuple[object, ...],
        block: int,
    ) -> Floats:
        """A last block is filled up with copies, so that one size is compiled."""
        total = len(jax.tree.leaves(each)[0])

        def of_block(own: tuple[object, ...], first: int) -> Floats | Array:
            chosen = np.minimum(first + np.arange(block), total - 1)
            return compute(*own, *jax.tree.map(lambda column: column[chosen], each))

        return run_blocks(of_block, widen(shared), total, block, self.schedule, unit="posteriors")

    def _locate(self, members: Members) -> Location:
        def compute(build: Partial, arrays: Lifetimes | Member) -> Floats:
            found = to_host(locations(build, arrays))
            return np.hstack([each.reshape(len(each), -1) for each in found]).T

        block = self.schedule.chunk(8 * members.rows, 2**20)
        table = self._in_blocks(compute, (members.build,), (members.arrays,), block).T
        size = math.isqrt(table.shape[1] // 2)
        halves = table.reshape(len(table), 2, size + 1, size)
        return Location(halves[:, 0, 0], halves[:, 0, 1:], halves[:, 1, 0], halves[:, 1, 1:])

    def _by_grid(self, rule: grid.GridRule, members: Members, location: Location) -> Floats:
        nodes, room = rule.nodes ** len(members.sites), 4 * self.schedule.elements()
        fitting = max(room // members.rows, 1)
        at_once = max(n for n in range(1, min(fitting, nodes) + 1) if nodes % n == 0)
        together = 1 << (max(fitting // nodes, 1).bit_length() - 1)
        block = together * max(min(_MEMBERS_IN_A_CALL // together, 2**17 // nodes), 1)

        def compute(*arguments: object) -> Array:
            return grid.integrate(rule, together, at_once, *arguments)

        shared = members.build, self.figures, grid.nodes_of(rule, len(members.sites))
        each = members.arrays, location.centre, location.whole
        return self._in_blocks(compute, shared, each, block)

    def _by_nuts(
        self, tuning: chains.Tuning, members: Members, location: Location, first: int
    ) -> Floats:
        settings, block = dataclasses.replace(self.settings, progress=None), _CPU_MEMBERS_IN_NUTS
        if hardware.feeding(self.schedule.places()).vectorised:
            length = settings.chains * max(members.rows, settings.draws // 8)
            block = self.schedule.chunk(length, len(members.places))

        def compute(*arguments: object) -> Floats:
            links, divergences = to_host(chains.sample_all(settings, *arguments))
            return chains.summarised(links, divergences, self.figures)

        shared = tuning, self.key, members.build, self.figures
        each = members.arrays, location.mode, location.near, first + members.places
        return self._in_blocks(compute, shared, each, block)
