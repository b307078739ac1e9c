"""Whether the formulas of a user's family describe one and the same distribution.

Each kind of row takes another of them, so a slip in one gives estimates that look like any others.
"""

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
# With the tolerance of each, in logs. Quadrature of a mean may end short in a heavy tail.
_FAULTS = {
    "its survival and its cumulative hazard disagree": 1e-3,
    "its hazard or its density, per unit of time, is not the slope that its survival has": 1e-3,
    "its density is not its hazard times its survival": 1e-3,
    "its cdf and its survival do not add up to 1": 1e-3,
    "its quantiles do not invert its cumulative hazard": 1e-3,
    "its mean is not that of its quantiles": 0.03,
}


def contradictions(life: object) -> tuple[str, ...]:
    """A sentence for each family of a user's within a life whose formulas disagree there."""
    found = []
    for part in users_lives(life):
        if part._parameter_shape() or is_traced(part):
            continue
        misses = zip(_FAULTS.items(), run_kernel(_misses, recorded_member(part)), strict=True)
        # One level may fall on a kink, and NaN is no evidence.
        if faults := [fault for (fault, most), miss in misses if (miss > most).sum() > 1]:
            family = original(type(part))
            parent = next(base for base in family.__mro__ if package_of(base) == "jaxlife")
            advice = ""
            if parent is not LifetimeDistribution:
                advice = f" Some are {parent.__name__}'s, so subclass LifetimeDistribution instead."
            found.append(
                f"No result for {family.__name__} can be trusted, since its formulas contradict "
                f"each other: {faults[0]}.{advice}"
            )
    return tuple(dict.fromkeys(found))


def warn_of_contradictions(life: object) -> None:
    for sentence in contradictions(life):
        warn(sentence)


def users_lives(life: object) -> list[LifetimeDistribution]:
    """The life itself or those within it, if they are of a user's own families."""
    if not isinstance(life, LifetimeDistribution):
        return []
    if package_of(type(life)) != "jaxlife":
        return [life]
    return [found for part in life._inner_lives for found in users_lives(part)]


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
        jnp.where(jnp.isfinite(mean_miss), mean_miss, 0.0),
    )
    return jnp.where(
        jnp.isfinite(ages).all(axis=0), abs(jnp.stack(jnp.broadcast_arrays(*misses))), 0.0
    )
