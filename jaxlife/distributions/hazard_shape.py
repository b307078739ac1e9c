"""The hazard shapes of the exponentiated Weibull and its sub-families."""

import math
from collections.abc import Callable
from typing import Literal, NamedTuple

import jax

from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.runtime.compiling import cached_jit
from jaxlife.runtime.precision import float64_scope, is_traced, to_host

Kind = Literal["constant", "increasing", "decreasing", "unimodal", "bathtub"]


class HazardShape(NamedTuple):
    """How a hazard moves, and the time of its peak or trough where it has one."""

    kind: Kind
    turning_point: float | None = None


def classify(concentration: float, power: float) -> Kind:
    """The hazard starts as ``t**(concentration * power - 1)`` and ends as the Weibull's."""
    product = concentration * power
    early = 0.0 if math.isclose(product, 1, rel_tol=1e-15) else product - 1
    late = concentration - 1
    if early * late < 0:
        return "unimodal" if early > 0 else "bathtub"
    if early == late == 0:
        return "constant"
    return "increasing" if early + late > 0 else "decreasing"


class WeibullType(LifetimeDistribution):
    """A family within the exponentiated Weibull, possibly shifted."""

    _kind = "Weibull"
    concentration: float
    power: float

    def hazard_shape(self) -> HazardShape:
        """Constant, increasing, decreasing, unimodal or bathtub, with the turning point."""
        if self._parameter_shape() or is_traced(self):
            raise ValueError("hazard_shape needs one distribution with concrete scalar parameters")
        with float64_scope():
            exact = to_host(self)
            kind = classify(float(exact.concentration), float(exact.power))
            if kind not in ("unimodal", "bathtub"):
                return HazardShape(kind)
            log_scale, sign = float(exact._log_scale), 1 if kind == "bathtub" else -1
            offset = _root_of_rising(lambda x: sign * float(_hazard_slope(exact, log_scale + x)))
        return HazardShape(kind, math.exp(log_scale + offset))


@cached_jit()
def _hazard_slope(distribution: LifetimeDistribution, log_age: float) -> jax.Array:
    return jax.grad(distribution._log_hazard)(log_age)


def _root_of_rising(function: Callable[[float], float]) -> float:
    from scipy.optimize import brentq

    low, high = -1e-3, 1e-3
    while function(low) >= 0 and low > -1e9:
        low *= 2
    while function(high) <= 0 and high < 1e9:
        high *= 2
    return brentq(function, low, high, xtol=1e-14)
