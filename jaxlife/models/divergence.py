"""Why a family's likelihood has no maximum, in words."""

import numpy as np

from jaxlife.data.lifetimes import Lifetimes
from jaxlife.distributions.base import Family
from jaxlife.distributions.combinators import LimitedFailure
from jaxlife.distributions.interface import Params, Structure
from jaxlife.distributions.own_support import SUPPORT_ADVICE
from jaxlife.distributions.recorded import original
from jaxlife.errors import FitError, NoMaximumError
from jaxlife.models import collapse, spacings
from jaxlife.models.lifetime import LifetimeModel
from jaxlife.models.optimum import Optimum
from jaxlife.models.parameterization.builtin_defaults import defaults_for
from jaxlife.models.quantities import Quantile
from jaxlife.models.quantity_values import values_at
from jaxlife.models.status import Status
from jaxlife.runtime.arrays import Array

# Not far beyond this, the square in a second derivative overflows.
_VAST = 1e100


def explain(
    model: LifetimeModel,
    optimum: Optimum,
    cause: str = "",
    remedy: str | None = None,
    of_spacings: bool = False,
) -> FitError:
    """The error for a search that found no maximum. A model may know the cause and its remedy."""
    free = model.likelihood.parameterization.free
    family, data, title = model.family, model.data, model.specification.__name__
    posterior = "use jaxlife.posterior, whose prior supplies what the data lack"
    if optimum.status == Status.NO_FAILURES:
        return NoMaximumError(
            f"None of the {data.units:,} units failed, so the {title} likelihood rises "
            f"for ever as {Structure(family).lead or 'the life'} moves toward an endless life. "
            "Test for longer, or use jaxlife.posterior with priors of your own."
        )
    reached = ", ".join(f"{n} = {v:.4g}" for n, v in zip(model.sites, optimum.params, strict=True))
    if remedy is None:
        remedy = defaults_for(family).remedy if len(free) > 1 else "collect more informative data"
        if (shifted := Structure(family).origin in free) and not of_spacings:
            remedy = f"bound the likelihood by giving the recording resolution=..., {remedy}"
        if (shifted or len(free) > 2) and not (of_spacings or spacings.obstacle(model)):
            remedy = f'try the maximum product of spacings with method="mps", {remedy}'
    params = model.predictor.params(optimum.params)
    for name in defaults_for(family).powers_of_time:
        if name in model.sites and not 1 / _VAST < params[name] < _VAST:
            remedy = f"take a unit of time near the lives, so that {name} stays in range, {remedy}"
    advice = f"Instead, {remedy}, or {posterior}."
    cause = defaults_for(family).obstacle(data, free) or cause
    cause = cause or _of_components(family, data, params)
    if optimum.log_likelihood == -np.inf and not cause and original(family) is not family:
        return FitError(
            f"The search for the {title} maximum cannot begin: at each start, such as {reached}, "
            "some row is impossible or the formulas give NaN. Check that the times lie in the "
            f"family's range. {SUPPORT_ADVICE} If a parameter stretches time, name it in "
            "`_scale_name`, which puts the starts among the data."
        )
    if optimum.status == Status.NOT_CONVERGED and not cause:
        return FitError(
            f"The search for the {title} maximum stalled at {reached}, where the "
            f"gradient does not vanish or the numbers overflow. {advice}"
        )
    among_data = _among_data(family, data, params)
    if among_data and Structure(family).spread in free and abs(optimum.log_likelihood) < 1e-6:
        # The data are certain once the life fits within every span, and the search then drifts.
        cause = cause or _narrowing(family)
    cause = cause or _what_diverges(family, free, optimum.travel[: len(free)], among_data)
    objective = "product of spacings" if of_spacings else "likelihood"
    return NoMaximumError(
        f"The {title} {objective} has no finite maximum: {cause} (the search ended at {reached}). "
        + advice
    )


def _of_components(family: Family, data: Lifetimes, params: Params) -> str:
    """What has become of a composite's component, if anything."""
    if (recipe := Structure(family).recipe) is None:
        return ""
    if recipe.kind is LimitedFailure and params["fraction"] > 0.999:
        return "fraction rises to 1, so nothing shows that any unit cannot fail"
    seen = () if data.causes is None else data.causes.among(data.count > 0)
    if unseen := [mode for mode in Structure(family).modes if mode not in seen]:
        return f"no failure is of the mode {unseen[0]!r}"
    weights = [params[name] for name in recipe.own]
    for part, weight in zip(
        recipe.parts, [*weights, 1 - sum(weights)] * len(recipe.parts), strict=False
    ):
        if cause := _of_components(part.family, data, part.inner(params)):
            return cause
        member = part.family(**part.inner(params))
        first, last = values_at(Quantile(), member, np.array([0.25, 0.75]))
        name = f"the mode {part.label!r}" if recipe.recorded else f"component {part.label}"
        if part.label and last - first < 0.02 * last < np.inf:
            return f"{name} collapses on the failures at {first:.4g}, so it is no population"
        if part.label and (weight * data.mass.sum() < 0.01 or first > 1e3 * data.last_time):
            return f"{name} explains no failure, so it is not needed"
    return ""


def _among_data(family: Family, data: Lifetimes, params: Params) -> bool:
    """Whether the time scale lies within the times that were recorded, give or take."""
    if (structure := Structure(family)).scale is None:
        return False
    with np.errstate(all="ignore"):
        age = np.exp(structure.log_scale_of(np.float64(params[structure.scale])))
    return bool(data.first_failure / 100 < age < 3 * data.last_time)


def _what_diverges(family: Family, free: tuple[str, ...], travel: Array, among_data: bool) -> str:
    distances, scales = dict(zip(free, travel, strict=True)), Structure(family).scales
    if (anchored := defaults_for(family).anchored) is not None:
        scales += (anchored,)
    # The anchor follows whatever else runs away, so it is blamed only when alone.
    others = {name: d for name, d in distances.items() if name not in scales}
    farthest = max(map(abs, others.values()), default=0.0)
    if collapse.can_collapse(family):
        # The search's own numbering of the components need not be the one reported.
        return "a component runs off without end, or two become one"
    moves = [
        f"{name} {_direction(family, name, distance)}"
        for name, distance in others.items()
        if abs(distance) > max(0.5, farthest / 4)
    ]
    if moves:
        return f"it never falls as {' and '.join(moves)}"
    if gone := [name for name in scales if abs(distances.get(name, 0.0)) > 2]:
        if among_data and Structure(family).spread in free:
            # The anchor also runs off when the life narrows to one age beside it.
            return _narrowing(family)
        return f"it never falls as {gone[0]} moves toward a life of 0 or of no end"
    return f"it is flat along a ridge, so these data cannot tell apart {' and '.join(free)}"


def _narrowing(family: Family) -> str:
    spread, way = str(Structure(family).spread), Structure(family).spread_value(0.5) - 1
    return f"it never falls as {spread} {_direction(family, spread, way)}"


def _direction(family: Family, name: str, distance: float) -> str:
    if name in Structure(family).origins:
        return "nears the first failure" if distance > 0 else "falls without bound"
    if distance > 0:
        return "grows" if family.arg_constraints[name](np.float64(1e300)) else "nears its limit"
    return "falls without bound" if family.arg_constraints[name](np.float64(-1e300)) else "shrinks"
