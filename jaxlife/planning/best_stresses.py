"""The stresses, and the units at each, that best estimate a B-life in use."""

import dataclasses
import itertools
from collections.abc import Iterable, Mapping
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from jaxlife.errors import FitError
from jaxlife.information.expected import group_information
from jaxlife.models.planning_values import PlanningValues, covariates_of
from jaxlife.models.quantities import Quantile
from jaxlife.models.quantity_values import values_at
from jaxlife.models.regression.equations import LinearPredictor
from jaxlife.models.regression.specification import LifeStress
from jaxlife.numerics.linear import solve_modified
from jaxlife.plans.accelerated import AcceleratedPlan, apportioned
from jaxlife.plans.base import Plan, require_plan
from jaxlife.runtime.arrays import Array, Floats, Real
from jaxlife.runtime.compiling import cached_jit
from jaxlife.runtime.effort import Effort
from jaxlife.runtime.precision import run_kernel
from jaxlife.runtime.progress import announced

_FOUR_TWO_ONE = np.array([4.0, 2.0, 1.0]) / 7
_EDGE = 1e-4


class BestStresses(NamedTuple):
    """The figures are for the shares as they are; ``plan`` rounds them to whole units."""

    plan: AcceleratedPlan
    stresses: Floats
    shares: Floats
    #: The share of each group that is expected to fail.
    failing: Real
    #: The B-life in use, and the standard error of its log.
    life: float
    log_std_error: float


@announced("searching for the best stresses")
def best_stresses(
    distribution: LifeStress,
    plan: Plan,
    share: float = 0.1,
    *,
    use: Mapping[str, float],
    highest: Mapping[str, float],
    levels: int = 2,
    fixed: Iterable[str] = (),
) -> BestStresses:
    """Spread a test's units over stresses, so that a B-life in use has the least variance.

    Args:
        distribution: A regression's planning values.
        plan: The test of all the units, such as ``TypeI(300, 183.0)``.
        share: The B-life's failed share.
        use: A regression's condition of use, such as ``{"celsius": 50}``.
        highest: The highest stress allowed, such as ``{"celsius": 120}``.
        levels: With 2, the low stress and its share of the units are chosen. With 3, the units go
            4:2:1 to the low stress, to the one halfway on the formula's scale, and to the highest.
        fixed: The names of parameters that the test need not estimate.

    Returns:
        The ``plan``, its ``stresses`` and ``shares``, the share ``failing`` at each, and the
        B-``life`` in use with its ``log_std_error``.

    Raises:
        TypeError: Unless the planning values are those of a regression on one stress.
        ValueError: If the formulas are not straight lines in one function of that stress.
        FitError: If the test gives too few failures to estimate every parameter.

    Examples:
        >>> import jaxlife as jl
        >>> law = jl.Regression(jl.Weibull, "arrhenius(celsius)")
        >>> values = jl.fit(law, jl.datasets.motors().data).distribution
        >>> best = jl.best_stresses(
        ...     values, jl.TypeI(40, 5000.0), use={"celsius": 130}, highest={"celsius": 220}
        ... )
        >>> print(best.stresses.round(), best.shares.round(1))
        [169. 220.] [0.7 0.3]
    """
    from scipy.optimize import brentq, minimize

    require_plan(plan)
    if levels not in (2, 3):
        raise ValueError(f"levels must be 2, or 3 for a 4:2:1 plan, not {levels!r}")
    name, ends = _stress_range(distribution, use, highest)
    at_ends = AcceleratedPlan([plan] * 2, {name: ends})
    assumed = PlanningValues.of(distribution, at_ends, fixed, use)
    law = cast(LifeStress, assumed.distribution)
    share = float(Quantile().checked(share))

    def life_at(stress: float) -> LinearPredictor:
        return cast(LinearPredictor, law.predictor({name: stress}, assumed.free))

    lives = life_at(ends[0]), life_at(ends[1])
    _place_on_line(life_at(float(np.mean(ends))), lives)
    arguments = lives, assumed.values, share, plan.terms_kernel()

    def loss(choice: Floats) -> tuple[float, Floats]:
        value, gradient = run_kernel(lambda *a: _log_variance(levels, *a), choice, *arguments)
        usable = np.isfinite(value + gradient.sum())
        return (value, gradient) if usable else (1e3, np.zeros_like(choice))

    grid = itertools.product(np.linspace(0.0, 0.95, 20), *[[0.5, 0.85]] * (levels == 2))
    start = min(map(np.array, grid), key=lambda choice: loss(choice)[0])
    bounds = [(0.0, 1 - _EDGE), (_EDGE, 1 - _EDGE)][: len(start)]
    options = {"ftol": 1e-15, "gtol": 1e-9}
    found = minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    free = [low < x < high for x, (low, high) in zip(found.x, bounds, strict=True)]
    if found.fun >= 1e3 or np.abs(found.jac[free]).max(initial=0.0) > 1e-4:
        raise FitError(
            "No best plan was found: these stresses and this plan give too few failures to "
            "estimate every parameter. Test for longer, or hold a parameter with fixed=."
        )
    places, shares = map(np.array, _allocation(levels, found.x))
    stresses = np.array(
        [
            brentq(lambda s, p=p: _place_on_line(life_at(s), lives) - p, *ends, xtol=1e-12)
            for p in places[:-1]
        ]
        + [ends[1]]
    )
    groups = [plan.resized(size) for size in apportioned(plan.n, shares)]
    failing = AcceleratedPlan([plan] * levels, {name: stresses}).expected_failures(law)
    life = values_at(Quantile(), lives[0](assumed.values), np.array([share]))[0]
    return BestStresses(
        AcceleratedPlan(groups, {name: stresses}),
        stresses,
        shares,
        failing / plan.n,
        float(life),
        float(np.exp(found.fun / 2)),
    )


def _stress_range(
    law: LifeStress, use: Mapping[str, float], highest: Mapping[str, float]
) -> tuple[str, list[float]]:
    if len(columns := covariates_of(law)) != 1:
        raise TypeError("expected the planning values of a regression on one stress")
    (name,) = columns
    for given in use, highest:
        if not isinstance(given, Mapping) or set(given) != {name} or np.ndim(given[name]):
            raise ValueError(
                f"use and highest each give one value of the stress, as {{{name!r}: ...}}"
            )
    if use[name] == highest[name]:
        raise ValueError("the highest stress is that of use, so nothing is accelerated")
    return name, [float(use[name]), float(highest[name])]


def _place_on_line(life: LinearPredictor, ends: tuple[LinearPredictor, LinearPredictor]) -> float:
    """Where a condition lies on the formula's scale, from 0 in use to 1 at the highest stress."""
    here, first, last = (
        np.concatenate([np.ravel(x) for x in jax.tree.leaves((each.rows, each.offsets))])
        for each in (life, *ends)
    )
    way = last - first
    place = (here - first) @ way / (way @ way)
    if np.abs(here - first - place * way).max() > 1e-8 * np.abs(way).max():
        raise ValueError(
            "the formulas must be straight lines in one function of the stress; for others, "
            "compare plans of your own with precision"
        )
    return float(place)


def _allocation(levels: int, choice: Array) -> tuple[list[Real], list[Real]]:
    """The places of the stresses on the formula's scale, and their shares of the units."""
    if levels == 2:
        return [choice[0], 1.0], [choice[1], 1 - choice[1]]
    return [choice[0], (1 + choice[0]) / 2, 1.0], list(_FOUR_TWO_ONE)


@cached_jit(static=1, effort=Effort.LIGHT)
def _log_variance(
    levels: int,
    choice: Array,
    ends: tuple[LinearPredictor, LinearPredictor],
    values: Array,
    share: Array,
    terms: Partial,
) -> tuple[Array, Array]:
    """Of the log B-life, with its gradient in the choice."""
    use, highest = ends
    slopes = jax.grad(lambda v: Quantile().link(use(v), share))(values)

    def information(place: Array) -> Array:
        rows, offsets = jax.tree.map(
            lambda a, b: a + place * (b - a),
            (use.rows, use.offsets),
            (highest.rows, highest.offsets),
        )
        return group_information(
            dataclasses.replace(use, rows=rows, offsets=offsets), values, terms
        )

    def log_variance(chosen: Array) -> tuple[Array, Array]:
        places, shares = map(jnp.array, _allocation(levels, chosen))
        total = (jax.vmap(information)(places) * shares[:, None, None]).sum(axis=0)
        solution, definite = solve_modified(total, slopes)
        return (jnp.where(definite, jnp.log(slopes @ solution), np.nan),) * 2

    return jax.jacfwd(log_variance, has_aux=True)(choice)[::-1]
