"""What a method for confidence limits is asked."""

import dataclasses
import functools
from typing import NamedTuple

from scipy.special import ndtri

from jaxlife.estimation.maximum import Maximum
from jaxlife.models.lifetime import LifetimeModel
from jaxlife.models.quantities import Parameter, Quantity
from jaxlife.models.quantity_values import predicted
from jaxlife.runtime.arrays import Array, Floats


class Limits(NamedTuple):
    """The lower and the upper limits in two rows, with the name of the method that gave them."""

    ends: Floats
    method: str


@dataclasses.dataclass(frozen=True)
class Request:
    """A method answers with the lower and the upper limits, one for each of ``at``.

    It may leave out, as NaN, a side that is not wanted.
    """

    maximum: Maximum
    quantity: Quantity
    at: Floats
    #: The chance that each limit leaves beyond it.
    tail: float
    side: str
    seed: int
    #: Whether the limits are only drawn, so that the first simulation is close enough.
    for_plot: bool = False

    @property
    def z(self) -> float:
        return -float(ndtri(self.tail))

    @property
    def sides(self) -> tuple[int, ...]:
        """Those that are wanted: 0 for the lower limit, and 1 for the upper."""
        return {"both": (0, 1), "lower": (0,), "upper": (1,)}[self.side]

    @property
    def lifetime_model(self) -> LifetimeModel | None:
        """``None`` for a NumPyro program, which has no family and cannot be simulated."""
        model = self.maximum.model
        return model if isinstance(model, LifetimeModel) else None

    @property
    def range(self) -> tuple[float, float]:
        """The ends of the values that the quantity can take."""
        model = self.lifetime_model
        return self.quantity.range(None if model is None else model.family)

    @property
    def places(self) -> Array | None:
        """Where a site's elements lie among the model's values; ``None`` for a life."""
        if not isinstance(self.quantity, Parameter):
            return None
        return self.maximum.model.places(self.quantity.name).ravel()

    @functools.cached_property
    def values(self) -> Array:
        """The quantity at the maximum."""
        if (places := self.places) is not None:
            return self.maximum.values[places]
        return predicted(self.quantity, self.maximum.predictor, self.maximum.values, self.at)
