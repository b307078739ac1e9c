"""The likelihood under a quadratic penalty that draws its constraints toward a goal.

Any maximum of that lies exactly on the profile, since no point with the same values of the
constraints can be higher. So no constraint is solved. Everything here is traceable too.
"""

from collections.abc import Sequence
from typing import NamedTuple

from jaxlife.estimation.newton import NewtonState
from jaxlife.numerics.derivatives import Derivatives
from jaxlife.numerics.linear import product, solve_modified
from jaxlife.runtime.arrays import Array, Real, Scalar
from jaxlife.runtime.precision import array_module

#: Relative to the likelihood's own curvature at its peak.
STIFFNESS = 10.0


def first_goal(root: Real) -> Scalar:
    """The goal that reaches a root, where the likelihood is a parabola."""
    return root * (1 + 1 / STIFFNESS)


def penalized(
    log_likelihood: Derivatives, constraints: Sequence[Derivatives], goals: Sequence[Scalar]
) -> Derivatives:
    """What is minimised. The constraints are in standard errors from the peak."""
    value, gradient, hessian = log_likelihood.negated()
    for each, goal in zip(constraints, goals, strict=True):
        force = STIFFNESS * (each.value - goal)
        value = value + force * (each.value - goal) / 2
        gradient = gradient + force * each.gradient
        square = each.gradient[:, None] * (STIFFNESS * each.gradient)[None]
        hessian = hessian + square + force * each.hessian
    return Derivatives(value, gradient, hessian)


class ConstrainedMaximum(NamedTuple):
    """A point of the profile, and how that moves with the goal."""

    point: Array
    #: How far the constraints have gone in the goal's direction.
    position: Scalar
    #: Twice the log-likelihood that is lost.
    deviance: Scalar
    #: The derivatives of those three by the goal.
    tangent: Array
    position_rate: Scalar
    deviance_rate: Scalar

    @classmethod
    def at(
        cls,
        state: NewtonState,
        step: Array,
        constraints: Sequence[Derivatives],
        direction: Sequence[float],
        goal: Scalar,
        highest: Scalar,
    ) -> "ConstrainedMaximum":
        """Where the solver ended, one ``step`` on. ``highest`` is the peak's log-likelihood."""
        pairs = list(zip(constraints, direction, strict=True))
        along: Scalar = sum(way * each.gradient for each, way in pairs)
        tangent = solve_modified(state.hessian, STIFFNESS * along)[0]
        depth = state.value + Derivatives(0.0, state.gradient, state.hessian).change(step)
        position, depth_rate = 0.0, 0.0
        for each, way in pairs:
            reached = each.value + each.change(step)
            short = goal * way - reached
            position, depth = position + way * reached, depth - STIFFNESS / 2 * short**2
            gradient = each.gradient + product(each.hessian, step)
            depth_rate += STIFFNESS * short * (gradient * tangent).sum()
        rates = (along * tangent).sum(), 2 * depth_rate
        return cls(state.point + step, position, 2 * (depth + highest), tangent, *rates)

    @property
    def root(self) -> Scalar:
        """Of the deviance, with no sign."""
        xp = array_module(self.deviance)
        return xp.sqrt(xp.maximum(self.deviance, 0.0))
