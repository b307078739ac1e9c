"""The estimate by maximum product of spacings, and what may be asked of it."""

import dataclasses
from collections.abc import Container
from typing import NoReturn

import numpy as np

from jaxlife.distributions.base import Family
from jaxlife.distributions.interface import Structure
from jaxlife.errors import DataError
from jaxlife.estimation.corner import corner_peak
from jaxlife.estimation.maximize import solve
from jaxlife.estimation.maximum import Maximum
from jaxlife.models import divergence, spacings
from jaxlife.models.choice import family_model
from jaxlife.models.compiled import Evaluation
from jaxlife.models.lifetime import LifetimeModel
from jaxlife.models.quantities import Quantity
from jaxlife.models.status import Status

TITLE = "maximum product of spacings"
#: What ``Estimate.method`` calls limits from the profile of the product.
PROFILE = "spacings_profile"
#: Below this many, that profile is too narrow.
FEW_FAILURES = 20
# In standard errors of the mean failure time.
_NOTABLE_SHIFT = 0.25


@dataclasses.dataclass(frozen=True, eq=False)
class SpacingsMaximum(Maximum[LifetimeModel]):
    """The data's own model and log-likelihood, where the product of their spacings peaks."""

    def require_independent(self, what: str) -> NoReturn:
        raise ValueError(
            f"{what} rests on the maximum of the likelihood, and this fit is by {TITLE}; "
            'fit with method="mle" for it'
        )

    @property
    def peak(self) -> Evaluation:
        self.require_independent("this")

    @property
    def of_spacings(self) -> Maximum[LifetimeModel]:
        """The same point as a true maximum, from which limits come."""

        def build() -> Maximum[LifetimeModel]:
            model = _spaced_model(self.model)
            height = model.height_at(self.values)
            return Maximum(model, self.values, self.covariance, height, corner=self.corner)

        found = self.remembered("spacings", build)
        return found if self.asked is None else found.about(self.asked)


def require_likelihood(maximum: Maximum, what: str) -> None:
    """For what a fit with clusters may have, but not one by spacings."""
    if isinstance(maximum, SpacingsMaximum):
        maximum.require_independent(what)


def title_of(maximum: Maximum) -> str:
    """How an estimate was made, in words."""
    return TITLE if isinstance(maximum, SpacingsMaximum) else "maximum likelihood"


def limit_method(method: str, family: Family, fixed: Container[str], quantity: Quantity) -> str:
    """The method of the likelihood that serves for ``method``, with the product in its place."""
    if method != "auto":
        return "profile" if method == PROFILE else method
    structure = Structure(family)
    if structure.recipe is not None or any(name not in fixed for name in structure.origins):
        return "profile"
    # Where the product is regular, these measure no worse than its profile's.
    return "log_wald" if quantity.range(family)[0] >= 0 else "wald"


def _spaced_model(model: LifetimeModel) -> LifetimeModel:
    return family_model(model.specification, model.fixed, spacings.spaced(model.data))


def maximize_spacings(model: LifetimeModel) -> SpacingsMaximum:
    """The highest peak of the product, or the error that says why it has none."""
    if reason := spacings.obstacle(model):
        raise DataError(f"The {TITLE} does not apply: {reason}.")
    data, corner = model.data, None
    if not data.failures:
        raise model.explain(solve(model))
    optimum = solve(product := _spaced_model(model))
    # Only a unit that was withdrawn before the first failure makes a corner for a threshold.
    withdrawn = (data.lower > 0) & (data.lower < data.first_failure) & (data.count > 0)
    if withdrawn.any() and (cornered := corner_peak(product, optimum)):
        (corner,) = cornered[0].fixed.keys() - model.fixed.keys()
        product, optimum = cornered
        model = family_model(model.specification, product.fixed, data)
    if optimum.status != Status.CONVERGED:
        raise divergence.explain(product, optimum, of_spacings=True)
    height = model.height_at(optimum.params)
    return SpacingsMaximum(model, optimum.params, optimum.covariance, height, corner=corner)


def notes_on_ties(model: LifetimeModel) -> tuple[str, ...]:
    """Tied failures are spread over the gap before them, which moves each by half of it."""
    times, counts = spacings.distinct_failures(model.data)
    gaps = np.diff(times)
    shift = (counts - 1) @ np.concatenate([gaps[:1], gaps]) / 2 if len(gaps) else 0.0
    squares = counts @ (times - np.average(times, weights=counts)) ** 2
    if shift <= _NOTABLE_SHIFT * np.sqrt(squares) and (len(gaps) or counts[0] == 1):
        return ()
    return (
        "So many failures tie that their shared spacings make life seem shorter than it is. If "
        'the times are rounded, use method="mle" with resolution=.',
    )
