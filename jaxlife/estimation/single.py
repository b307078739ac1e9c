"""One fit on the host: prepare the rows, run the kernel, and explain a failure."""

import numpy as np
from jax import Array

from jaxlife.data.lifetimes import Lifetimes
from jaxlife.data.rows import Rows
from jaxlife.distributions.base import Family
from jaxlife.distributions.fitting import Params
from jaxlife.errors import FitError, NoMaximumError
from jaxlife.estimation.backfitting import MAX_SWEEPS, backfit
from jaxlife.estimation.mle import TIE, Optimum, has_shortcut, maximize_generic
from jaxlife.estimation.shortcuts import solve_by_shortcut
from jaxlife.estimation.status import Status
from jaxlife.numerics.compiling import tuned_jit
from jaxlife.numerics.precision import Floats, float64_scope


def solve(family: Family, fixed: Params, data: Lifetimes) -> Optimum:
    """The end of the search for one data set, whatever its status."""
    size = len(family._names()) - len(fixed)
    with float64_scope():
        if has_shortcut(family, fixed) and data.entry is None:
            optimum = Optimum.unpack(np.asarray(solve_by_shortcut(family, data)), size)
            # Only the generic search can say what runs away.
            if optimum.status in (Status.CONVERGED, Status.NO_FAILURES):
                return optimum
        packed = _generic(family, fixed, Rows.compact(data), quick=len(data) <= 512)
        return Optimum.unpack(np.asarray(packed), size)


def solve_by_backfitting(family: Family, fixed: Params, data: Lifetimes) -> Optimum:
    """As ``solve``, but the estimate comes from back-fitting."""
    size = len(family._names()) - len(fixed)
    if family._spread_name in (None, *fixed) or size < 2:
        raise ValueError("back-fitting needs a free shape and at least one other free parameter")
    # Back-fitting cannot tell a slow approach from a runaway, nor a local maximum from the best.
    highest = solve(family, fixed, data)
    if highest.status != Status.CONVERGED:
        return highest
    with float64_scope():
        optimum = Optimum.unpack(
            np.asarray(backfit(family, fixed, Rows.compact(data), MAX_SWEEPS)[1]), size
        )
    if optimum.status != Status.CONVERGED or optimum.log_likelihood < highest.log_likelihood - TIE:
        raise FitError(
            f'Back-fitting did not reach the maximum in {MAX_SWEEPS:,} sweeps; use solver="newton".'
        )
    return optimum


@tuned_jit(static=1)
def _generic(family: Family, fixed: Params, rows: Rows) -> Array:
    return maximize_generic(family, fixed, rows).pack()


def explain(family: Family, free: tuple[str, ...], data: Lifetimes, optimum: Optimum) -> FitError:
    """The error for a search that found no maximum: its cause, and what to do."""
    posterior = "use jaxlife.posterior, whose prior supplies what the data lack"
    if optimum.status == Status.NO_FAILURES:
        return NoMaximumError(
            f"None of the {data.units:,} units failed, so the {family.__name__} likelihood rises "
            f"for ever as {family._scale_name or 'the life'} moves toward an endless life. "
            "Test for longer, or use jaxlife.posterior with priors of your own."
        )
    reached = ", ".join(f"{n} = {v:.4g}" for n, v in zip(free, optimum.params, strict=True))
    remedy = family._remedy if len(free) > 1 else "collect more informative data"
    if family._origin_name in free:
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
    others = {name: d for name, d in distances.items() if name != family._scale_name}
    farthest = max(map(abs, others.values()), default=0.0)
    moves = [
        f"{name} {_direction(family, name, distance)}"
        for name, distance in others.items()
        if abs(distance) > max(0.5, farthest / 4)
    ]
    if moves:
        return f"it never falls as {' and '.join(moves)}"
    if abs(distances.get(str(family._scale_name), 0.0)) > 2:
        return f"it never falls as {family._scale_name} moves toward a life of 0 or of no end"
    return f"it is flat along a ridge, so these data cannot tell apart {' and '.join(free)}"


def _direction(family: Family, name: str, distance: float) -> str:
    if name == family._origin_name:
        return "nears the first failure" if distance > 0 else "falls without bound"
    if distance > 0:
        return "grows" if family.arg_constraints[name](np.float64(1e300)) else "nears its limit"
    return "falls without bound" if family.arg_constraints[name](np.float64(-1e300)) else "shrinks"
