"""What a profile holds: one or two functions of a point, each on a scale with no ends."""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxlife.distributions.areas import log_odds_of_area
from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.distributions.interface import LogFunctions, Structure
from jaxlife.estimation.maximum import Maximum
from jaxlife.models.collapse import narrowness
from jaxlife.models.compiled import Evaluation
from jaxlife.models.interface import Model
from jaxlife.models.lifetime import LifetimeLikelihood, LifetimeModel
from jaxlife.models.parameterization.links import Link
from jaxlife.models.parameterization.single import REACH, TIME_HORIZON
from jaxlife.models.predictors import Predictor
from jaxlife.models.quantities import Quantity, RestrictedMean
from jaxlife.models.traceable import Likelihood
from jaxlife.numerics.derivatives import Derivatives, derivatives_of, end_to_end, unpacked
from jaxlife.runtime.arrays import Array, Floats, Real, Scalar
from jaxlife.runtime.compiling import cached_jit


class Constraint(NamedTuple):
    #: From a point to the function's derivatives and the model's values, end to end.
    kernel: Callable[[Array], Array]
    #: How far it may go from the peak before its digits run out.
    horizon: Scalar

    def __call__(self, point: Array) -> Derivatives:
        return unpacked(np.asarray(self.kernel(point)), len(point))[0]

    def model_values(self, point: Array) -> Floats:
        return unpacked(np.asarray(self.kernel(point)), len(point))[1]


def evaluated(
    model: Model, constraints: Sequence[Constraint], point: Array
) -> tuple[Evaluation, list[Derivatives]]:
    """The likelihood and the constraints. All are begun at once, so there is only one wait."""
    begun = [each.kernel(point) for each in constraints]
    return model.compiled(point), [unpacked(np.asarray(each), len(point))[0] for each in begun]


def on_value(model: Model, place: int | np.integer) -> Constraint:
    """The position of one of the model's values."""
    horizons = model.geometry.horizons
    if "position" not in model.memo:
        model.memo["position"] = _position.bound(model.compiled.likelihood)
    kernel = functools.partial(model.memo["position"], np.int32(place))
    return Constraint(kernel, np.inf if horizons is None else horizons[place])


def on_coordinate(model: Model, place: int) -> Constraint:
    """One of a point's own. The model must have as many values."""
    size = sum(model.places(name).size for name in model.sites)
    return Constraint(_position.bound(model.compiled.likelihood, np.int32(size + place)), REACH)


def on_values(maximum: Maximum[Model], places: Sequence[int]) -> list[Constraint]:
    """Two values, for a region."""
    found = [on_value(maximum.model, place) for place in places]
    if not len(maximum.values) == len(maximum.peak.point) == 2:
        return found
    # With no third parameter the coordinates will do, and there a region is nearly round.
    kernels = (_position.bound(maximum.model.compiled.likelihood, np.int32(2 + p)) for p in places)
    return [each._replace(kernel=kernel) for each, kernel in zip(found, kernels, strict=True)]


def on_life(maximum: Maximum[Model], quantity: Quantity, at: float) -> Constraint:
    """The link of a quantity of the life that is asked about."""
    likelihood = maximum.model.compiled.likelihood
    if (kernel := maximum.life_kernels.get(quantity)) is None:
        kernel = maximum.life_kernels[quantity] = _life.bound(
            quantity, likelihood, maximum.predictor
        )
    return Constraint(functools.partial(kernel, np.float64(at)), TIME_HORIZON)


def on_local_parameter(maximum: Maximum[LifetimeModel], name: str) -> Constraint:
    """The link of one of the family's parameters, in the life that is asked about."""
    likelihood = maximum.model.compiled.likelihood
    horizons = dict(
        zip(likelihood.parameterization.free, likelihood.parameterization.horizons, strict=True)
    )
    kernel = _local_parameter.bound(name, likelihood, maximum.predictor)
    return Constraint(kernel, horizons.get(name, REACH))


def on_narrowness(model: Model) -> Constraint | None:
    """Positive where a component is too narrow; ``None`` if a spike can be of another kind."""
    if not isinstance(model, LifetimeModel) or Structure(model.family).origins:
        return None
    return Constraint(_narrowness.bound(model.compiled.likelihood, model.predictor), np.inf)


def link_of(
    quantity: Quantity, likelihood: LifetimeLikelihood, life: LifetimeDistribution, at: Real
) -> Array:
    """The quantity's own link, unless it can be negative, or has an end that its log can reach."""
    if quantity == RestrictedMean():
        return log_odds_of_area(life, at)
    if quantity.is_time and (Structure(life).origin is not None or LogFunctions(life).whole_line):
        return likelihood.parameterization.summary.signed_time.position(quantity.value(life, at))
    return quantity.link(life, at)


@cached_jit()
def _position(likelihood: Likelihood, place: Array, point: Array) -> Array:
    """The positions are followed by the coordinates themselves."""
    found = derivatives_of(lambda x: jnp.append(likelihood.positions(x), x)[place], point)
    return end_to_end([*found, likelihood.values(point)])


@cached_jit(static=1)
def _life(
    quantity: Quantity, likelihood: LifetimeLikelihood, life: Predictor, at: Array, point: Array
) -> Array:
    def link(x: Array) -> Array:
        return link_of(quantity, likelihood, life(likelihood.values(x)), at)

    return end_to_end([*derivatives_of(link, point), likelihood.values(point)])


@cached_jit(static=1)
def _local_parameter(
    name: str, likelihood: LifetimeLikelihood, life: Predictor, point: Array
) -> Array:
    def link(x: Array) -> Array:
        # Of a ratio in steps, the last decides the tail.
        value = jnp.ravel(life.params(likelihood.values(x))[name])[-1]
        return Link.of(likelihood.family, name).forward(value)

    return end_to_end([*derivatives_of(link, point), likelihood.values(point)])


@cached_jit()
def _narrowness(likelihood: LifetimeLikelihood, typical: Predictor, point: Array) -> Array:
    def of_point(x: Array) -> Array:
        return narrowness(typical(likelihood.values(x)), likelihood.parameterization.summary)

    return end_to_end([*derivatives_of(of_point, point), likelihood.values(point)])
