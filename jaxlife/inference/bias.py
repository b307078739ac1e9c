"""Corrections for the bias of an estimated shape."""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxlife.data.guards import refuse_weights
from jaxlife.data.rows import Rows
from jaxlife.distributions.base import Family
from jaxlife.distributions.interface import Params, Structure
from jaxlife.distributions.weibull import Weibull
from jaxlife.errors import FitError
from jaxlife.estimation.maximize import maximize, optimum_of
from jaxlife.estimation.maximum import Maximum
from jaxlife.limits import pivots
from jaxlife.models.choice import family_model
from jaxlife.models.family import FamilyLikelihood
from jaxlife.models.parameterization.data_summary import failed_units
from jaxlife.models.quantities import Quantile
from jaxlife.models.status import Status
from jaxlife.papers import maghsoodloo
from jaxlife.runtime.arrays import Array
from jaxlife.runtime.compiling import with_static
from jaxlife.runtime.keys import as_key
from jaxlife.simulation.repeated_tests import replicate, with_status
from jaxlife.simulation.sharding import Schedule

# With fewer failures the estimated shape has no mean.
LEAST_FAILURES = 3


class BiasCorrection(NamedTuple):
    """The shape times ``factor``, with the scale refitted at that shape."""

    params: dict[str, float]
    factor: float
    #: Of the corrected shape: simulated, from Elsayed's C_n for "G" and "B", NaN for "RBA".
    std_error: float
    method: str


def correct_bias(maximum: Maximum, method: str, seed: int) -> BiasCorrection:
    """Apply the named factor."""
    family, data = maximum.model.family, maximum.model.data
    refuse_weights(data, "a bias correction")
    shape = str(Structure(family).spread)
    if shape not in maximum.params or pivots.obstacle(maximum, Quantile()):
        raise ValueError("a bias correction needs a log-location-scale family with a free shape")
    if method == "simulated":
        factor, relative_error = _simulated(maximum, shape, seed)
    elif method not in ("G", "B", "RBA"):
        raise ValueError(f'method must be "simulated", "G", "B" or "RBA", not {method!r}')
    elif family is not Weibull or maximum.model.fixed:
        raise ValueError(f'"{method}" is for the Weibull with both parameters free')
    else:
        factor, relative_error = (
            maghsoodloo.reduced_bias_factor(data)
            if method == "RBA"
            else maghsoodloo.polynomial_factor(data, method)
        )
    params = {name: float(value) for name, value in maximum.params.items()}
    params[shape] *= factor
    if rest := tuple(name for name in params if name != shape):
        held = {**maximum.model.fixed, shape: params[shape]}
        params.update(
            zip(rest, maximize(family_model(family, held, data)).values.tolist(), strict=True)
        )
    return BiasCorrection(params, factor, params[shape] * relative_error, method)


def _simulated(maximum: Maximum, shape: str, seed: int) -> tuple[float, float]:
    plan, failures = maximum.model.data.plan, maximum.model.data.failures
    if plan is None:
        raise ValueError(
            "the simulated factor needs the test's plan: build the data with Lifetimes.complete, "
            'type_i, type_ii or progressive, or use method="RBA"'
        )
    if failures - getattr(plan, "left", 0) < LEAST_FAILURES:
        raise ValueError(
            "with fewer than three failures the estimated shape has no mean to correct"
        )
    measure = with_static(
        shape_estimate,
        (maximum.model.family, list(maximum.params).index(shape)),
        maximum.model.fixed,
    )
    count = 2**18 if failures < 200 else 2**14
    shapes, status = replicate(as_key(seed), maximum.distribution, plan, count, measure, Schedule())
    if np.mean(status == 0) < 0.5:
        raise FitError("Most simulated tests gave no estimate, so their mean says little.")
    shapes = shapes[status == 0]
    return float(maximum.params[shape] / shapes.mean()), float(shapes.std() / shapes.mean())


def shape_estimate(family: Family, place: int, fixed: Params, rows: Rows) -> Array:
    """Tests with too few failures are left out, as the data's own would have been."""
    optimum = optimum_of(FamilyLikelihood.of(family, fixed, rows))
    enough = failed_units(rows) >= LEAST_FAILURES
    return with_status(
        optimum.params[place][None], jnp.where(enough, optimum.status, Status.UNDEFINED.value)
    )
