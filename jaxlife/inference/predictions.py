"""B-lives and reliabilities for each row of a data frame."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from jaxlife.data.covariates import Covariates, row_count
from jaxlife.limits.estimate import Estimate
from jaxlife.models.quantities import Quantity, lives_and_reliabilities
from jaxlife.models.scenario import Scenario
from jaxlife.runtime.arrays import Floats, RealLike

if TYPE_CHECKING:
    import pandas

#: From a scenario of several conditions, a quantity and its point, to a figure for each condition.
Answer = Callable[[Scenario, Quantity, float], Estimate | Floats]


def predictions(
    scenario: Scenario, frame: object, quantiles: RealLike, times: RealLike, answer: Answer
) -> pandas.DataFrame:
    """Rows with the same conditions are answered once."""
    import pandas

    asked, rows = lives_and_reliabilities(quantiles, times), row_count(frame)
    if not asked:
        raise ValueError("ask for at least one of quantiles and times")
    places = np.zeros(rows, np.intp)
    if conditions := scenario.conditions_from(frame, {}):
        conditions = Covariates.of(conditions, (rows,))
        # On all the rows, so that an error names the user's own.
        scenario.at(conditions, {})
        _, firsts, places = np.unique(conditions.groups(), return_index=True, return_inverse=True)
        scenario = scenario.at(conditions.rows(firsts), {})
    table = {}
    for quantity, at in asked:
        found, label = answer(scenario, quantity, float(quantity.checked(at))), quantity.label(at)
        parts = found[:3] if isinstance(found, Estimate) else [found]
        for suffix, part in zip(("", " lower", " upper"), parts, strict=False):
            table[label + suffix] = np.ravel(part)[places]
    index = frame.index if isinstance(frame, pandas.DataFrame) else None
    return pandas.DataFrame(table, index=index)
