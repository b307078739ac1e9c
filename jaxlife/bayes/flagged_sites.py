"""Sites with NumPyro's own censored distributions, which flag rows but draw uncensored lives."""

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist

from jaxlife.data.lifetimes import Lifetimes
from jaxlife.distributions.foreign import as_lifetime
from jaxlife.models.numpyro.bounded import innermost
from jaxlife.models.numpyro.shapes import Message
from jaxlife.runtime.arrays import Array, Floats
from jaxlife.simulation.site_replicas import replica_bounds


def _flagged(site: Message, *sides: str) -> dist.Distribution:
    """The site's distribution, if it is censored on one of these sides. NumPyro 0.19 has none."""
    kinds = tuple(getattr(dist, f"{side}CensoredDistribution", ()) for side in sides)
    return innermost(site["fn"], kinds)


def flagged_bounds(site: Message) -> Array | None:
    """``(lower, upper)`` for each row, if the site is of this kind."""
    value = jnp.asarray(site["value"], float)
    if (given := _flagged(site, "Right")) is not None:
        lower, upper = value, jnp.where(given.censored, np.inf, value)
    elif (given := _flagged(site, "Left")) is not None:
        lower, upper = jnp.where(given.censored, 0.0, value), value
    elif (given := _flagged(site, "Interval")) is not None:
        # A row with both flags lies outside its interval, which no pair of bounds can say.
        outside = jnp.where(given.left_censored & given.right_censored, np.nan, 0.0)
        lower = jnp.where(given.left_censored, outside, value[..., 0])
        upper = jnp.where(given.right_censored, np.inf, value[..., 1])
    else:
        return None
    return jnp.stack(jnp.broadcast_arrays(lower, upper), axis=-1)


def are_lifetimes(bounds: Floats) -> bool:
    """As against censored measurements that may be negative."""
    return bounds.ndim == 2 and bool((bounds[:, 0] >= 0).all() and (bounds[:, 1] > 0).all())


def censored_like(key: Array, site: Message, bounds: Floats) -> Array:
    """The bounds of one replica, whose units are watched as those with these bounds were."""
    life = as_lifetime(_flagged(site, "Right", "Left", "Interval").base_dist)
    return replica_bounds(key, life, Lifetimes(*bounds.T), site["name"])


def value_from_bounds(site: Message, bounds: Array) -> Array:
    """What the site would have been given as its observed value."""
    if _flagged(site, "Interval") is not None:
        return bounds
    return bounds[..., 0 if _flagged(site, "Right") is not None else 1]
