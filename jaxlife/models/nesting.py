"""Which models are special cases of others."""

from typing import NamedTuple, TypeAlias

import numpy as np

from jaxlife.distributions.base import Family
from jaxlife.distributions.combinators import LimitedFailure
from jaxlife.distributions.interface import Structure
from jaxlife.models.lifetime import LifetimeModel
from jaxlife.models.parameterization.builtin_defaults import defaults_for
from jaxlife.models.parameterization.links import Link
from jaxlife.models.regression.equations import LinearPredictor
from jaxlife.runtime.arrays import Array

#: The columns that move a parameter's link, on a last axis, and what is added to it.
_Freedom: TypeAlias = tuple[Array, Array]


def is_nested(inner: LifetimeModel, outer: LifetimeModel) -> bool:
    """Whether ``outer`` lets each parameter take, row by row, every value that ``inner`` does."""
    if not _effect_within(inner, outer):
        return False
    inner, outer = inner.without_batches, outer.without_batches
    structures = Structure(inner.family), Structure(outer.family)
    if structures[0].recipe is not None and structures[1].recipe is not None:
        if _outline(inner.family) != _outline(outer.family):
            return False
    elif (structures[0].kind or inner.family) != (structures[1].kind or outer.family):
        return False
    small, large = _freedoms(inner), _freedoms(outer)
    if inner.ratio not in (None, outer.ratio):
        return False
    for name in outer.ratios:
        small.setdefault(name, (np.zeros((1, 0)), np.zeros(1)))
    return all(name in small and _within(small[name], large[name]) for name in large)


def _effect_within(inner: LifetimeModel, outer: LifetimeModel) -> bool:
    def spread(model: LifetimeModel) -> float | None:
        """``None`` where it is free."""
        return 0.0 if model.batches is None else model.fixed.get(model.batches.effect.name)

    if spread(inner) == 0 or inner.batches is None or outer.batches is None:
        return spread(inner) == 0 and not spread(outer)
    alike = inner.batches.effect == outer.batches.effect and inner.ratio == outer.ratio
    same = alike and np.array_equal(inner.batches.codes, outer.batches.codes)
    return same and spread(outer) in (None, spread(inner))


def irregularity(inner: LifetimeModel, values: Array, outer: LifetimeModel) -> str | None:
    """Why ``outer`` is not regular where ``inner`` has these values, if it is not."""
    small, large = Structure(inner.family), Structure(outer.family)
    if small.recipe != large.recipe:
        return None
    null = {**small.implied, **inner.predictor.params(values)}
    free = [name for name in large.names if name not in outer.fixed]
    return defaults_for(outer.family).irregularity(null, free)


class Reduction(NamedTuple):
    """A family without one of its parts, which lies on the edge of the whole."""

    family: Family
    #: Whether that part is the fraction that can fail, and no component.
    drops_fraction: bool


def reductions(family: Family) -> list[Reduction]:
    """None unless it is made of parts that the data do not record."""
    recipe = Structure(family).recipe
    if recipe is None or recipe.recorded:
        return []
    parts = [part.family for part in recipe.parts]
    rests = (parts[:place] + parts[place + 1 :] or parts for place in range(len(parts)))
    smaller = (rest[0] if len(rest) == 1 else recipe.kind.of(*rest) for rest in rests)
    return [Reduction(each, recipe.kind is LimitedFailure) for each in dict.fromkeys(smaller)]


def _outline(family: Family) -> object:
    """What two composites must share for one to contain the other."""
    if (recipe := Structure(family).recipe) is None:
        return Structure(family).kind or family
    return recipe.kind, recipe.recorded, [(p.label, _outline(p.family)) for p in recipe.parts]


def _implied(family: Family) -> dict[str, float]:
    if (recipe := Structure(family).recipe) is None:
        return Structure(family).implied
    return {n: v for part in recipe.parts for n, v in part.lifted(_implied(part.family)).items()}


def _freedoms(model: LifetimeModel) -> dict[str, _Freedom]:
    family, one, none = model.family, np.ones((1, 1)), np.zeros((1, 0))
    found: dict[str, _Freedom] = {}
    for name, value in _implied(family).items():
        # What a family lacks is positive, or a threshold or a rate of 0, which is its own link.
        found[name] = none, np.array([np.log(value) if value else 0.0])
    life = model.row_predictor(np.flatnonzero(model.data.count > 0))
    for name in *Structure(family).names, *model.ratios:
        link = Link.of(family, name)
        key = f"time scale{name.removeprefix(link.name)}" if link.is_scale else name
        if isinstance(life, LinearPredictor) and name in life.rows:
            found[key] = life.rows[name], life.offsets[name]
        elif name in model.fixed:
            with np.errstate(divide="ignore"):
                found[key] = none, np.array([link.forward(np.float64(model.fixed[name]))])
        else:
            found[key] = one, np.zeros(1)
    return found


def _within(small: _Freedom, large: _Freedom) -> bool:
    offsets = [small[1], large[1]]
    if not all(np.isfinite(each).all() for each in offsets):
        return np.array_equal(small[1], large[1])
    # Steps lie on a second axis, and a formula without them is the same in each.
    columns = [each[0] if each[0].ndim == 3 else each[0][:, None] for each in (small, large)]
    offsets = [each if each.ndim == 2 else each[:, None] for each in offsets]
    try:
        shape = np.broadcast_shapes(*(each.shape[:2] for each in columns))
    except ValueError:
        return False
    wanted, basis = (
        np.broadcast_to(c, (*shape, c.shape[2])).reshape(np.prod(shape), -1) for c in columns
    )
    gap = np.broadcast_to(offsets[0] - offsets[1], shape).ravel()
    wanted = np.column_stack([wanted, np.where(np.abs(gap) < 1e-12, 0.0, gap)])
    span = np.linalg.qr(basis[:, basis.any(axis=0)])[0]
    left = np.linalg.norm(wanted - span @ (span.T @ wanted), axis=0)
    spread = np.linalg.norm(wanted - wanted.mean(axis=0), axis=0)
    return bool((left <= 1e-6 * spread + 1e-13 * np.linalg.norm(wanted, axis=0)).all())
