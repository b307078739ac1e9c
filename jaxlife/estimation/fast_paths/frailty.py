"""A frailty whose batches reduce to their hazard sums, with each climb in one kernel.

On few rows a step of the search on the host takes longer than that likelihood does.
"""

import numpy as np

from jaxlife.estimation.batched import climb
from jaxlife.estimation.search import Ending, best_of, keep_endings
from jaxlife.models.batches.hazard_sums import HazardSumLikelihood
from jaxlife.models.lifetime import LifetimeModel
from jaxlife.models.optimum import Optimum
from jaxlife.models.status import Status
from jaxlife.runtime.ahead import compiling_ahead
from jaxlife.runtime.arrays import Array, Floats
from jaxlife.runtime.compiling import cached_jit
from jaxlife.runtime.effort import Effort
from jaxlife.runtime.threads import core_count, run_all

# Beyond this the host's share of the time is too small to repay compiling a second kernel.
_MOST_ROWS = 8192
# Up to this many, tuning would add a second to the first fit and save a millisecond of each.
_MOST_MODEST = 256


def suits(model: LifetimeModel) -> bool:
    if model.batches is None or len(model.data) > _MOST_ROWS:
        return False
    return isinstance(model.likelihood, HazardSumLikelihood)


def optimum(model: LifetimeModel) -> Optimum:
    """Its endings are kept as the general search's are, if they show a maximum."""
    compiled, origin = model.compiled, np.zeros(len(model.sites))
    effort = Effort.MODEST if len(model.data) <= _MOST_MODEST else Effort.TUNED

    def climbed(start: Floats) -> Floats:
        return np.asarray(_climb(compiled.likelihood, start, effort=effort))

    with compiling_ahead(lambda: climbed(origin), lambda: compiled.report(origin)):
        starts = compiled.initial_points
    ends = [Optimum.unpack(each, len(origin)) for each in run_all(climbed, [*starts], core_count())]
    endings = [Ending(s, e, compiled.report(e.params)) for s, e in zip(starts, ends, strict=True)]
    found = best_of(endings, model.likelihood)
    if found.status == Status.CONVERGED:
        keep_endings(model, endings)
    return found


@cached_jit()
def _climb(likelihood: HazardSumLikelihood, start: Array) -> Array:
    return climb(likelihood, start).pack()
