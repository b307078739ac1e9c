"""Which figures the prior decides, by raising it to a power.

After Kallioinen, Paananen, Bürkner and Vehtari, *Detecting and diagnosing prior and likelihood
sensitivity with power-scaling*. The slope of the log of the chance beyond a figure, in the log of
that power, is the mean log prior of the draws beyond it less that of all the draws.
"""

from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions import Distribution, biject_to

from jaxlife.limits.estimate import tail_probability
from jaxlife.runtime.arrays import Array, Floats

#: The names among the sampler's statistics of the whole log prior, and of the defaults' part.
WHOLE, DEFAULTS = "log_prior", "log_default_prior"
#: At this slope, a prior of half the weight changes the chance beyond a figure by a quarter.
DECISIVE = 0.35


def log_prior_on_link(prior: Distribution, values: Array) -> Array:
    """On the scale with no ends, where a wider prior is a flatter one."""
    transform = biject_to(prior.support)
    free = transform.inv(values)
    stretch = jax.jvp(transform, (free,), (jnp.ones_like(free),))[1]
    return prior.log_prob(values) + jnp.log(jnp.abs(stretch))


def decided_parts(draws: Floats, log_prior: Floats, level: float, side: str = "both") -> list[str]:
    """Among the median and the limits of one quantity."""
    tail, order = tail_probability(level, side), np.argsort(draws.ravel(), kind="stable")
    ranked = np.ravel(log_prior)[order]
    if draws.min() == draws.max() or not np.isfinite(ranked).all():
        return []
    count = max(round(tail * len(order)), 1)
    beyond = {
        "median": slice(len(order) // 2),
        "lower limit": slice(count),
        "upper limit": slice(-count, None),
    }
    unasked = {"lower": "upper limit", "upper": "lower limit"}.get(side)
    return [
        part
        for part, own in beyond.items()
        if part != unasked and abs(slope_beyond(ranked, own)) > DECISIVE
    ]


def slope_beyond(ranked: Floats, beyond: slice) -> float:
    """From the log prior of draws in a figure's order. It is 0 unless it is clear of the noise."""
    slope = ranked[beyond].mean() - ranked.mean()
    return 0.0 if abs(slope) <= 3 * ranked.std() / np.sqrt(len(ranked[beyond])) else float(slope)


def decided_note(
    figures: Mapping[str, Floats], log_prior: Floats | None, level: float, side: str = "both"
) -> list[str]:
    """A sentence that names what the prior decides among these draws by label, if anything."""
    if log_prior is None:
        return []
    found = {
        label: decided_parts(draws, log_prior, level, side) for label, draws in figures.items()
    }
    named = [f"{label} ({', '.join(parts)})" for label, parts in found.items() if parts]
    return (
        [f"The prior decides these figures, which move with its width: {'; '.join(named)}."]
        if named
        else []
    )
