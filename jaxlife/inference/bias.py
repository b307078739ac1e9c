"""Corrections for the bias of an estimated shape."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlife.data.plans.base import as_key
from jaxlife.data.rows import Rows
from jaxlife.distributions.base import Family
from jaxlife.distributions.fitting import Params
from jaxlife.distributions.weibull import Weibull
from jaxlife.errors import FitError, warn
from jaxlife.estimation.chart import failed_units
from jaxlife.estimation.mle import maximize
from jaxlife.estimation.quantities import Quantile
from jaxlife.estimation.single import explain, solve
from jaxlife.estimation.status import Status
from jaxlife.inference.limits import pivots
from jaxlife.numerics.compiling import with_static
from jaxlife.simulation.replication import replicate, with_status
from jaxlife.simulation.sharding import Schedule

if TYPE_CHECKING:
    from jaxlife.inference.fit import Fit

# With fewer failures the estimated shape has no mean.
_LEAST_FAILURES = 3


class BiasCorrection(NamedTuple):
    """The shape times ``factor``, with the scale refitted at that shape."""

    params: dict[str, float]
    factor: float
    #: Of the corrected shape: simulated, from Elsayed's C_n for "G" and "B", NaN for "RBA".
    std_error: float
    method: str


def correct_bias(fit: Fit, method: str, seed: int) -> BiasCorrection:
    """Apply the named factor."""
    family, shape = fit.family, str(fit.family._spread_name)
    if shape not in fit.params or pivots.obstacle(fit, Quantile()):
        raise ValueError("a bias correction needs a log-location-scale family with a free shape")
    if method == "simulated":
        factor, relative_error = _simulated(fit, shape, seed)
    elif method not in ("G", "B", "RBA"):
        raise ValueError(f'method must be "simulated", "G", "B" or "RBA", not {method!r}')
    elif family is not Weibull or fit.fixed:
        raise ValueError(f'"{method}" is for the Weibull with both parameters free')
    else:
        factor, relative_error = _abernethy(fit) if method == "RBA" else _polynomial(fit, method)
    params = {**fit.params, shape: fit.params[shape] * factor}
    if rest := tuple(name for name in params if name != shape):
        optimum = solve(family, {**fit.fixed, shape: params[shape]}, fit.data)
        if optimum.status != Status.CONVERGED:
            raise explain(family, rest, fit.data, optimum)
        params.update(zip(rest, optimum.params.tolist(), strict=True))
    return BiasCorrection(params, factor, params[shape] * relative_error, method)


def _simulated(fit: Fit, shape: str, seed: int) -> tuple[float, float]:
    plan, failures = fit.data.plan, fit.data.failures
    if plan is None:
        raise ValueError(
            "the simulated factor needs the test's plan: build the data with Lifetimes.complete, "
            'type_i, type_ii or progressive, or use method="RBA"'
        )
    if failures - getattr(plan, "left", 0) < _LEAST_FAILURES:
        raise ValueError(
            "with fewer than three failures the estimated shape has no mean to correct"
        )
    measure = with_static(_shape_estimate, (fit.family, list(fit.params).index(shape)), fit.fixed)
    count = 2**18 if failures < 200 else 2**14
    shapes, status = replicate(as_key(seed), fit.distribution, plan, count, measure, Schedule())
    if np.mean(status == 0) < 0.5:
        raise FitError("Most simulated tests gave no estimate, so their mean says little.")
    shapes = shapes[status == 0]
    return float(fit.params[shape] / shapes.mean()), float(shapes.std() / shapes.mean())


def _shape_estimate(family: Family, place: int, fixed: Params, rows: Rows) -> Array:
    """Tests with too few failures are left out, as the data's own would have been."""
    optimum = maximize(family, fixed, rows)
    enough = failed_units(rows) >= _LEAST_FAILURES
    return with_status(
        optimum.params[place][None], jnp.where(enough, optimum.status, Status.UNDEFINED.value)
    )


def _polynomial(fit: Fit, method: str) -> tuple[float, float]:
    """Elsayed's G(n) or Maghsoodloo's B_n, both fitted to Bain and Engelhardt's table."""
    n = fit.data.units
    if n < 5:
        raise ValueError(f'"{method}" was fitted for 5 units or more; use method="simulated"')
    if fit.data.entry is not None or (fit.data.lower != fit.data.upper)[fit.data.count > 0].any():
        warn(f'"{method}" and C_n hold for complete samples only; use "simulated".')
    elif method == "B" and n > 120:
        warn('"B" was fitted for up to 120 units and does not tend to 1; use "G" or "simulated".')
    terms = {"G": [1, -1.346, -0.8334], "B": [1.00104, -1.41518, 1.2288, -18.1081, 47.86]}[method]
    factor = sum(term / n**power for power, term in enumerate(terms))
    return factor, math.sqrt((0.617 + 1.8 / n + 78.25 / n**3) / n)


def _abernethy(fit: Fit) -> tuple[float, float]:
    """The reduced bias adjustment, which aims at the median."""
    r = fit.data.failures
    if r < 2:
        raise ValueError('"RBA" needs at least two failures')
    if r < 0.35 * fit.data.units:
        warn('"RBA" corrects too little when under 35% of the units have failed; use "simulated".')
    c4 = math.sqrt(2 / (r - 1)) * math.exp(math.lgamma(r / 2) - math.lgamma((r - 1) / 2))
    return c4**3.52, math.nan
