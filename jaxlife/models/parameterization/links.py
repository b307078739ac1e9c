"""Links: the scale with no ends on which a formula describes each parameter."""

import math
from typing import NamedTuple

from jaxlife.distributions.base import Family
from jaxlife.distributions.interface import Structure
from jaxlife.distributions.proportional import ratio_kind
from jaxlife.runtime.arrays import Real, Scalar
from jaxlife.runtime.precision import array_module

#: The default prior's standard deviation for a log ratio, over one of the data's own.
RATIO_SLOPES = 2.5


class Link(NamedTuple):
    """The log of a time scale; for any other parameter its log, its logit, or itself."""

    structure: Structure
    name: str

    @classmethod
    def of(cls, family: Family, name: str) -> "Link":
        return cls(*Structure(family).owner(name))

    @property
    def is_scale(self) -> bool:
        return self.name == self.structure.scale

    @property
    def is_lead(self) -> bool:
        return self.name == self.structure.lead

    @property
    def ends(self) -> tuple[float, float]:
        """Of the parameter's range."""
        return (0.0, math.inf) if ratio_kind(self.name) else self.structure.ends(self.name)

    def forward(self, value: Real) -> Scalar:
        if self.is_scale:
            return self.structure.log_scale_of(value)
        (low, high), xp = self.ends, array_module(value)
        if low == -math.inf and high == math.inf:
            return value
        above = xp.log(value - low) if low > -math.inf else 0.0
        return above - (xp.log(high - value) if high < math.inf else 0.0)

    def backward(self, link: Real) -> Scalar:
        if self.is_scale:
            return self.structure.scale_value(link)
        (low, high), xp = self.ends, array_module(link)
        if high == math.inf:
            return link if low == -math.inf else low + xp.exp(link) if low else xp.exp(link)
        if low == -math.inf:
            return high - xp.exp(-link)
        return low + (high - low) * xp.exp(-xp.logaddexp(0.0, -link))
