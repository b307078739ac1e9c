"""Ways to write the scale of time as a parameter, other than as that scale itself."""

from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.runtime.arrays import Real


class LogLocation(LifetimeDistribution):
    """``loc`` shifts log time, and ``scale`` stretches it."""

    _scale_name = "loc"
    _spread_name = "scale"

    @classmethod
    def _log_scale_of(cls, value: Real) -> Real:
        return value

    @classmethod
    def _scale_value(cls, log_scale: Real) -> Real:
        return log_scale

    @classmethod
    def _spread_value(cls, spread: Real) -> Real:
        return spread


class Rate(LifetimeDistribution):
    """``rate`` is the inverse of the scale."""

    _scale_name = "rate"

    @classmethod
    def _scale_value(cls, log_scale: Real) -> Real:
        return super()._scale_value(-log_scale)

    @classmethod
    def _log_scale_of(cls, value: Real) -> Real:
        return -super()._log_scale_of(value)
