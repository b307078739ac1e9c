"""The model interface. Searches, limits and samplers are written against this, and nothing else.

A model is bound to its data, and is a function of a *point*: one unconstrained vector. It is a
pytree, so that kernels take it as an argument and models of like shape share them.
"""

import copy
import math
from collections.abc import Callable
from typing import Any, NamedTuple, Self, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.distributions.checks import require_names
from jaxlife.distributions.interface import Params
from jaxlife.errors import FitError
from jaxlife.models.optimum import Optimum
from jaxlife.models.predictors import Predictor
from jaxlife.models.quantities import Parameter, Quantity
from jaxlife.numerics.derivatives import Derivatives, expand, slopes_of_each
from jaxlife.runtime.effort import Effort
from jaxlife.runtime.precision import Floats, Numeric

#: How far a search may move a scaled coordinate before that counts as running away.
REACH = 30.0


class Site(NamedTuple):
    """One of the things that a model reports: a parameter, or a function of the parameters."""

    shape: tuple[int, ...]
    ends: tuple[float, float]
    is_parameter: bool = True


#: The generic search, as a function of a ``ScaledModel``.
Search: TypeAlias = Callable[[Any], Optimum]


class Shortcut(NamedTuple):
    """A pytree that gives the optimum when it is called with the ``Search``, which it may use."""

    route: Callable[[Search], Optimum]
    effort: Effort
    #: How many values follow the sites' only to pad them to a compiled size.
    spare: int = 0


class Model:
    """What every model gives. Methods that take a point are traceable."""

    #: What ``values`` holds, in order, with the parameters first. Known on the host only.
    sites: dict[str, Site]
    #: Whether the data are so few that compiling costs more than any search.
    small: bool = False
    #: A model of lifetimes has these. With them it can be simulated, and has quantiles.
    family: Any = None
    fixed: Params = {}
    data: Any = None
    predictor: Predictor
    #: Whether all that it observes is lifetimes.
    of_lifetimes: bool = True
    #: What the user asked for: the family, or a regression on it.
    specification: Any = None
    #: How many coordinates only pad the point to a compiled size. Their values follow the sites'.
    spare: int = 0

    def values(self, point: Array) -> list[Array]:
        """The value of each site."""
        raise NotImplementedError

    def log_likelihood(self, point: Array) -> Array:
        raise NotImplementedError

    def log_posterior(self, point: Array) -> Array:
        """The log density of the point itself, so with the Jacobian. Only a sampler asks."""
        raise NotImplementedError

    def starts(self) -> Numeric:
        """Points to search from, one in each row."""
        raise NotImplementedError

    def explain(self, optimum: Optimum) -> FitError:
        """The error for a search that found no maximum: its cause, and what to do."""
        raise NotImplementedError

    def expansion(self, point: Array) -> Derivatives:
        """The log-likelihood with two derivatives."""
        return expand(lambda x: (self.log_likelihood(x), None), point)[0]

    def unit_terms(self, point: Array) -> tuple[Array, Array]:
        """One unit's log-likelihood in each independent row, and how many units the row has."""
        raise NotImplementedError

    def by_unit(self) -> Self | None:
        """The model in a form that has ``unit_terms``, in the same coordinates, if there is one."""
        return None

    def distribution(self, parameters: Any) -> LifetimeDistribution:
        """The life that B-lives and reliabilities speak of, if the model has a ``family``."""
        return self.predictor(parameters)

    def about(self, life: Predictor) -> Self:
        """The same model, whose B-lives and reliabilities speak of another life."""
        other = copy.copy(self)
        other.predictor = life
        return other

    def row_predictor(self, places: Numeric) -> Predictor:
        """The life of each of these rows of the data."""
        return self.predictor

    @property
    def is_regression(self) -> bool:
        """Whether rows differ in their lives."""
        return self.specification is not self.family

    def parameter(self, name: str) -> Parameter:
        """A site as a quantity, or an error that says why there is no such site."""
        if name in self.fixed:
            raise ValueError(f"{name} is fixed, so it has no uncertainty")
        require_names(getattr(self.specification, "__name__", "the model"), self.sites, [name])
        return Parameter(name, self.sites[name].ends)

    @property
    def moderate(self) -> Numeric:
        """Which coordinates are such as logs, in which a step of 1 is a moderate change."""
        raise NotImplementedError

    @property
    def effort(self) -> Effort:
        """How hard to compile a search."""
        return Effort.LIGHT

    @property
    def walking_effort(self) -> Effort:
        """How hard to compile a profile."""
        return self.effort

    def places(self, name: str) -> Numeric:
        """Where a site's elements lie when all values are laid end to end."""
        sizes = [math.prod(site.shape) for site in self.sites.values()]
        index = list(self.sites).index(name)
        return sum(sizes[:index]) + np.arange(sizes[index]).reshape(self.sites[name].shape)

    def named(self, flat: Floats) -> dict[str, Numeric]:
        """Values that lie end to end, by name and in their own shapes."""
        ends = np.cumsum([math.prod(site.shape) for site in self.sites.values()])
        parts = zip(self.sites.items(), np.split(flat.copy(), ends[:-1]), strict=True)
        return {name: part.reshape(site.shape)[()] for (name, site), part in parts}


class ScaledModel(Model):
    """A model that knows its units: in each coordinate, a step of 1 is a moderate change.

    Newton's search and the profile need no more. ``estimation.rescaling`` makes one of any model.
    """

    #: A step's length is its largest entry, after multiplying by this if it is given.
    metric: Numeric | None = None
    #: How far each position may go from the peak before its digits run out, if there is a limit.
    horizons: Numeric | None = None
    #: The place of a parameter at whose upper horizon the likelihood is unbounded, if any.
    singularity: int | None = None
    #: Whether the parameters' covariance has lost digits that the coordinates' still has.
    ill_conditioned: bool = False
    #: 1 for each coordinate that is ``spare``.
    idle: Numeric = 0.0
    #: Whether the log-likelihood is concave in some coordinates, so that a profile has one branch.
    concave: bool = False
    #: A constant that ``abreast`` leaves out of the log-likelihood.
    omitted: Numeric = 0.0

    @property
    def reach(self) -> Numeric:
        """How far a search may go in each coordinate."""
        return REACH

    @property
    def failures(self) -> Numeric:
        """How many units failed. With none, there is no maximum."""
        return 1.0

    @property
    def unbounded(self) -> bool:
        """Whether the likelihood rises without end somewhere, so that any peak beats a climb."""
        return self.singularity is not None

    @property
    def has_spikes(self) -> bool:
        """Whether it is ``unbounded``, or can have ``collapsed``."""
        return self.unbounded

    @property
    def ridges(self) -> list[int]:
        """The places of the values along which the likelihood may have other branches."""
        return []

    def strayed(self, point: Array, params: Array) -> Numeric:
        """Whether a time scale has gone so far from the data that its digits will soon run out."""
        return False

    def collapsed(self, point: Array) -> Array | None:
        """Whether a point is at or near a spike of the likelihood; ``None`` if it has none."""
        return None

    def slopes(self, point: Array) -> tuple[Array, Array]:
        """The values, which are scalars, and their first derivatives."""
        if self.small:
            return slopes_of_each(self.values, point)
        both = jax.jacfwd(lambda x: (jnp.stack(self.values(x)),) * 2, has_aux=True)
        return both(point)[::-1]

    def expansion_and_slopes(self, point: Array) -> tuple[Derivatives, Array, Array]:
        """``expansion`` and ``slopes``, for a model that comes by the second on the way."""
        return self.expansion(point), *self.slopes(point)

    def positions(self, point: Array) -> list[Array]:
        """Each site on a rising scale with no ends, along which its profile is followed."""
        raise NotImplementedError

    def locate(self, parameters: Array) -> Array:
        """The point at which the parameters have these values."""
        raise NotImplementedError

    def link(self, quantity: Quantity, life: LifetimeDistribution, at: Numeric) -> Array:
        """As ``positions``, for a quantity of the model's ``distribution``."""
        return quantity.link(life, at)

    def shortcut(self) -> Shortcut | None:
        """A quicker way to the maximum than the search, if there is one for these data."""
        return None

    def abreast(self) -> Callable[[Array], Derivatives] | None:
        """``expansion`` as a pytree that also takes a batch on the last axes of its arrays and of
        the point, if there is such a form. Many searches then fill a processor's vectors.
        """
        return None
