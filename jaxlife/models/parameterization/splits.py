"""Rough ways to share a sample out among components, from which a composite's searches start."""

import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.data.rows import Points, Rows
from jaxlife.distributions.composite import Recipe
from jaxlife.models.parameterization.data_summary import failure_bounds
from jaxlife.runtime.arrays import Array, Floats, Real
from jaxlife.runtime.precision import array_module

# Where to cut the ranked failures, and stretches of them that a narrow component may hold.
_CUTS = 0.06, 0.2, 0.4, 0.6, 0.8, 0.94
_STRETCHES = (
    (0.0, 0.3),
    (0.15, 0.45),
    (0.35, 0.65),
    (0.55, 0.85),
    (0.7, 1.0),
    (0.3, 1.0),
    (0.0, 0.7),
)
_MOST_WAYS = 48


class Split(NamedTuple):
    """Failures and survivors for each component, and each one's share of the units."""

    rows: tuple[Rows, ...]
    shares: Array


def _joined(groups: list[Points]) -> Points:
    return Points(*map(array_module(groups).concatenate, zip(*groups, strict=True)))


def _exits(rows: Rows) -> tuple[Points, Points]:
    """The failures at the times by which they were found, and the survivors."""
    failed = _joined(failure_bounds(rows))
    return failed, rows.survivors or failed._replace(weight=0 * failed.weight)


def _times(points: Points, factor: Real) -> Points:
    return points._replace(weight=points.weight * factor)


def by_mode(rows: Rows) -> list[Rows]:
    """For each recorded mode, its failures among all the units."""
    everyone = _joined(list(_exits(rows)))
    return [Rows(_exits(own)[0], everyone) for own in rows.causes or ()]


def limited(rows: Rows) -> Split:
    """Along a first axis: nearly all, most, and few of the units that can fail have done so."""
    failed, survivors = _exits(rows)
    failures, others = failed.weight.sum(), survivors.weight.sum()
    seen = jnp.maximum(failures, 0.5) / (failures + others)

    def split(gone: Array) -> Split:
        fraction = jnp.minimum(seen / gone, jnp.minimum((1 + seen) / 2, 0.99))
        pending = jnp.where(gone < 0.9, jnp.maximum(fraction - seen, 0.0) / (1.001 - seen), 0.0)
        pending = jnp.where(failures > 0, pending, 1.0)
        return Split((Rows(failed, _times(survivors, pending)),), fraction[None])

    return jax.vmap(split)(jnp.array([0.95, 0.6, 0.15]))


class Ranked(NamedTuple):
    """The failures in order, and ways to share them out: one in each row of ``table``."""

    failed: Points
    survivors: Points
    #: For each component: the ranks it takes, as two shares, and its part of the survivors.
    table: Floats
    mixed: bool

    def split(self, way: Array) -> Split:
        weight = self.failed.weight
        total = jnp.maximum(weight.sum(), 1e-300)
        after, step = jnp.cumsum(weight) / total, jnp.maximum(weight / total, 1e-300)
        rows = []
        for low, high, left in way:
            inside = jnp.clip(
                (jnp.minimum(after, high) - jnp.maximum(after - step, low)) / step, 0, 1
            )
            others = _times(self.survivors, jnp.where(weight.sum() > 0, left, 1.0))
            if not self.mixed:
                others = _joined([_times(self.failed, 1 - inside), self.survivors])
            rows.append(Rows(_times(self.failed, inside), others))
        units = (way[:, 1] - way[:, 0]) * total + way[:, 2] * self.survivors.weight.sum()
        return Split(tuple(rows), 0.98 * units / units.sum() + 0.02 / len(units))


def by_rank(rows: Rows, recipe: Recipe) -> Ranked:
    """Components side by side, and narrow ones within a wide one."""
    failed, survivors = _exits(rows)
    order, count, mixed = jnp.argsort(failed.time), len(recipe.parts), bool(recipe.own)
    cuts = _CUTS if count <= len(_CUTS) else np.linspace(0, 1, count + 1)[1:-1]
    apart = [
        list(itertools.pairwise((0.0, *c, 1.0))) for c in itertools.combinations(cuts, count - 1)
    ]
    within = [[(0.0, 1.0), *each] for each in itertools.combinations(_STRETCHES, count - 1)]
    ways = [[(low, high, high - low) for low, high in way] for way in apart + within]
    if mixed:
        ways += [[(low, high, float(high == 1)) for low, high in way] for way in apart]
    families = [part.family for part in recipe.parts]
    # Unlike components take turns in each place.
    turns = [0] if len(set(families)) == 1 else range(count)
    table = np.concatenate([np.roll(ways, turn, axis=1) for turn in turns])
    chosen = np.unique(np.linspace(0, len(table) - 1, _MOST_WAYS).astype(int))
    return Ranked(Points(*(column[order] for column in failed)), survivors, table[chosen], mixed)
