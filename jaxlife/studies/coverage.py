"""How often an interval method covers the truth under a plan.

Most tests are judged together on the device. Any that this leaves open is fitted again, and asked
for its limits as a user would.
"""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import math
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from jaxlife.data.lifetimes import Lifetimes
from jaxlife.data.rows import Rows
from jaxlife.distributions.interface import Structure
from jaxlife.errors import AccuracyWarning, FitError
from jaxlife.estimation.maximize import optimum_of
from jaxlife.estimation.maximum import Maximum
from jaxlife.estimation.profile.adjustment import LEAST_ROOT, largest_adjustment
from jaxlife.estimation.profile.lives import has_branches
from jaxlife.inference.fit import quiet_fit
from jaxlife.inference.limit_methods import estimate
from jaxlife.limits import auto, exact, pivots
from jaxlife.limits.estimate import Estimate, tail_probability
from jaxlife.limits.request import Request
from jaxlife.limits.wald import wald_limits
from jaxlife.models.choice import family_in, identically_distributed, template_of
from jaxlife.models.lifetime import Template
from jaxlife.models.quantities import Parameter, Quantile, Quantity
from jaxlife.runtime.arrays import Array, Floats, Integers
from jaxlife.runtime.compiling import with_static
from jaxlife.runtime.progress import progress_bar
from jaxlife.simulation import repeated_tests, roots
from jaxlife.studies.simulated import Estimates, Simulated

_LOT = 16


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


class Outcomes(NamedTuple):
    """For each test: whether each limit held the truth, and its method, or "" if it had none."""

    lower: Array
    upper: Array
    method: Array


def coverage_in(outcomes: Outcomes, level: float) -> Coverage:
    """Among the tests that gave limits."""
    lower, upper, used = outcomes
    if not (total := int(np.count_nonzero(given := used != ""))):
        raise FitError("No replication gave an interval.")
    share = float((lower & upper)[given].mean())
    error = math.sqrt(share * (1 - share) / total)
    # A test's two limits may each have a method.
    methods = ", ".join(dict.fromkeys(", ".join(dict.fromkeys(used[given])).split(", ")))
    return Coverage(share, error, level, methods, total, len(used) - total)


def outcomes_in(found: Estimates, name: str, truth: float) -> Outcomes:
    """Of limits that are at hand."""
    methods = np.where(found.status == 0, found.method, "").astype(object)
    return Outcomes(found.lower[name] <= truth, truth <= found.upper[name], methods)


class CoverageTrial:
    """One method's limits for one quantity, over a study's tests."""

    def __init__(
        self, study: Simulated, of: str, at: float | None, level: float, method: str, side: str
    ) -> None:
        self.study, self.level, self.method, self.side = study, level, method, side
        self.assumed, self.members = study.assumed, study.members
        self.regressed = not identically_distributed(study.family)
        self.tail = tail_probability(level, side)
        self.quantity, self.at, self.truth = study.quantity(of, at)

    def outcomes(self, count: int) -> Outcomes:
        found = Outcomes(np.ones(count, bool), np.ones(count, bool), np.full(count, "", object))
        with warnings.catch_warnings():
            # The coverage itself shows what these would warn of.
            warnings.simplefilter("ignore", AccuracyWarning)
            estimated = np.isfinite(next(iter(self.study.estimates.values()))[:count])
            if not estimated.any():
                return found
            # One test shows whether the method applies, and which the plan makes "auto" choose.
            first = next(
                filter(None, map(self._maximum, self._samples(np.flatnonzero(estimated)[:_LOT]))),
                None,
            )
            pending = np.ones(count, bool) if first is None else self._together(first, found)
            # A threshold's corner is a maximum that only a single fit finds.
            cornered = bool(Structure(family_in(self.study.family)).origin)
            self._one_by_one(np.flatnonzero(np.where(estimated, pending, cornered)), found)
        return found

    def _samples(self, places: Integers) -> list[Lifetimes]:
        study = self.study
        batch = repeated_tests.samples(study.key, study.plan, self.members, np.resize(places, _LOT))
        return [batch[i].following(study.plan.recorded_as) for i in range(len(places))]

    def _maximum(self, data: Lifetimes) -> Maximum | None:
        try:
            fit = quiet_fit(self.study.family, data, self.study.fixed)
        except FitError:
            return None
        if not isinstance(self.quantity, Parameter):
            return (
                fit.maximum.about(fit.at(self.study.use).scenario.life())
                if self.regressed
                else fit.maximum
            )
        return fit.maximum if self.quantity.name in fit.params else None

    def request(self, place: int) -> Request | None:
        """What one test's fit is asked, if it has a maximum."""
        maximum = self._maximum(self._samples(np.array([place]))[0])
        return None if maximum is None else self._request(maximum)

    def _limits(self, maximum: Maximum) -> Estimate:
        return estimate(
            maximum, self._request(maximum).quantity, self.at, self.level, self.method, self.side, 0
        )

    def _request(self, maximum: Maximum) -> Request:
        own = isinstance(self.quantity, Parameter)
        quantity = maximum.model.parameter(self.quantity.name) if own else self.quantity  # type: ignore[attr-defined]
        return Request(maximum, quantity, self.at[None], self.tail, self.side, 0)

    def each(self, places: Integers) -> Iterator[tuple[int, Estimate]]:
        """The limits of those of the tests that have any."""
        with progress_bar(len(places), "fits", self.study.schedule.progress) as tick:
            for some in (places[i : i + _LOT] for i in range(0, len(places), _LOT)):
                for place, data in zip(some, self._samples(some), strict=True):
                    with contextlib.suppress(FitError):
                        if maximum := self._maximum(data):
                            yield place, self._limits(maximum)
                tick(len(some))

    def _one_by_one(self, places: Integers, found: Outcomes) -> None:
        found.method[places] = ""
        for place, limits in self.each(places):
            found.lower[place] = limits.lower <= self.truth
            found.upper[place] = self.truth <= limits.upper
            found.method[place] = limits.method

    def widths(self, places: Integers, most_one_by_one: int) -> Floats:
        """Of a parameter's or a quantile's limits in these tests, or in only the first of them."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AccuracyWarning)
            first = self._maximum(self._samples(places[:1])[0])
            if first and self.study.plan.equivariant and self._limits(first).method == "exact":
                lower, upper = self._by_pivots(self._request(first), places[-1] + 1)[:, places]
                return upper - lower
            places = places[:most_one_by_one]
            found = {place: limits.upper - limits.lower for place, limits in self.each(places)}
        return np.array([found.get(place, np.nan) for place in places])

    def _together(self, first: Maximum, found: Outcomes) -> Array:
        """Fill in what can be had at once, and return which tests are left."""
        request, count = self._request(first), len(found.method)
        method = auto.choice(request) if self.method == "auto" else self.method
        families = self.assumed.specification, self.study.family
        alike = len({bool(Structure(family_in(each)).origins) for each in families}) == 1
        # Unless all tests have one plan, the rows of some may show another.
        if not alike or (self.study.plan.recorded_as is None and not self.regressed):
            return np.ones(count, bool)
        if method in ("profile", "r_star"):
            return self._by_roots(request, found)
        if method in ("exact", "generalized_pivot"):
            method, (lower, upper) = self._limits(first).method, self._by_pivots(request, count)
        elif method in ("wald", "log_wald") and not Structure(first.model.family).origins:
            method = method if request.quantity.has_log else "wald"
            lower, upper = self._by_errors(request, method == "log_wald", count)
        else:
            return np.ones(count, bool)
        given = ~np.isnan(lower + upper)
        self._record(found, given, method, lower <= 0, upper >= 0)
        return ~given

    def _record(
        self, found: Outcomes, given: Array, method: str | Array, lower: Array, upper: Array
    ) -> None:
        found.lower[:], found.upper[:] = (
            lower | (self.side == "upper"),
            upper | (self.side == "lower"),
        )
        found.method[:] = np.where(given, method, "")

    def _replicated(self, measure: Partial, count: int, uneven: bool = False) -> Floats:
        study, schedule = self.study, self.study.schedule
        if uneven:
            schedule = schedule.for_uneven_work(_LOT)
        return repeated_tests.replicate(
            study.key, self.members, study.plan, count, measure, schedule
        )

    @functools.cached_property
    def _template(self) -> Template:
        study = self.study
        example = functools.partial(study.plan.sample, 0, self.assumed.distribution)
        return template_of(study.family, study.fixed, example, study.use)[1]

    def _by_roots(self, request: Request, found: Outcomes) -> Array:
        if (places := request.places) is not None:
            measure = roots.site_measure(self._template, places[0], self.truth)
        else:
            measure = roots.life_measure(
                self._template,
                self.quantity,
                float(self.at),
                self.assumed.life(self.assumed.values),
            )
        branched = has_branches(request.maximum.model, self.quantity)
        verdicts = roots.Verdicts(*self._replicated(measure, len(found.method), branched))
        size, adjusted = (
            len(request.maximum.covariance),
            np.full(len(found.method), self.method == "r_star"),
        )
        if self.method == "auto":
            adjusted = auto.worth_adjusting(verdicts.failures, size)
            adjusted |= request.maximum.model.batches is not None
        with np.errstate(divide="ignore"):
            slight = largest_adjustment(size, verdicts.failures) + LEAST_ROOT < abs(request.z)
        # Beside the peak r* has no digits, but there no adjustment could change the verdict.
        settled = slight & (np.abs(verdicts.r) <= LEAST_ROOT)
        root: Array = np.where(adjusted & ~settled, verdicts.r_star, verdicts.r)
        given = (verdicts.status == 0) & np.isfinite(root)
        self._record(
            found,
            given,
            np.where(adjusted, "r_star", "profile"),
            root >= -request.z,
            root <= request.z,
        )
        # Another branch of the region can only widen limits, so it matters only where they missed.
        return ~given | (branched & ~(found.lower & found.upper))

    def _by_pivots(self, request: Request, count: int) -> Floats:
        """The limits less the truth."""
        model, truth, at = request.maximum.model, self.truth, self.at
        estimates = {name: self.study.estimates[name][:count] for name in model.sites}
        if request.quantity.falling:
            # A reliability's limits pass its true value as that quantile's pass the time.
            request, truth, at = dataclasses.replace(request, quantity=Quantile()), at, 1 - truth
        location, spread = np.broadcast_arrays(
            *pivots.location_and_spread(model.family, estimates | model.fixed)
        )
        kept, limits = np.isfinite(location + spread), np.full((count, 2), np.nan)
        with np.errstate(all="ignore"):
            limits[kept] = pivots.limits_for(
                request,
                float(at),
                location[kept, None],
                spread[kept, None],
                exact.simulated_pivots(request),
            )[0]
        return np.minimum(limits.T - truth, 1e300)

    def _by_errors(self, request: Request, linked: bool, count: int) -> Floats:
        """Likewise."""
        place = None if request.places is None else int(request.places[0])
        measure = with_static(
            _wald_measure,
            (request.quantity, linked, place),
            self._template,
            float(self.at),
            request.z,
        )
        return np.clip(self._replicated(measure, count)[:2] - self.truth, -1e300, 1e300)


def _wald_measure(
    quantity: Quantity,
    linked: bool,
    place: int | None,
    template: Template,
    at: Array,
    z: Array,
    rows: Rows,
) -> Array:
    optimum = optimum_of(template.likelihood(rows))
    if place is None:
        root = jnp.linalg.cholesky(optimum.covariance)
        limits = wald_limits(
            quantity, linked, template.predictor, optimum.params, root, at[None], z
        )[:, 0]
    else:
        value, reach = (
            optimum.params[place],
            jnp.array([-z, z]) * jnp.sqrt(optimum.covariance[place, place]),
        )
        limits = value * jnp.exp(reach / value) if linked else value + reach
    return repeated_tests.with_status(limits, optimum.status)
