"""What should give a reader of an analysis pause, whether in a terminal or on the page."""

import numpy as np

from jaxlife.data.lifetimes import Lifetimes
from jaxlife.errors import FitError
from jaxlife.inference.family_fit import Fit
from jaxlife.inference.goodness import GoodnessOfFit, goodness_of_fit, sequential_goodness_of_fit
from jaxlife.report.analysis import Analysis
from jaxlife.report.assumptions import doubts

# Above this p-value from a few replicas, more would not bring it under 5%.
_CLEAR = 0.25
_FEW_REPLICATIONS = 59


def tested(fit: Fit, seed: int, thorough: bool) -> tuple[bool, GoodnessOfFit | str]:
    """Whether the fit is in doubt; and its test, or why there is none."""
    try:
        if not thorough:
            test = goodness_of_fit(fit, _FEW_REPLICATIONS, seed=seed)
            if test.p_value > _CLEAR:
                return False, test
        test = sequential_goodness_of_fit(fit, 999 if fit.data.units <= 5000 else 199, seed)
    except (FitError, ValueError) as error:
        return True, str(error)
    return not thorough or test.p_value <= _CLEAR, test


def cautions(analysis: Analysis) -> list[str]:
    """Most serious first."""
    data, fit, found = analysis.data, analysis.fit, []
    if fit is None or analysis.tested is None:
        return []
    doubtful, test = analysis.tested.result()
    if not isinstance(test, str) and test.p_value < 0.05:
        found.append(_verdict(fit, test))
    if doubtful and not fit.fixed and fit.data is data and analysis.ranking:
        best = analysis.ranking.best
        if fit.aic - best.aic > 4:
            found.append(
                f"{best.family.__name__} fits these data clearly better, by "
                f"{fit.aic - best.aic:.1f} in AIC."
            )
    if analysis.assumed is not None:
        found += doubts(analysis.assumed.result())
    if data.failures < 20:
        found.append(
            f"With only {data.failures} failed, rely on the limits and not on the estimates."
        )
    last = data.last_time
    if analysis.conditions:
        found += _extrapolations(data, analysis.conditions)
    elif late := [f"{time:g}" for time in analysis.times if time > last]:
        found.append(
            f"No unit was watched beyond {last:g}, so reliability at {', '.join(late)} is "
            "extrapolated."
        )
    return found


def _extrapolations(data: Lifetimes, conditions: dict[str, object]) -> list[str]:
    assert data.covariates is not None
    found = []
    for name, wanted in conditions.items():
        asked = np.asarray(wanted)
        tested = getattr(data.covariates[name], "values", data.covariates[name])
        if (
            tested.dtype.kind == "f"
            and not tested.min() <= asked.min() <= asked.max() <= tested.max()
        ):
            found.append(
                f"The test had {name} from {tested.min():g} to {tested.max():g}, so lives outside "
                "that rest on the formula, which the limits take as true."
            )
    return found


def _verdict(fit: Fit, test: GoodnessOfFit) -> str:
    kind = "family" if fit.maximum.model.identically_distributed else "model"
    name = f"{fit.family.__name__} {kind}"
    if test.p_value < 0.05:
        return f"The {name} fits these data poorly, so its figures may mislead."
    return f"The data do not contradict the {name}, which does not prove it right."


def goodness_in_words(fit: Fit, test: GoodnessOfFit | str) -> str:
    if isinstance(test, str):
        return f"Not tested: {test}"
    lost = f" Another {test.failed} had no maximum." if test.failed else ""
    return (
        f"{_verdict(fit, test)} The Anderson-Darling statistic is {test.statistic:.3g}, and p = "
        f"{test.p_value:.3f} from {test.replications} simulated tests that were censored in the "
        f"same way and refitted.{lost}"
    )
