"""Whether the data need all of a composite's components."""

import functools
from collections.abc import Callable

from scipy.special import chdtri

from jaxlife.distributions.base import Family
from jaxlife.errors import DataError
from jaxlife.estimation.maximize import solve
from jaxlife.models.choice import family_model
from jaxlife.models.lifetime import LifetimeModel
from jaxlife.models.nesting import reductions
from jaxlife.models.optimum import Optimum
from jaxlife.models.status import Status


def _simpler_fit(model: LifetimeModel, family: Family) -> tuple[LifetimeModel, Optimum] | None:
    """With one of its family's ``reductions`` in place of that, unless the data do not suit it."""
    try:
        simpler = family_model(model.on_family(family), {}, model.data)
        # It is searched once, so it is compiled with the least effort.
        return simpler, solve(simpler, [family])
    except (DataError, TypeError):
        return None


def simpler_fits(model: LifetimeModel) -> list[Callable[[], object]]:
    """The searches that ``needless_part`` will make, so that they can be compiled ahead."""
    families = [] if model.fixed else [family for family, _ in reductions(model.family)]
    return [functools.partial(_simpler_fit, model, family) for family in families]


def needless_part(model: LifetimeModel, log_likelihood: float) -> str | None:
    """A sentence that names a simpler model which fits about as well, if there is one.

    The chi-square cutoff is only a guide, since the simpler model lies on the larger one's edge.
    """
    if model.fixed:
        return None
    for family, drops_fraction in reductions(model.family):
        if (found := _simpler_fit(model, family)) is None:
            continue
        simpler, optimum = found
        extra = len(model.sites) - len(simpler.sites)
        gain = log_likelihood - optimum.log_likelihood
        # A fraction has one side only, which halves the tail.
        tail = 0.1 if drops_fraction and extra == 1 else 0.05
        if optimum.status == Status.CONVERGED and extra > 0 and 2 * gain < chdtri(extra, tail):
            what = "The limited fraction" if drops_fraction else "A component"
            return (
                f"{what} is not needed: {simpler.specification.__name__} fits about as well, with "
                f"a log-likelihood only {max(gain, 0.0):.2f} lower."
            )
    return None
