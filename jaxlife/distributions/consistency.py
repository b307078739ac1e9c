"""Whether the formulas of a user's family describe one and the same distribution.

Each kind of row takes another of them, so a slip in one gives estimates that look like any others.
"""

from collections.abc import Iterator

import jax.numpy as jnp
import numpy as np

from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.distributions.kept_code import recorded_member
from jaxlife.distributions.recorded import original
from jaxlife.errors import warn
from jaxlife.runtime.arrays import Array
from jaxlife.runtime.compiling import cached_jit
from jaxlife.runtime.fingerprints import package_of
from jaxlife.runtime.precision import is_traced, run_kernel

# The log cumulative hazards at which they are compared, and the step to either side.
_LEVELS, _STEP = np.array([-4.0, -2.5, -1.5, -0.4, 0.6]), 0.003
# In logs. Quadrature of a mean may step over a gap.
_TOLERANCE, _MEAN_TOLERANCE = 1e-3, 0.03
_FAULTS = (
    "its survival and its cumulative hazard disagree",
    "its hazard or its density, per unit of time, is not the slope that its survival has",
    "its density is not its hazard times its survival",
    "its cdf and its survival do not add up to 1",
    "its quantiles do not invert its cumulative hazard",
    "its mean is not that of its quantiles",
)


def contradictions(life: object) -> tuple[str, ...]:
    """A sentence for each family of a user's within a life whose formulas disagree there."""
    found = []
    for part in _users_parts(life):
        misses = run_kernel(_misses, recorded_member(part))
        # One level may fall on a kink, and NaN is no evidence.
        if (faults := np.flatnonzero((misses > _TOLERANCE).sum(axis=1) > 1)).size:
            family = original(type(part))
            parent = next(base for base in family.__mro__ if package_of(base) == "jaxlife")
            advice = ""
            if parent is not LifetimeDistribution:
                advice = f" Some are {parent.__name__}'s, so subclass LifetimeDistribution instead."
            found.append(
                f"No result for {family.__name__} can be trusted, since its formulas contradict "
                f"each other: {_FAULTS[faults[0]]}.{advice}"
            )
    return tuple(dict.fromkeys(found))


def warn_of_contradictions(life: object) -> None:
    for sentence in contradictions(life):
        warn(sentence)


def _users_parts(life: object) -> Iterator[LifetimeDistribution]:
    """Those that are one distribution, whose numbers are known."""
    if isinstance(life, LifetimeDistribution) and package_of(type(life)) != "jaxlife":
        if not (life._parameter_shape() or is_traced(life)):
            yield life
    elif isinstance(life, LifetimeDistribution):
        for part in life._inner_lives:
            yield from _users_parts(part)


@cached_jit()
def _misses(life: LifetimeDistribution) -> Array:
    """With a row for each of the faults, and a column for each level."""
    ages = life._log_quantile(jnp.asarray(_LEVELS + _STEP * np.array([[-1.0], [0.0], [1.0]])))
    before, alive, after = life._log_survival(ages)
    age, level = ages[1], life._log_cumulative_hazard(ages[1])
    log_hazard = life._log_hazard(age)
    log_slope = jnp.log(abs((before - after) / (ages[2] - ages[0])))
    mean_miss: Array = jnp.zeros(())
    if type(life)._mean_age is not LifetimeDistribution._mean_age:
        mean_miss = jnp.log(life._mean_age() / LifetimeDistribution._mean_age(life))
    misses = (
        jnp.log(abs(alive)) - level,
        log_hazard + (0.0 if life._whole_line else age) - log_slope,
        life._log_prob(age) - log_hazard - alive,
        life._log_cdf(age) - jnp.log(-jnp.expm1(alive)),
        level - _LEVELS,
        jnp.where(jnp.isfinite(mean_miss), mean_miss, 0.0) * _TOLERANCE / _MEAN_TOLERANCE,
    )
    return jnp.where(
        jnp.isfinite(ages).all(axis=0), abs(jnp.stack(jnp.broadcast_arrays(*misses))), 0.0
    )
