"""Draws from the posterior of a family."""

import functools
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxlife.bayes.family_target import FamilyTarget
from jaxlife.bayes.jeffreys import jeffreys_prior
from jaxlife.bayes.priors import resolve_priors
from jaxlife.bayes.sampler import Settings, run_nuts, scattered_starts
from jaxlife.data.lifetimes import Lifetimes
from jaxlife.data.rows import Rows
from jaxlife.distributions.base import Family, LifetimeDistribution
from jaxlife.distributions.fitting import Params
from jaxlife.errors import DataError
from jaxlife.estimation.chart import Chart
from jaxlife.estimation.single import solve
from jaxlife.estimation.status import Status
from jaxlife.numerics.precision import Floats, Numeric, to_host


def build_target(
    family: Family, fixed: Params, data: Lifetimes, priors: Mapping[str, Any] | str | None
) -> FamilyTarget:
    """The posterior density for these data and priors."""
    if not (data.count * (data.upper < np.inf) + data.count * data.lower).any():
        raise DataError("no unit has been watched for any time")
    rows = Rows.compact(data)
    chart = to_host(_chart(family, fixed, rows))
    if isinstance(priors, str) and priors == "jeffreys":
        return FamilyTarget(
            chart, rows, chart.free, {}, {}, (), jeffreys_prior(family, fixed, data)
        )
    if not isinstance(priors, Mapping | None):
        raise ValueError(f'priors must be a dict by name or "jeffreys", not {priors!r}')
    return FamilyTarget.of(
        chart, rows, resolve_priors(family, chart.free, priors or {}, chart.landmarks)
    )


def prior_led(target: FamilyTarget, distribution: LifetimeDistribution) -> list[str]:
    """The names whose posterior is hardly narrower than their prior."""
    if not target.priors:
        return []
    draws, names = np.asarray(_subjects(target, distribution)), []
    for name, values in zip(target.names, draws, strict=True):
        try:
            places = np.asarray(_prior_cdf(target.priors[name], values))
        except (NotImplementedError, ImportError):
            continue
        # Draws that only repeat the prior are uniform on its cdf.
        if places.std() * np.sqrt(12) > 0.75:
            names.append(name)
    return names


_subjects = jax.jit(FamilyTarget.subjects)
_prior_cdf = jax.jit(lambda prior, values: prior.cdf(values))


def sample_family(
    target: FamilyTarget, data: Lifetimes, key: Array, settings: Settings
) -> tuple[dict[str, Floats], dict[str, Numeric]]:
    """Draws by name, and the sampler's statistics."""
    chart = target.chart
    optimum = solve(chart.family, chart.fixed, data)
    peak = dict(zip(chart.free, optimum.params, strict=True))
    centre = _centre(target, peak if optimum.status == Status.CONVERGED else None)
    # NumPyro's estimate of the mass matrix is biased for variances far below 1.
    width = 1 / np.sqrt(1.0 + data.failures)
    starts = scattered_starts(key, settings.chains, len(chart.free))
    potential = Partial(FamilyTarget.potential, target, centre, width)
    positions, statistics = run_nuts(potential, starts, key, settings)
    draws = to_host(_params(target, np.asarray(centre) + width * positions))
    return {name: draws[name] for name in chart.free}, statistics


_chart = jax.jit(Chart.of, static_argnums=0)


@jax.jit
def _centre(target: FamilyTarget, peak: Params | None) -> Array:
    chart = target.chart
    return target.point(chart.params(chart.starts()[0]) if peak is None else peak)


@jax.jit
def _params(target: FamilyTarget, points: Array) -> Params:
    return jax.vmap(jax.vmap(functools.partial(FamilyTarget.params, target)))(points)
