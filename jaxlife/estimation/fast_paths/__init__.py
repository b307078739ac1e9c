"""Quicker ways to a maximum than the general search. This file alone chooses among them.

Each gives what the general search would, and is tested against it.
"""

from collections.abc import Sequence

from jaxlife.data.lifetimes import Kind, Lifetimes
from jaxlife.distributions import Gamma, Weibull
from jaxlife.distributions.base import Family
from jaxlife.distributions.interface import Params
from jaxlife.estimation.fast_paths import frailty, gamma, location_scale, nested_families, weibull
from jaxlife.models.family import FamilyLikelihood
from jaxlife.models.lifetime import LifetimeLikelihood, LifetimeModel
from jaxlife.models.optimum import Optimum
from jaxlife.models.status import Status

# Beyond this many columns, writing out each pair of them for a batch makes too much code.
_MOST_COLUMNS = 4


def of_model(model: LifetimeModel, alongside: Sequence[Family] = ()) -> Optimum | None:
    """For one data set. ``alongside`` are other families that are being fitted to it."""
    found = frailty.optimum(model) if frailty.suits(model) else _by_closed_forms(model)
    # Only the general search can say what diverges.
    if found is not None and found.status in (Status.CONVERGED, Status.NO_FAILURES):
        return found
    if alongside and nested_families.suits(model):
        return nested_families.optimum(model, alongside)
    return None


def _by_closed_forms(model: LifetimeModel) -> Optimum | None:
    data = model.data
    if model.family not in location_scale.STANDARD or _is_truncated(data) or model.fixed:
        return None
    if model.family is Weibull and model.identically_distributed:
        return weibull.optimum(data)
    if data.kinds == Kind.POINTS and (form := model.log_linear()) is not None:
        return location_scale.optimum(model.family, data, form)
    return None


def of_traced(likelihood: LifetimeLikelihood) -> Optimum | None:
    """For one member of a batch, under ``vmap``."""
    family, rows = likelihood.family, likelihood.rows
    if family is Gamma and isinstance(likelihood, FamilyLikelihood) and rows.failures:
        return gamma.traced_optimum(likelihood)
    if family not in location_scale.STANDARD or not rows.right_censored:
        return None
    if (form := likelihood.log_linear()) is None or len(form.columns) > _MOST_COLUMNS:
        return None
    if family is Weibull and not len(form.columns):
        return weibull.traced_optimum(rows)
    return location_scale.traced_optimum(family, rows, form) if rows.failures else None


def of_batch(family: Family, fixed: Params, batch: Lifetimes) -> Optimum | None:
    """For a whole traced batch, with the optima along their last axis."""
    plain = batch.kinds == Kind.POINTS and not _is_truncated(batch)
    return weibull.batch_optima(batch) if family is Weibull and plain and not fixed else None


def _is_truncated(data: Lifetimes) -> bool:
    return data.entry is not None or data.cutoff is not None
