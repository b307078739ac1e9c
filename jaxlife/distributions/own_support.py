"""A user's family whose lives start late or end, as its ``support`` says.

Its formulas mean nothing outside, where plans, forecasts and limits still have to ask.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.numerics.logspace import LOG_HALF
from jaxlife.runtime.arrays import Array, Real
from jaxlife.runtime.fingerprints import package_of
from jaxlife.runtime.precision import log_of_time

_Formula = Callable[[Any, Array], Array]

#: For a message about a figure that is NaN.
SUPPORT_ADVICE = "If lives start late or end, say so in the family's `support`."

# Each log function before the start, and after the end.
_OUTSIDE = {
    "_log_hazard": (-np.inf, -np.inf),
    "_log_prob": (-np.inf, -np.inf),
    "_log_cumulative_hazard": (-np.inf, np.inf),
    "_log_survival": (0.0, -np.inf),
    "_log_cdf": (-np.inf, 0.0),
}
LOG_FUNCTIONS = tuple(_OUTSIDE)
_DENSITIES = "_log_hazard", "_log_prob"


def bounds_of(support: object) -> tuple[Real, Real]:
    """They may be arrays, or traced."""
    return getattr(support, "lower_bound", -np.inf), getattr(support, "upper_bound", np.inf)


def has_own_support(family: type) -> bool:
    """Whether a user has given it one that may leave out some ages."""
    owner = next(base for base in family.__mro__ if "support" in vars(base))
    support = vars(owner)["support"]
    if package_of(owner) == "jaxlife":
        return False
    if hasattr(type(support), "__get__"):
        return True
    first, last = bounds_of(support)
    return bool(np.any(first > 0) or np.any(last < np.inf))


def confine(family: type) -> None:
    """Let each log function answer at any age, and call its formula only inside the support."""
    for name in LOG_FUNCTIONS:
        formula = getattr(family, name)
        setattr(family, name, _confined(name, getattr(formula, "unconfined", formula)))


def _confined(name: str, formula: _Formula) -> _Formula:
    before, after = _OUTSIDE[name]

    @functools.wraps(formula)
    def method(life: Any, log_age: Array) -> Array:
        dtype = jnp.result_type(log_age, float)
        ends = (jnp.asarray(end - life._origin, dtype) for end in bounds_of(life.support))
        first, last = jax.lax.stop_gradient([log_of_time(end) for end in ends])
        # A time at an end may have left it by the rounding of its log. A density counts it in.
        if name in _DENSITIES:
            early, late = log_age < first - _rounding(first), log_age > last + _rounding(last)
        else:
            early, late = log_age <= first + _rounding(first), log_age >= last - _rounding(last)
        later = jnp.where(first > -np.inf, first + 1, 0.0)
        harmless = jnp.where(last < np.inf, jnp.logaddexp(first, last) + LOG_HALF, later)
        found = formula(life, jnp.where(early | late, harmless, log_age))
        return jnp.where(early, before, jnp.where(late, after, found))

    method.unconfined = formula  # type: ignore[attr-defined]
    return method


def _rounding(log_end: Array) -> Array:
    return jnp.where(jnp.isfinite(log_end), 4 * jnp.finfo(log_end.dtype).eps * abs(log_end), 0.0)
