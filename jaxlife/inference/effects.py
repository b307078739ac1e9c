"""What a fit says of its random effect: each batch's own, and whether batches differ at all."""

import numpy as np
from scipy.special import chdtrc, ndtri

from jaxlife.data.labels import ByLevel
from jaxlife.errors import warn
from jaxlife.estimation.maximize import solve
from jaxlife.estimation.maximum import Maximum
from jaxlife.limits.estimate import Estimate, one_sided, tail_probability
from jaxlife.models.batches.model import BatchModel
from jaxlife.models.optimum import TIE
from jaxlife.models.status import Status

# In standard errors, for the slopes of the effects by the parameters.
_STEP = 1e-3


def likeliest_effects(maximum: Maximum) -> dict[str, ByLevel]:
    """Empty for a model with no random effect."""
    if (batches := maximum.model.batches) is None:
        return {}
    effects = maximum.model.with_effects(maximum.values)[len(maximum.values) :]
    return {batches.effect.column: ByLevel(zip(batches.levels, effects.tolist(), strict=True))}


def effect_limits(maximum: Maximum[BatchModel], level: float, side: str) -> Estimate:
    """What a batch leaves unknown, plus the parameters' part by the delta method.

    After Booth and Hobert, *Standard errors of prediction in generalized linear mixed models*.
    """
    model, z = maximum.model, -ndtri(tail_probability(level, side))
    effects, errors = model.modes(maximum.values)
    if maximum.on_edge:
        warn(
            f"With {maximum.on_edge} at 0 the effects' limits have no width, though larger spreads "
            "fit too. The posterior's limits allow for that."
        )
    else:
        moved = (model.modes(maximum.values + _STEP * way)[0] for way in maximum.root.T)
        errors = np.sqrt(errors**2 + sum(((each - effects) / _STEP) ** 2 for each in moved))
    limits = one_sided((effects - z * errors, effects + z * errors), (-np.inf, np.inf), side)
    return Estimate.of(effects, *limits, level, "wald")


def gain_from_batches(maximum: Maximum[BatchModel]) -> float:
    """The log-likelihood less that with no effect; NaN if that has no maximum."""
    found = solve(maximum.model.without_batches)
    gain = maximum.log_likelihood - float(found.log_likelihood)
    if found.status != Status.CONVERGED or gain < -10 * TIE:
        return np.nan
    return 0.0 if maximum.on_edge else max(gain, 0.0)


def edge_note(maximum: Maximum) -> tuple[str, ...]:
    """For a spread of 0."""
    if not maximum.on_edge:
        return ()
    return (
        f"{maximum.on_edge} is estimated as 0: the batches differ no more than chance would make "
        "them. The estimates are those with no effect, and the likelihood limits allow for one.",
    )


def p_value_of(statistic: float, degrees: int, on_edge: bool = False) -> float:
    """A spread lies ``on_edge`` at 0, where half of all samples leave it.

    After Self and Liang, *Asymptotic properties of maximum likelihood estimators and likelihood
    ratio tests under nonstandard conditions*.
    """
    tail = float(chdtrc(degrees, statistic))
    if not on_edge or statistic == 0:
        return tail
    return (tail + (float(chdtrc(degrees - 1, statistic)) if degrees > 1 else 0.0)) / 2
