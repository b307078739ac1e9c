"""Gathering the terms of a model's likelihood into units, for leave-one-out."""

from collections.abc import Mapping

import numpy as np

from jaxlife.errors import warn
from jaxlife.models.numpyro.program import Observed
from jaxlife.runtime.arrays import Floats


def by_unit(
    terms: dict[str, Floats], sites: Mapping[str, Observed], joined: bool
) -> dict[str, Floats]:
    """Terms shaped (chain, draw, ...), with a factor's beside those of a lone observed site."""
    factors = [name for name in terms if sites[name].is_factor]
    observed = [name for name in terms if name not in factors]
    if lumps := [name for name in factors if terms[name][0, 0].size == 1]:
        warn(
            f"The factor {lumps[0]!r} is one number, so leave-one-out takes it for one unit. If it "
            "is a sum over units, give numpyro.factor its terms instead."
        )
    if len(terms) < 2 or (len(observed) > 1 and not joined):
        return {name: _unmasked(each) for name, each in terms.items() if each.any()} or terms
    parts: dict[str, Floats] = {}
    for name, own in terms.items():
        alike = [other for other in parts if parts[other].shape == own.shape and own[0, 0].size > 1]
        same = [
            other for other in alike if _share_units(parts[other], own, sites[other], sites[name])
        ]
        if same:
            parts[same[0]] = parts[same[0]] + own
            continue
        if unsure := [other for other in alike if name in factors or other in factors]:
            warn(
                f"Leave-one-out takes {unsure[0]!r} and {name!r} for different units. If they are "
                "terms of the same units, put both in one plate."
            )
        parts[name] = own
    flat = np.concatenate([each.reshape(*each.shape[:2], -1) for each in parts.values()], axis=-1)
    return {(observed or factors)[0]: _unmasked(flat)}


def _unmasked(terms: Floats) -> Floats:
    """What a mask has set to 0 in every draw is no unit."""
    counted = terms.any(axis=(0, 1))
    return terms if counted.all() else terms[:, :, counted]


def _share_units(first: Floats, second: Floats, one: Observed, other: Observed) -> bool:
    """Whether two sites lie in the same plates, or take turns in the same rows."""
    if one.plates or other.plates:
        return one.plates == other.plates
    return not (first.any(axis=(0, 1)) & second.any(axis=(0, 1))).any()
