"""The terms in which a family tells an estimator where and how to search."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import jax.numpy as jnp
from numpyro.distributions import biject_to

from jaxlife.numerics.precision import Numeric

Params: TypeAlias = dict[str, Numeric]
#: Sums over a data set of what a function makes of log times, failures and units.
Total: TypeAlias = Callable[[Callable[[Any, Any, Any], Any]], Any]


class Landmarks(NamedTuple):
    """A rough description of one data set."""

    #: The log of a time in the midst of the failures.
    log_time: Numeric
    #: A rough log cumulative hazard at that time.
    log_hazard_sum: Numeric
    #: A rough spread of log time, erring on the wide side.
    spread: Numeric
    #: The earliest time by which a unit is known to have failed.
    first_failure: Numeric
    #: The log of the latest time that a unit is known to have reached.
    log_last: Numeric


class ShortcutFit(NamedTuple):
    """The end of a family's own search, which is a maximum if ``settled`` and not ``unbounded``."""

    params: Numeric
    covariance: Numeric
    log_likelihood: Numeric
    failures: Numeric
    unbounded: Numeric
    settled: Numeric


class Coordinate(NamedTuple):
    """A map from the real line onto a parameter's range, its inverse, and trial values."""

    value: Callable[[Numeric], Numeric]
    position: Callable[[Numeric], Numeric]
    candidates: Callable[[Numeric], list[Numeric]] = lambda time: [1.0]


def ends_of(constraint: Any) -> tuple[float, float]:
    """The ends of a scalar constraint."""
    lower = getattr(constraint, "lower_bound", -math.inf)
    return float(lower), float(getattr(constraint, "upper_bound", math.inf))


def coordinate_for(constraint: Any) -> Coordinate:
    """A coordinate in which one step is a moderate change, whatever the parameter's unit."""
    if ends_of(constraint) == (0.0, math.inf):
        return Coordinate(jnp.exp, jnp.log, lambda time: [1.0, time, 1 / time])
    if ends_of(constraint) == (-math.inf, math.inf):
        return Coordinate(jnp.sinh, jnp.arcsinh, lambda time: [0.1, jnp.log(time), 1 / time])
    transform = biject_to(constraint)
    return Coordinate(transform, transform.inv, lambda time: [transform(0.0), transform(2.0)])
