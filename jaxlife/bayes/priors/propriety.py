"""Posteriors that no sampler could draw from."""

from collections.abc import Mapping

import numpy as np
import numpyro.distributions as dist

from jaxlife.bayes.priors.stated import Priors
from jaxlife.data.lifetimes import Lifetimes
from jaxlife.distributions import Weibull3
from jaxlife.distributions.interface import Structure, ends_of
from jaxlife.errors import FitError
from jaxlife.models.lifetime import LifetimeModel


class ImproperPosteriorError(FitError, ValueError):
    """The posterior has no finite mass."""


def require_proper(model: LifetimeModel, priors: Priors) -> None:
    """Refuse tied first failures under a free threshold.

    With k of them the density goes as the gap before them to the power k (shape - 1), which has no
    integral for a shape up to 1 - 1/k.
    """
    structure, stated = Structure(model.family), priors if isinstance(priors, Mapping) else {}

    def ends(name: str) -> tuple[float, float]:
        if name in model.fixed:
            return model.fixed[name], model.fixed[name]
        prior = stated.get(name)
        return ends_of(prior.support) if isinstance(prior, dist.Distribution) else (-np.inf, np.inf)

    for origin in (
        n for n in structure.origins if issubclass(structure.owner(n)[0].family, Weibull3)
    ):
        for data in _sharing_a_threshold(model, origin):
            if not data.failures or (tied := data.tied_first_failures) <= 1:
                continue
            least_shape = ends(origin.replace("threshold", "concentration", 1))[0]
            if ends(origin)[1] >= data.first_failure and least_shape <= 1 - 1 / tied:
                raise ImproperPosteriorError(
                    f"The posterior is improper: {tied:g} failures tie for the first, at "
                    f"{data.first_failure:g}, so it has no finite mass as {origin} nears them. "
                    "Give the step to which times were rounded as resolution=..., or fix the "
                    "threshold."
                )


def _sharing_a_threshold(model: LifetimeModel, origin: str) -> list[Lifetimes]:
    columns, covariates = model.columns_of(origin), model.data.covariates
    if not columns or covariates is None:
        return [model.data]
    groups = covariates.only(columns).groups()
    return [
        model.data[groups == each]
        for each in np.flatnonzero(np.bincount(groups, model.data.mass) > 1)
    ]
