"""The plan that a file's rows followed, checked against them."""

import numpy as np

from jaxlife.data.lifetimes import Lifetimes
from jaxlife.data.validation import refuse
from jaxlife.errors import DataError
from jaxlife.plans.base import Plan
from jaxlife.plans.inspection import Inspection
from jaxlife.plans.progressive import Progressive
from jaxlife.plans.type_i import TypeI
from jaxlife.plans.type_ii import Complete, TypeII
from jaxlife.runtime.arrays import Array


def plan_of(data: Lifetimes, kind: str | None) -> Plan | None:
    """Work out the named plan's settings. Unnamed, only a complete sample has a plan."""
    counted, exact = data.count > 0, data.lower == data.upper
    survived = counted & (data.upper == np.inf)
    plain = data.cutoff is None and data.weight is None
    if kind is None:
        return (
            Complete(data.units) if exact[counted].all() and data.entry is None and plain else None
        )
    if not plain:
        raise DataError(f"rows with cutoffs or weights do not fit the plan {kind}")

    def require(allowed: Array, rule: str) -> None:
        refuse(
            counted & ~allowed, lambda i: f"this row does not fit the plan {kind}, in which {rule}"
        )

    if data.entry is not None:
        require(data.entry == 0, "no unit enters late")
    if kind == "complete":
        require(exact, "every unit is seen to fail")
        return Complete(data.units)
    last = data.lower[counted].max()
    if kind == "inspection":
        times = np.unique(np.concatenate([data.lower[counted], data.upper[counted & ~survived]]))
        cells = np.searchsorted(times, data.upper) - np.searchsorted(times, data.lower)
        require(
            np.where(survived, data.lower == times[-1], cells == 1),
            "all units share their inspections",
        )
        return Inspection(data.units, times[times > 0])
    if kind == "type_i":
        require(
            exact | (survived & (data.lower == last)), "all survivors leave together at the end"
        )
        if not survived.any():
            raise DataError(
                "no unit survived, so the rows do not tell when this Type I test was to end"
            )
        return TypeI(data.units, last)
    if not (failed := counted & exact).any():
        raise DataError(f"the plan {kind} needs at least one failure time")
    times = np.asarray(data.lower[failed])
    if kind == "type_ii":
        hidden = counted & (data.lower == 0) & (data.upper == times.min())
        require(
            exact | hidden | (survived & (data.lower == times.max())),
            "all survivors leave at the last failure",
        )
        return TypeII(data.units, data.failures, int(data.count[hidden].sum()))
    require(exact | (survived & np.isin(data.lower, times)), "survivors leave only at failures")
    ordered = np.sort(np.repeat(times, data.count[failed].astype(int)))
    stages = np.searchsorted(ordered, data.lower[survived], "right") - 1
    return Progressive(np.bincount(stages, data.count[survived], len(ordered)))
