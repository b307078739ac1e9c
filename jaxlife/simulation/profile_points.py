"""Constrained maxima of many fitted tests: one kernel for every parameter and every B-life."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.data.lifetimes import Lifetimes
from jaxlife.data.rows import Rows
from jaxlife.estimation.newton import NewtonState, minimize
from jaxlife.estimation.profile.adjustment import Adjustment
from jaxlife.estimation.profile.penalty import ConstrainedMaximum, penalized
from jaxlife.models.lifetime import Template
from jaxlife.models.parameterization.single import horizon_from
from jaxlife.models.quantities import Quantile
from jaxlife.models.traceable import Scores
from jaxlife.numerics.derivatives import Derivatives, derivatives_of
from jaxlife.numerics.linear import invert_definite, product
from jaxlife.numerics.staging import staged
from jaxlife.runtime import hardware
from jaxlife.runtime.arrays import Array, Floats, Integers, PyTree, Real, Scalar
from jaxlife.runtime.compiling import cached_jit
from jaxlife.runtime.effort import Effort
from jaxlife.runtime.precision import widen
from jaxlife.simulation.sharding import Schedule, run_blocks

# A call takes as many steps as its hardest member.
_ON_A_CPU = 128
# As for a single fit's r*: the squared standard errors that are left, and the step.
_DECREMENT, _SHORT = 1e-12, 1e-5
_SCALARS = 12


class Held(NamedTuple):
    """The free parameter in one place or, for a place beyond them, the B-life at a share."""

    place: int
    share: float = 0.5


class Aims(NamedTuple):
    """For each search. Its position is the link less the origin, over the unit."""

    #: From the peak, with the coordinates on the last axis.
    start: Floats
    goal: Real = 0.0
    origin: Real = 0.0
    #: Negative for a lower limit. If it is infinite, nothing is held.
    unit: Real = np.inf
    #: The place of an initial point to start from instead, or -1.
    initial: Real = -1


class ProfilePoints(NamedTuple):
    """Where each search has ended."""

    value: Floats
    #: The value on a rising scale with no ends, and its standard error there.
    link: Floats
    error: Floats
    position: Floats
    #: The root of the deviance, its derivative by the goal, and what r* adds to it.
    root: Floats
    root_rate: Floats
    shift: Floats
    #: The most that it adds anywhere.
    largest_shift: Floats
    #: 1 at a proper maximum, and where there is little left to gain; else 0.
    regular: Floats
    settled: Floats
    #: The farthest that a parameter has moved, as a share of its horizon.
    strayed: Floats
    #: How many initial points the model has.
    initials: Floats
    #: From the peak, and the derivative of that by the goal.
    point: Floats
    tangent: Floats


class FittedTests(NamedTuple):
    """A batch with its maxima, which lie in the rows of ``estimates``."""

    template: Template
    batch: Lifetimes
    estimates: Floats
    schedule: Schedule

    def maximize(self, tests: Integers, held: Held, aims: Aims, steps: int) -> ProfilePoints:
        """A search for each of these tests. With one step it only describes its start."""
        count, size = len(tests), self.estimates.shape[1]
        block = _ON_A_CPU
        if hardware.is_accelerator(self.schedule.places()[0]):
            block = self.schedule.chunk(8 * self.batch.lower.shape[1], len(self.estimates))
        columns = (
            np.broadcast_to(aims.start, (count, size)),
            *(np.broadcast_to(np.asarray(each, float), count) for each in aims[1:]),
        )

        def compute(shared: PyTree, first: int) -> Array:
            chosen = np.minimum(first + np.arange(block), count - 1)
            own = jax.tree.map(lambda c: c[tests[chosen]], (self.batch, self.estimates))
            return profile_kernel(*shared, *own, Aims(*(each[chosen] for each in columns)))

        table = np.empty((_SCALARS + 2 * size, 0))
        if count:
            shared = widen((self.template, np.int32(held.place), held.share, np.int32(steps)))
            quiet = dataclasses.replace(self.schedule, progress=False)
            table = run_blocks(compute, shared, count, block, quiet)
        return ProfilePoints(*table[:_SCALARS], *(each.T for each in np.split(table[_SCALARS:], 2)))


@cached_jit(effort=Effort.LIGHT)
def profile_kernel(
    template: Template,
    place: Array,
    share: Array,
    steps: Array,
    batch: Lifetimes,
    estimates: Array,
    aims: Aims,
) -> Array:
    """``ProfilePoints`` end to end, one in each column."""

    @staged()
    def of_test(data: Lifetimes, values: Array, aim: Aims) -> Array:
        likelihood = template.likelihood(Rows.in_place(data))
        peak, initials = likelihood.locate(values), likelihood.initial_points()
        (highest, _, hessian), at_peak = likelihood.derivatives_and_scores(peak)

        def of_site(point: Array) -> Array:
            return likelihood.positions(point)[place]

        def of_life(point: Array) -> Array:
            return Quantile().link(template.predictor(likelihood.values(point)), share)

        def objective(point: Array) -> tuple[Derivatives, tuple[Derivatives, Scores]]:
            link = jax.lax.cond(
                place < len(values),
                lambda: derivatives_of(of_site, point),
                lambda: derivatives_of(of_life, point),
            )
            total, scores = likelihood.derivatives_and_scores(point)
            return penalized(total, [in_units(link)], [aim.goal]), (link, scores)

        def in_units(link: Derivatives) -> Derivatives:
            unit: Scalar = aim.unit
            return Derivatives(
                (link.value - aim.origin) / unit, link.gradient / unit, link.hessian / unit
            )

        def near(state: NewtonState) -> Array:
            return state.definite & (state.decrement < _DECREMENT) & (state.length < _SHORT)

        start = jnp.where(aim.initial < 0, peak + aim.start, initials[jnp.int32(aim.initial)])
        blank = Derivatives(np.nan * highest, 0 * peak, 0 * hessian), at_peak
        state = minimize(objective, start, extra=blank, max_steps=steps, until=near)
        (link, scores), regular = state.extra, near(state) | state.converged
        constraint = in_units(link)
        found = ConstrainedMaximum.at(state, 0 * peak, [constraint], [1.0], aim.goal, highest)
        adjustment = Adjustment.about(at_peak, hessian, likelihood.failures)
        positions = likelihood.positions(peak)
        moves = jnp.abs(likelihood.positions(state.point) - positions)
        site = likelihood.values(state.point)[place]
        figures = (
            jnp.where(place < len(values), site, jnp.exp(link.value)),
            link.value,
            jnp.sqrt((link.gradient * product(invert_definite(-hessian), link.gradient)).sum()),
            found.position,
            found.root,
            found.deviance_rate / (2 * found.root),
            adjustment(scores, found.root, constraint.gradient, state.hessian),
            adjustment.largest,
            regular,
            (state.decrement < 1e-6) & (state.value < np.inf),
            (moves / horizon_from(likelihood.parameterization.horizons, positions)).max(),
            len(initials),
        )
        return jnp.concatenate([jnp.array(figures, float), state.point - peak, found.tangent])

    return jax.vmap(of_test, out_axes=1)(batch, estimates, aims)
