"""The side of a model that kernels see. A subclass is a pytree, and its methods are traceable."""

import abc
from typing import NamedTuple

import jax.numpy as jnp

from jaxlife.numerics.derivatives import (
    FEW,
    Derivatives,
    derivatives_of,
    derivatives_of_terms,
    with_jacobian,
)
from jaxlife.runtime.arrays import Array, Scalar


class Scores(NamedTuple):
    """For each row, on a last axis: its log-likelihood, its gradient, and how many units it has."""

    terms: Array
    gradients: Array
    units: Array


class Report(NamedTuple):
    """What is reported of the point at which a search has ended."""

    #: With a composite's like components in order.
    values: Array
    jacobian: Array
    #: Whether the point is at or near a spike of the likelihood.
    collapsed: Scalar = False
    #: Whether a parameter has gone so far toward infinity that its digits will soon run out.
    strayed: Scalar = False


class Likelihood(abc.ABC):
    """Only the first three methods have to be written."""

    @abc.abstractmethod
    def terms(self, point: Array) -> Array:
        """The log-likelihood of each independent row."""

    @abc.abstractmethod
    def values(self, point: Array) -> Array:
        """The model's sites, end to end."""

    @abc.abstractmethod
    def initial_points(self) -> Array:
        """Where searches begin, one in each row."""

    def log_likelihood(self, point: Array) -> Array:
        return self.terms(point).sum()

    def units(self, point: Array) -> Array:
        """How many like units each row stands for."""
        return jnp.ones_like(self.terms(point))

    @property
    def failures(self) -> Scalar:
        """How many units failed, where that is known."""
        return 1.0

    def on_edge(self, point: Array) -> Scalar:
        """Whether a spread is 0, where the scores lose a direction. It also runs on the host."""
        return False

    def positions(self, point: Array) -> Array:
        """Each value on a rising scale with no ends, along which its profile is followed."""
        return self.values(point)

    def report(self, point: Array) -> Report:
        return Report(*with_jacobian(self.values, point))

    def derivatives(self, point: Array) -> Derivatives:
        """Of the log-likelihood."""
        return derivatives_of(self.log_likelihood, point)

    def derivatives_and_scores(self, point: Array) -> tuple[Derivatives, Scores]:
        units = self.units(point)
        if len(point) > FEW:
            terms, jacobian = with_jacobian(self.terms, point)
            return self.derivatives(point), Scores(terms, jacobian.T, units)
        rows = derivatives_of_terms(self.terms, point)
        total = Derivatives(*(each.sum(axis=-1) for each in rows))
        return total, Scores(rows.value, rows.gradient, units)
