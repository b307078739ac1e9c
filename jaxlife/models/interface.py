"""The model interface. Searches, limits and samplers are written against this, and nothing else.

A ``Model`` lives on the host, and knows names and data. Its ``Likelihood`` is what kernels see: a
pytree, and a function of a *point*, which is one unconstrained vector.
"""

import abc
import functools
import math
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxlife.errors import FitError
from jaxlife.models.compiled import CompiledLikelihood
from jaxlife.models.optimum import Optimum
from jaxlife.models.traceable import Likelihood
from jaxlife.runtime.arrays import Array, Real
from jaxlife.runtime.effort import Effort
from jaxlife.runtime.precision import float64_scope


class Site(NamedTuple):
    """One of the things that a model reports: a parameter, or a function of the parameters."""

    shape: tuple[int, ...]
    ends: tuple[float, float]
    is_parameter: bool = True


class Geometry(NamedTuple):
    """What is known of a likelihood's shape away from its peak. Places are among its values."""

    #: Whether it is concave in some coordinates, so that a profile has one branch.
    concave: bool = False
    #: The places of the values along which it may have other branches.
    ridges: tuple[int, ...] = ()
    #: How far each position may go from the peak before its digits run out, if there is a limit.
    horizons: Array | None = None
    #: The place of a threshold at whose upper horizon the likelihood is unbounded.
    singularity: int | None = None
    #: Whether a component can close in on a few failures, where it is unbounded too.
    can_collapse: bool = False
    #: Whether a profile's branch can end in a fold, as under changing stress. There r* breaks down.
    can_fold: bool = False
    #: The place of a random effect's spread, whose coordinate has either sign and may peak at 0.
    spread: int | None = None


class Model(abc.ABC):
    """A likelihood with names."""

    #: What the likelihood's ``values`` holds, in order, with the parameters first.
    sites: dict[str, Site]
    likelihood: Likelihood
    geometry = Geometry()
    #: How hard to compile the likelihood.
    effort = Effort.LIGHT
    #: Whether the likelihood's terms are those of independent units, as r* needs.
    has_units = False
    #: Whether all that it observes is lifetimes, for which the coverage of r* has been measured.
    of_lifetimes = False

    @abc.abstractmethod
    def explain(self, optimum: Optimum) -> FitError:
        """The error for a search that found no maximum: its cause, and what to do."""

    @functools.cached_property
    def memo(self) -> dict[Hashable, Any]:
        """For what is costly, and follows from the model alone."""
        return {}

    @functools.cached_property
    def compiled(self) -> CompiledLikelihood:
        """The likelihood, for loops on the host."""
        with float64_scope():
            return CompiledLikelihood(self.likelihood, self.effort)

    def places(self, name: str) -> NDArray[np.intp]:
        """Where a site's elements lie when all values are laid end to end."""
        sizes = [math.prod(site.shape) for site in self.sites.values()]
        index = list(self.sites).index(name)
        return sum(sizes[:index]) + np.arange(sizes[index]).reshape(self.sites[name].shape)

    def named(self, flat: Array) -> dict[str, Real]:
        """Values that lie end to end, by name and in their own shapes."""
        ends = np.cumsum([math.prod(site.shape) for site in self.sites.values()])
        parts = zip(self.sites.items(), np.split(flat.copy(), ends[:-1]), strict=True)
        return {name: part.reshape(site.shape)[()] for (name, site), part in parts}
