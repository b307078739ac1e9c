"""A family searched by the kernel of a larger one: ranking ten families then compiles four."""

from collections.abc import Sequence

import numpy as np

from jaxlife.distributions import FAMILIES
from jaxlife.distributions.base import Family
from jaxlife.distributions.interface import Form
from jaxlife.models.family import FamilyModel
from jaxlife.models.guides import guide_for
from jaxlife.models.optimum import Optimum


def lender_for(model: FamilyModel, at_hand: Sequence[Family]) -> FamilyModel | None:
    """The larger family's model, held to this family, if that is being compiled anyway."""
    family, guide = model.family, guide_for(model.family)
    # A user's subclass inherits the guide, but may have other mathematics.
    if guide.lender is None or guide.lender not in at_hand or family not in FAMILIES:
        return None
    if model.fixed or not model.brief:
        return None
    larger, implied = (
        FamilyModel(guide.lender, {}, model.data, model.brief_rows),
        guide.form.implied,
    )
    larger.rows = model.rows
    own = guide.starting_values(model.chart.landmarks, {})
    larger.seeds = larger.padded_seeds([{**seed, **implied} for seed in own])
    larger.moving = np.array([name not in implied for name in larger.free])
    return larger


def handed_back(model: FamilyModel, larger: FamilyModel, optimum: Optimum) -> Optimum:
    """The larger model's optimum, in the parameters of the family that borrowed it."""
    ours, theirs = Form(model.family), Form(larger.family)
    places = [larger.free.index(str(theirs.scale) if n == ours.scale else n) for n in model.free]
    params, slopes = optimum.params[places], np.ones(len(places))
    if ours.scale != theirs.scale:
        # The exponential's rate is one over a scale.
        with np.errstate(all="ignore"):
            params = ours.scale_value(theirs.log_scale_of(params))
            slopes = -params / optimum.params[places]
    covariance = slopes[:, None] * optimum.covariance[np.ix_(places, places)] * slopes
    return optimum._replace(params=params, covariance=covariance, travel=optimum.travel[places])
