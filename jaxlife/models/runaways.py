"""Why a family's likelihood has no maximum, in words."""

import numpy as np

from jaxlife.data.lifetimes import Lifetimes
from jaxlife.distributions.base import Family
from jaxlife.distributions.interface import Form
from jaxlife.errors import FitError, NoMaximumError
from jaxlife.models.guides import guide_for
from jaxlife.models.optimum import Optimum
from jaxlife.models.status import Status
from jaxlife.numerics.precision import Floats


def explain(family: Family, free: tuple[str, ...], data: Lifetimes, optimum: Optimum) -> FitError:
    """The error for a search that found no maximum: its cause, and what to do."""
    posterior = "use jaxlife.posterior, whose prior supplies what the data lack"
    if optimum.status == Status.NO_FAILURES:
        return NoMaximumError(
            f"None of the {data.units:,} units failed, so the {family.__name__} likelihood rises "
            f"for ever as {Form(family).scale or 'the life'} moves toward an endless life. "
            "Test for longer, or use jaxlife.posterior with priors of your own."
        )
    reached = ", ".join(f"{n} = {v:.4g}" for n, v in zip(free, optimum.params, strict=True))
    remedy = guide_for(family).remedy if len(free) > 1 else "collect more informative data"
    if Form(family).origin in free:
        remedy = f"bound the likelihood by giving the recording resolution=..., {remedy}"
    advice = f"Instead, {remedy}, or {posterior}."
    if optimum.status == Status.NOT_CONVERGED:
        return FitError(
            f"The search for the {family.__name__} maximum stalled at {reached}, where the "
            f"gradient does not vanish or the numbers overflow. {advice}"
        )
    return NoMaximumError(
        f"The {family.__name__} likelihood has no finite maximum: "
        f"{_runaway(family, free, optimum.travel)} (the search ended at {reached}). {advice}"
    )


def _runaway(family: Family, free: tuple[str, ...], travel: Floats) -> str:
    distances = dict(zip(free, travel, strict=True))
    # The anchor follows whatever else runs away, so it is blamed only when alone.
    others = {name: d for name, d in distances.items() if name != Form(family).scale}
    farthest = max(map(abs, others.values()), default=0.0)
    moves = [
        f"{name} {_direction(family, name, distance)}"
        for name, distance in others.items()
        if abs(distance) > max(0.5, farthest / 4)
    ]
    if moves:
        return f"it never falls as {' and '.join(moves)}"
    if abs(distances.get(str(Form(family).scale), 0.0)) > 2:
        return f"it never falls as {Form(family).scale} moves toward a life of 0 or of no end"
    return f"it is flat along a ridge, so these data cannot tell apart {' and '.join(free)}"


def _direction(family: Family, name: str, distance: float) -> str:
    if name == Form(family).origin:
        return "nears the first failure" if distance > 0 else "falls without bound"
    if distance > 0:
        return "grows" if family.arg_constraints[name](np.float64(1e300)) else "nears its limit"
    return "falls without bound" if family.arg_constraints[name](np.float64(-1e300)) else "shrinks"
