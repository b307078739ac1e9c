"""A mixed prior's narrow component, which can lie between the nodes of every grid."""

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist

from jaxlife.bayes.priors.stated import Priors
from jaxlife.distributions.combinators import Mixture
from jaxlife.distributions.interface import LogFunctions
from jaxlife.errors import warn
from jaxlife.runtime.arrays import Floats

# The limits are about a dozen cells apart, and a node sees a component from four of its deviations.
_NARROW = 0.01


def warn_of_spike(priors: Priors, name: str, widths: Floats) -> None:
    """Given the distance between each member's limits on the figure of this name."""
    prior = priors.get(name) if priors and not isinstance(priors, str) else None
    if (_least_deviation(prior) < _NARROW * widths).any():
        warn(
            f"The prior on {name} has a component that is under a hundredth as wide as the "
            "posterior. It can be missed, and then every figure is wrong. Widen it, or hold "
            f"{name} with fixed=."
        )


def _least_deviation(prior: object) -> float:
    """Among a mixture's components, and infinite for any other prior."""
    if isinstance(prior, Mixture):
        variances = jnp.array([part.variance for part in LogFunctions(prior).components])
    elif isinstance(prior, dist.MixtureSameFamily | dist.MixtureGeneral):
        try:
            variances = jnp.asarray(prior.component_variance)
        except NotImplementedError:
            return np.inf
    else:
        return np.inf
    return float(np.sqrt(np.fmin.reduce(np.ravel(variances))))
