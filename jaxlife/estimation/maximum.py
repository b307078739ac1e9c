"""A model at its maximum: all that limits, regions and plots may ask of a fit."""

import dataclasses
import functools
from collections.abc import Callable, Hashable
from typing import Any, Generic, TypeVar

import numpy as np

from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.distributions.interface import Params
from jaxlife.errors import FitError
from jaxlife.models.compiled import Evaluation
from jaxlife.models.interface import Model
from jaxlife.models.lifetime import LifetimeModel
from jaxlife.models.predictors import Predictor
from jaxlife.numerics.linear import invert_scaled
from jaxlife.runtime.arrays import Array, Floats
from jaxlife.runtime.precision import host_loop

Kind = TypeVar("Kind", bound=Model, covariant=True)
Kept = TypeVar("Kept")
# Where a covariance has lost over about ten digits.
_ILL_CONDITIONED = 1e-10


@dataclasses.dataclass(frozen=True, eq=False)
class Maximum(Generic[Kind]):
    """Vectors hold the model's sites end to end, with the parameters first."""

    model: Kind
    values: Array
    #: Of the parameters alone.
    covariance: Array
    log_likelihood: float
    #: Of the values, where the model's coordinates are standard errors about this maximum.
    jacobian: Floats | None = None
    #: The name of a threshold that is held because it peaks at a corner.
    corner: str | None = None
    #: Of the life that is asked about, if that is not the model's own.
    asked: Predictor | None = None
    #: Whether the covariance allows for clusters, which the likelihood itself does not.
    clustered: bool = False
    #: What is costly and serves many requests, whatever life they ask about.
    memo: dict[Hashable, Any] = dataclasses.field(default_factory=dict)

    def remembered(self, key: Hashable, compute: Callable[[], Kept]) -> Kept:
        if key not in self.memo:
            self.memo[key] = compute()
        return self.memo[key]

    def require_independent(self, what: str) -> None:
        """For whatever rests on the likelihood, or on simulating independent units."""
        if self.clustered:
            raise ValueError(
                f"{what} takes the units as independent, so it does not go with cluster=, which "
                "gives Wald limits alone"
            )

    def about(self, predictor: Predictor) -> "Maximum[Kind]":
        """The same maximum, for questions about another of its model's lives."""
        assert isinstance(self.model, LifetimeModel)
        model, predictor, values = self.model.for_life(predictor, self.values)
        if model is self.model:
            return dataclasses.replace(self, asked=predictor)

        def extended() -> "Maximum[Any]":
            found = Maximum(model, values, self.covariance, self.log_likelihood)
            with host_loop():
                jacobian = model.compiled.report(found.peak.point).jacobian
            covariance = jacobian @ found.point_covariance @ jacobian.T
            return dataclasses.replace(found, covariance=covariance)

        return dataclasses.replace(self.remembered(model, extended), asked=predictor)

    @property
    def on_edge(self) -> str | None:
        """The name of a random effect's spread, if that is 0."""
        if self.values.all():
            # The geometry would prepare a likelihood, which a fast path has not needed.
            return None
        place = self.model.geometry.spread
        return None if place is None or self.values[place] else list(self.model.sites)[place]

    @property
    def predictor(self) -> Predictor:
        assert isinstance(self.model, LifetimeModel)
        return self.asked or self.model.predictor

    @functools.cached_property
    def life_kernels(self) -> dict[Hashable, Callable[..., Array]]:
        """For each quantity of this life, so that a kernel is looked up once."""
        return {}

    @functools.cached_property
    def distribution(self) -> LifetimeDistribution:
        """The fitted life."""
        return self.predictor(self.values.tolist())

    @functools.cached_property
    def errors(self) -> Floats:
        """The standard error of each value."""
        if self.jacobian is None:
            return np.sqrt(self.covariance.diagonal())
        return np.linalg.norm(self.jacobian, axis=1)

    @functools.cached_property
    def params(self) -> Params:
        sites = self.model.sites
        return {n: v for n, v in self.model.named(self.values).items() if sites[n].is_parameter}

    @property
    def peak(self) -> Evaluation:
        """The likelihood at the point of the maximum."""

        @host_loop()
        def evaluate() -> Evaluation:
            if self.jacobian is not None:
                return self.model.compiled(np.zeros(self.jacobian.shape[1]))
            assert isinstance(self.model, LifetimeModel)
            return self.model.compiled(self.model.locate(self.values))

        return self.remembered("peak", evaluate)

    @property
    def point_covariance(self) -> Floats:
        """The inverse of the observed information, in the likelihood's coordinates."""
        return self.remembered("covariance", lambda: invert_scaled(-self.peak.derivatives.hessian))

    @functools.cached_property
    def root(self) -> Array:
        """A matrix whose square is the covariance. Sums of its rows keep their digits."""
        values, vectors = np.linalg.eigh(self.covariance / self.errors / self.errors[:, None])
        if values[0] > _ILL_CONDITIONED:
            return self.errors[:, None] * vectors * np.sqrt(values)
        if self.clustered:
            raise FitError("The sandwich covariance has lost its digits; centre the covariates.")
        # Such as an uncentred covariate's. The likelihood's own coordinates still have the digits.
        with host_loop():
            jacobian = self.model.compiled.report(self.peak.point).jacobian
        return jacobian @ np.linalg.cholesky(self.point_covariance)
