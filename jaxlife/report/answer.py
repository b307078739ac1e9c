"""An analysis in a sentence or two."""

import functools

import numpy as np

from jaxlife.display.tables import number, percent
from jaxlife.inference.fitted_life import FittedLife
from jaxlife.limits.estimate import Estimate
from jaxlife.report.analysis import Analysis


def answer(analysis: Analysis) -> str:
    """What was found of the life, and then any forecast."""
    return " ".join(filter(None, [_of_life(analysis), _of_returns(analysis)]))


def _of_returns(analysis: Analysis) -> str:
    if (forecast := analysis.returns) is None:
        return ""
    total, lower, upper = (part[-1] for part in forecast.cumulative[:3])
    return (
        f"Of the {forecast.units:,} working units, {number(total)} are expected back within "
        f"{_timed(f'{forecast.ends[-1]:,.6g}', analysis.unit)} ({percent(analysis.level)} "
        f"prediction limits {lower:,.0f} to {upper:,.0f})."
    )


def _timed(time: float | str, unit: str | None) -> str:
    return f"{number(time)} {unit}" if unit else number(time)


def _of_life(analysis: Analysis) -> str:
    """The first B-life that was asked for, and the first reliability or else the mean life."""
    share, level = analysis.shares[0], percent(analysis.level)
    timed = functools.partial(_timed, unit=analysis.unit)
    if (bound := analysis.weibayes) is not None:
        life = bound.quantile(share, analysis.level, "lower").lower
        text = (
            f"Nothing failed. If the shape is {bound.concentration:g}, then with {level} "
            f"confidence it takes at least {timed(life)} for {percent(share)} of units to fail"
        )
        for time in analysis.times[:1]:
            chance = bound.reliability(time, analysis.level, "lower").lower
            text += f", and the chance of outliving {timed(time)} is at least {number(chance)}"
        return f"{text}."
    if not analysis.results or not (conditions := analysis.at_each_condition()):
        return ""
    result = conditions[0][0]
    kind = "confidence" if isinstance(result, FittedLife) else "credible"
    life, *reliabilities = analysis.estimates(result, [share], analysis.times[:1]).values()

    def limits(found: Estimate) -> str:
        upper = "no upper limit" if found.upper == np.inf else number(found.upper)
        return f"{number(found.lower)} to {upper}"

    where = f"At {result.scenario.where}, " if result.scenario.conditions else ""
    fails = (
        f"are expected to fail by {timed(life.value)}"
        if life.value < np.inf
        else "are never expected to fail"
    )
    text = f"{where}{percent(share)} of units {fails} ({level} {kind} limits {limits(life)})."
    if reliabilities:
        found = reliabilities[0]
        return (
            f"{text} The chance of outliving {timed(analysis.times[0])} is {number(found.value)} "
            f"({limits(found)})."
        )
    if (mean := analysis.mean_life(result)).value == np.inf:
        return text
    return f"{text} The mean life is {timed(mean.value)} ({limits(mean)})."
