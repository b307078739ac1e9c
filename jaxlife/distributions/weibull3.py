"""The Weibull family with a threshold."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
from numpyro.distributions import Distribution, Normal, constraints

from jaxlife.distributions.fitting import Coordinate, Landmarks, Params
from jaxlife.distributions.weibull import WeibullForm
from jaxlife.numerics.precision import Numeric


class Weibull3(WeibullForm):
    r"""A Weibull that starts at a threshold, :math:`S(t) = \exp(-((t - \mu)/\theta)^\beta)`.

    The threshold μ may be negative.

    >>> print(f"{Weibull3(2.0, 1.0, 10.0).mean:.1f}")
    12.0
    """

    arg_constraints = {
        "scale": constraints.positive,
        "concentration": constraints.positive,
        "threshold": constraints.real,
    }
    _spread_name = "concentration"
    _origin_name = "threshold"
    _implied = {"power": 1.0}
    _remedy = 'fix the threshold with fixed={"threshold": ...}, use the Weibull family'
    threshold: Numeric

    def __init__(
        self,
        scale: Numeric,
        concentration: Numeric,
        threshold: Numeric,
        *,
        validate_args: bool | None = None,
    ) -> None:
        super().__init__(
            scale=scale,
            concentration=concentration,
            threshold=threshold,
            validate_args=validate_args,
        )

    @constraints.dependent_property(is_discrete=False, event_dim=0)
    def support(self) -> Any:
        return constraints.greater_than_eq(self.threshold)

    @classmethod
    def _coordinate(cls, name: str, landmarks: Landmarks) -> Coordinate:
        if name != "threshold":
            return super()._coordinate(name, landmarks)
        first, unit = landmarks.first_failure, _time_spread(landmarks)
        return Coordinate(
            lambda position: first - unit * jnp.exp(-position),
            lambda threshold: -jnp.log((first - threshold) / unit),
        )

    @classmethod
    def _default_prior(cls, name: str, landmarks: Landmarks) -> Distribution:
        if name == "threshold":
            return Normal(0.0, float(jnp.exp(landmarks.log_time)))
        return super()._default_prior(name, landmarks)

    @classmethod
    def _starting_values(cls, landmarks: Landmarks, fixed: Params) -> list[Params]:
        # An interior maximum can be shallow, so approach it from near and far.
        unit = _time_spread(landmarks)
        gaps = [0.02, 0.3, 3.0]
        thresholds = [landmarks.first_failure - gap * unit for gap in gaps]
        if "threshold" in fixed:
            thresholds = [fixed["threshold"]]
        middle = jnp.exp(landmarks.log_time)
        return [
            {"threshold": start, "concentration": jnp.maximum((middle - start) / unit, 0.5)}
            for start in thresholds
        ]

    @classmethod
    def _irregularity(cls, params: Params, free: Sequence[str]) -> str | None:
        if "threshold" not in free or params["concentration"] > 2:
            return None
        return "the information about a free threshold is infinite when the shape is 2 or less"


def _time_spread(landmarks: Landmarks) -> Numeric:
    return jnp.exp(landmarks.log_time) * landmarks.spread
