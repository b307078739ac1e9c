"""A model at its maximum: all that limits, regions and plots may ask of a fit."""

import dataclasses
import functools
from typing import Any

import numpy as np
from jax import Array

from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.models.interface import ScaledModel
from jaxlife.numerics.compiling import kernel
from jaxlife.numerics.derivatives import slopes_of_each
from jaxlife.numerics.precision import Floats, Numeric, float64_scope, to_host


@dataclasses.dataclass(frozen=True, eq=False)
class Maximum:
    """Vectors hold the model's sites end to end, with the parameters first."""

    model: ScaledModel
    values: Floats
    #: Of the parameters alone.
    covariance: Floats
    log_likelihood: float
    #: Of the values, where the model's coordinates are standard errors about this maximum.
    slopes: Floats | None = None
    #: The name of a threshold that is held because it peaks at a corner.
    corner: str | None = None
    #: For a method of limits to keep what is costly and serves many requests.
    memo: dict[Any, Any] = dataclasses.field(default_factory=dict)

    @functools.cached_property
    def errors(self) -> Floats:
        """The standard error of each value."""
        if self.slopes is None:
            return np.sqrt(self.covariance.diagonal())
        return np.linalg.norm(self.slopes, axis=1)

    @functools.cached_property
    def params(self) -> dict[str, Numeric]:
        sites = self.model.sites
        return {n: v for n, v in self.model.named(self.values).items() if sites[n].is_parameter}

    @functools.cached_property
    def distribution(self) -> LifetimeDistribution:
        """The fitted life."""
        return self.model.distribution(self.values[: len(self.covariance)].tolist())

    @functools.cached_property
    def in_coordinates(self) -> tuple[Floats, Floats]:
        """The point of the maximum, and its covariance."""
        if self.slopes is not None:
            size = self.slopes.shape[1]
            return np.zeros(size), np.eye(size)
        point, jacobian = point_of(self.model, self.values)
        return point, jacobian @ self.covariance @ jacobian.T


def point_of(model: ScaledModel, parameters: Floats) -> tuple[Floats, Floats]:
    """The point at which the parameters have these values, and its derivatives by them."""
    with float64_scope():
        return to_host(_locate(model, parameters))


@kernel()
def _locate(model: ScaledModel, parameters: Array) -> tuple[Array, Array]:
    return slopes_of_each(lambda values: list(model.locate(values)), parameters)
