"""Numbering a composite's like components by their B10 lives, so that labels cannot switch."""

import functools
import math
from collections.abc import Hashable, Mapping

import jax.numpy as jnp

from jaxlife.distributions.base import Family
from jaxlife.distributions.composite import Part
from jaxlife.distributions.interface import LogFunctions, Params, Structure
from jaxlife.runtime.arrays import Array
from jaxlife.runtime.compiling import cached_jit
from jaxlife.runtime.precision import run_kernel

_B10 = math.log(-math.log(0.9))
#: The role of a parameter that is held, which sets its component apart from all others.
PINNED = "pinned"


def in_order(
    family: Family, params: Params, slopes: Params, roles: Mapping[str, Hashable]
) -> tuple[Params, Params]:
    """All of a family's parameters, and any slopes on their links, with like components sorted.

    Components are alike where their families are, and the ``roles`` of their parameters.
    """
    if (recipe := Structure(family).recipe) is None:
        return params, slopes
    params, slopes = dict(params), dict(slopes)
    groups: dict[Hashable, list[int]] = {}
    for place, part in enumerate(recipe.parts):
        inner = in_order(part.family, part.inner(params), part.inner(slopes), part.inner(roles))
        params |= part.lifted(inner[0])
        slopes |= part.lifted(inner[1])
        own = tuple(roles.get(name) for name in part.names)
        if PINNED not in own:
            groups.setdefault((part.family, own), []).append(place)
    weights = [roles.get(name) for name in recipe.own]
    # With more than two weights, a formula on each logit says nothing of the last.
    if recipe.recorded or PINNED in weights or (len(weights) > 1 and any(weights)):
        return params, slopes
    for places in (group for group in groups.values() if len(group) > 1):
        parts = [recipe.parts[place] for place in places]
        order = jnp.argsort(jnp.stack([_b10(part, params) for part in parts]))
        for values, total in (params, 1.0), (slopes, 0.0):
            for names in zip(*(part.names for part in parts), strict=True):
                if names[0] in values:
                    values.update(
                        zip(names, jnp.stack([values[n] for n in names])[order], strict=True)
                    )
            if recipe.own and recipe.own[0] in values:
                shares = [values[name] for name in recipe.own]
                table = jnp.stack([*shares, total - sum(shares)])
                table = table.at[jnp.array(places)].set(table[jnp.array(places)[order]])
                values.update(zip(recipe.own, table, strict=False))
    return params, slopes


def _b10(part: Part, params: Params) -> Array:
    return LogFunctions(part.family(**part.inner(params))).time_at(_B10)


def ordered_values(family: Family, params: Params, pinned: tuple[str, ...]) -> Params:
    """``in_order`` for concrete values."""
    return run_kernel(functools.partial(_ordered, family, pinned), params)


@cached_jit(static=2)
def _ordered(family: Family, pinned: tuple[str, ...], params: Params) -> Params:
    return in_order(family, params, {}, dict.fromkeys(pinned, PINNED))[0]
