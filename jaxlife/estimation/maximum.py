"""A model at its maximum: all that limits, regions and plots may ask of a fit."""

import dataclasses
import functools
from typing import Any

import numpy as np
from jax import Array

from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.models.interface import ScaledModel
from jaxlife.models.predictors import Predictor
from jaxlife.numerics.derivatives import slopes_of_each
from jaxlife.numerics.linear import invert_scaled
from jaxlife.runtime.compiling import cached_jit
from jaxlife.runtime.effort import Effort
from jaxlife.runtime.precision import Floats, Numeric, float64_scope, run_kernel, to_host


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
    #: Other points at which searches ended, unless the model's ``starts`` lead to them again.
    rivals: tuple[Floats, ...] | None = None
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
        if self.model.ill_conditioned:
            return point, invert_scaled(run_kernel(_curvature, self.model, point)[0])
        covariance, size = np.eye(len(point)), len(self.covariance)
        covariance[:size, :size] = self.covariance
        return point, jacobian @ covariance @ jacobian.T

    @functools.cached_property
    def root(self) -> Floats:
        """A matrix whose square is the covariance. Sums of its rows keep their digits."""
        if self.model.ill_conditioned:
            point, covariance = self.in_coordinates
            return run_kernel(_curvature, self.model, point)[1] @ np.linalg.cholesky(covariance)
        errors = np.sqrt(self.covariance.diagonal())
        values, vectors = np.linalg.eigh(self.covariance / errors / errors[:, None])
        root = errors[:, None] * vectors * np.sqrt(np.maximum(values, 0.0))
        return np.pad(root, (0, self.model.spare))

    def about(self, life: Predictor) -> "Maximum":
        """The same maximum, for questions about another of its model's lives."""
        other = dataclasses.replace(self, model=self.model.about(life))
        if "in_coordinates" in vars(self):
            vars(other)["in_coordinates"] = self.in_coordinates
        return other


def padded(model: ScaledModel, parameters: Floats) -> Floats:
    """The parameters with a 0 for each spare coordinate."""
    return np.pad(parameters, (0, len(model.sites) + model.spare - len(parameters)))


def point_of(model: ScaledModel, parameters: Floats) -> tuple[Floats, Floats]:
    """The point at which the parameters have these values, and its derivatives by them."""
    with float64_scope():
        return to_host(_locate(model, padded(model, parameters)))


@cached_jit(effort=Effort.BY_SIZE)
def _curvature(model: ScaledModel, point: Array) -> tuple[Array, Array]:
    """The observed information about the point, and the slopes of the values."""
    return -model.expansion(point).hessian, model.slopes(point)[1]


@cached_jit()
def _locate(model: ScaledModel, parameters: Array) -> tuple[Array, Array]:
    return slopes_of_each(lambda values: list(model.locate(values)), parameters)
