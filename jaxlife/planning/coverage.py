"""How often an interval method covers the truth under a plan."""

from __future__ import annotations

import collections
import math
import warnings
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.data.lifetimes import Lifetimes
from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.errors import AccuracyWarning, FitError
from jaxlife.inference.front_door import quiet_fit
from jaxlife.models.choice import family_in
from jaxlife.models.quantities import Parameter, Quantity, quantity_named, values_at
from jaxlife.numerics.compiling import kernel
from jaxlife.numerics.effort import Effort
from jaxlife.numerics.keys import replication_keys
from jaxlife.numerics.precision import run_kernel
from jaxlife.planning.subject import Subject
from jaxlife.plans.base import Plan
from jaxlife.progress import progress_bar

_BLOCK = 64


class Simulated(NamedTuple):
    """What makes a maximum-likelihood study's samples and fits again."""

    key: Any
    distribution: Any
    plan: Plan
    family: Any
    fixed: dict[str, float]
    truth: dict[str, float]
    progress: bool | None
    use: Any


class Coverage(NamedTuple):
    """The share of intervals that held the truth, among the replications that gave one."""

    share: float
    #: The Monte Carlo standard error of ``share``.
    error: float
    level: float
    method: str
    #: How many replications gave an interval, and how many gave none.
    intervals: int
    failed: int


def coverage_of(
    study: Simulated,
    of: str,
    at: float | None,
    level: float,
    method: str,
    side: str,
    replications: int,
) -> Coverage:
    """Fit the study's own samples again, and ask each fit for its limits as a user would."""
    family, fixed = study.family, study.fixed
    subject = Subject.of(study.distribution, study.plan, (), study.use)
    regressed = not isinstance(family, type)
    quantity: Quantity
    if regressed and of in study.truth:
        quantity, point = Parameter(of, (-math.inf, math.inf)), np.zeros(())
    else:
        own = family_in(family)
        quantity, point = quantity_named(own, tuple(study.truth), of, at)
    if isinstance(quantity, Parameter):
        truth = study.truth[of]
        if math.isnan(truth):
            raise ValueError(f"{of} has no true value under another family; give the study truth=")
    else:
        truth = values_at(quantity, subject.life(subject.values), point[None])[0]
    members = study.plan.members(subject.law)
    covered, used = 0, collections.Counter[str]()
    with (
        warnings.catch_warnings(),
        progress_bar(replications, "fits", study.progress) as tick,
    ):
        # The coverage itself shows what these would warn of.
        warnings.simplefilter("ignore", AccuracyWarning)
        for first in range(0, replications, _BLOCK):
            batch = run_kernel(_samples, study.key, study.plan, members, first)
            for index in range(min(_BLOCK, replications - first)):
                try:
                    fit = quiet_fit(family, batch[index].following(study.plan.recorded_as), fixed)
                    if isinstance(quantity, Parameter):
                        found = fit.interval(of, level, method, side)  # type: ignore[arg-type]
                    else:
                        life = fit.at(study.use) if regressed else fit
                        found = life.estimate(quantity, point, level, method, side, 0)
                except FitError:
                    continue
                covered += found.lower <= truth <= found.upper
                used[found.method] += 1
            tick(min(_BLOCK, replications - first))
    if not (total := used.total()):
        raise FitError("No replication gave an interval.")
    share = float(covered / total)
    error = math.sqrt(share * (1 - share) / total)
    return Coverage(share, error, level, ", ".join(used), total, replications - total)


@kernel(effort=Effort.LIGHT)
def _samples(key: Any, plan: Plan, distribution: LifetimeDistribution, first: int) -> Lifetimes:
    keys = replication_keys(key, first + jnp.arange(_BLOCK))
    return jax.vmap(lambda each: plan.draw(each, distribution).lifetimes())(keys)
