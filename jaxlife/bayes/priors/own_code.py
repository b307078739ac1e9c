"""A prior of a user's own class is known again by its densities."""

from collections.abc import Mapping

import jax
import numpy as np
from numpyro.distributions import Distribution, biject_to

from jaxlife.bayes.priors.stated import Priors
from jaxlife.runtime.arrays import Floats
from jaxlife.runtime.fingerprints import Description
from jaxlife.runtime.precision import float64_scope
from jaxlife.runtime.traces import without_earlier_traces

_POINTS = np.sinh(np.linspace(-3.6, 3.7, 64))


def own_densities(priors: Priors) -> Floats:
    """Across the support of each such prior, end to end. Empty if there is none."""
    given = priors.values() if isinstance(priors, Mapping) else ()
    own = [each for each in given if isinstance(each, Distribution) and _is_own(each)]
    with float64_scope(), without_earlier_traces():
        return np.ravel(
            [jax.jit(lambda p=p: p.log_prob(biject_to(p.support)(_POINTS)))() for p in own]
        )


def require_unchanged(what: str, before: Floats, now: Floats) -> None:
    """Refuse to join a result to code that no longer gives the values that it gave."""
    if before.shape != now.shape or not np.allclose(before, now, 1e-9, 1e-12, equal_nan=True):
        raise ValueError(
            f"{what} has changed since this result was made: restore the code, or make the "
            "result again"
        )


def _is_own(prior: Distribution) -> bool:
    return bool(Description((), jax.tree.structure(prior)).foreign)
