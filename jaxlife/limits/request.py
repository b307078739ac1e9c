"""What a method for confidence limits is asked."""

import dataclasses
import functools

from scipy.special import ndtri

from jaxlife.estimation.maximum import Maximum
from jaxlife.models.quantities import Parameter, Quantity, values_at
from jaxlife.runtime.precision import Floats, Numeric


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
    def places(self) -> Numeric | None:
        """Where a site's elements lie among the model's values; ``None`` for a life."""
        if not isinstance(self.quantity, Parameter):
            return None
        return self.maximum.model.places(self.quantity.name).ravel()

    @functools.cached_property
    def values(self) -> Floats:
        """The quantity at the maximum."""
        if (places := self.places) is not None:
            return self.maximum.values[places]
        return values_at(self.quantity, self.maximum.distribution, self.at)
