"""The interface of a model that turns a parameter vector into a distribution for each row.

Such a model also has B-lives and reliabilities, and can be simulated.
"""

import abc
import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from numpy.typing import NDArray
from numpyro.distributions import Distribution

from jaxlife.data.covariates import Covariates
from jaxlife.data.lifetimes import Lifetimes
from jaxlife.data.rows import Rows
from jaxlife.distributions.base import Family, LifetimeDistribution
from jaxlife.distributions.checks import require_names
from jaxlife.distributions.consistency import contradictions
from jaxlife.distributions.interface import Params, Structure
from jaxlife.distributions.recorded import holds_users_code
from jaxlife.formulas.design import Design
from jaxlife.formulas.formula import RandomEffect
from jaxlife.models.interface import Model
from jaxlife.models.likelihood import log_likelihood
from jaxlife.models.parameterization.builtin_defaults import defaults_for
from jaxlife.models.parameterization.data_summary import failed_units
from jaxlife.models.parameterization.single import TIME_HORIZON, Parameterization
from jaxlife.models.predictors import Predictor
from jaxlife.models.quantities import Parameter
from jaxlife.models.regression.layout import Layout
from jaxlife.models.regression.specification import LifeStress
from jaxlife.models.traceable import Likelihood
from jaxlife.numerics.derivatives import Derivatives
from jaxlife.runtime.arrays import Array, Floats, Integers, Scalar
from jaxlife.runtime.compiling import cached_jit
from jaxlife.runtime.effort import Effort
from jaxlife.runtime.precision import float64_scope, run_kernel

#: Up to this many distinct rows of a kind, compiling takes far longer than any search.
SMALL_ROWS = 512


class _Titled(Protocol):
    @property
    def __name__(self) -> str: ...


#: What a user asks to be fitted: a family, or something like a regression.
Named: TypeAlias = Family | _Titled


class LogLinear(NamedTuple):
    """A model with nothing held, in which only the log time scale varies, as a line in columns."""

    #: Beside the constant, with the rows on the last axis.
    columns: Array
    #: From the intercept, the spread of log time and the coefficients to the model's values.
    values: Callable[[Scalar], Array]


class Centred(NamedTuple):
    """The family's free parameters at the centre of the data, and the slopes of its formulas."""

    params: Params
    slopes: Array


class LifetimeLikelihood(Likelihood):
    """Its coordinates are scaled: in each, a step of 1 is a moderate change."""

    #: Of the family, at the centre of the data. Its coordinates are a point's first.
    parameterization: Parameterization
    rows: Rows
    #: Of its formulas, of which it may have none.
    layout: Layout

    @abc.abstractmethod
    def locate(self, values: Array) -> Array:
        """The inverse of ``values``."""

    @property
    def family(self) -> Family:
        return self.parameterization.family

    @property
    def failures(self) -> Scalar:
        """How many units failed. With none, there is no maximum."""
        return failed_units(self.rows)

    @property
    def reach(self) -> Array:
        """How far a search may go in each coordinate before that counts as diverging."""
        return self.parameterization.reach

    @property
    def unbounded(self) -> bool:
        """Whether it rises without end at a threshold, so that any peak beats a climb."""
        return Structure(self.family).origin in self.parameterization.free

    def log_linear(self) -> LogLinear | None:
        """For the fast paths."""
        return None

    def batched_derivatives(self) -> Callable[[Array], Derivatives] | None:
        """``derivatives`` as a pytree that takes a batch on the last axis, if it has that form."""
        return None

    def centred(self, point: Array, given: Params) -> Centred:
        """At a point, except that the ``given`` parameters take no notice of their coordinates."""
        free = self.parameterization.free
        rest = jnp.array([point[i] for i, name in enumerate(free) if name not in given])
        params = self.parameterization.holding(given).params(rest) | given
        return Centred({name: params[name] for name in free}, point[len(free) :])

    def centred_values(self, centred: Centred) -> Array:
        """``values``, for a sampler of independent rows, which has coordinates of its own."""
        raise NotImplementedError

    def centred_log_likelihood(self, centred: Centred) -> Array:
        """``log_likelihood``, likewise."""
        raise NotImplementedError

    @property
    def small(self) -> bool:
        """Whether a gradient takes microseconds, so that loops about it are best compiled whole."""
        return self.rows.length <= SMALL_ROWS and not self.rows.has_spans

    def member(self, params: Params) -> LifetimeDistribution:
        """Of the family, with these free parameters."""
        return self.family(**params, **self.parameterization.fixed)

    def allows(self, params: Params) -> Array:
        """Whether values that each lie in range go together: weights may pass 1, a spline fall."""
        if Structure(self.family).recipe is None and not Structure(self.family).knots:
            return jnp.array(True)
        member = self.member(params)
        return ~jnp.isnan(member.log_cdf(np.inf) + member.log_survival(1.0))

    def _strayed(self, params: Params) -> Scalar:
        structure, far = Structure(self.family), False
        for name, value in params.items():
            owner, own = structure.owner(name)
            if own == owner.scale:
                distance = owner.log_scale_of(value) - self.parameterization.summary.log_time
                far = far | (abs(distance) > TIME_HORIZON / 2)
            elif extreme := defaults_for(owner.family).extreme_sizes.get(own):
                far = far | (abs(value) > extreme)
        return far


@functools.partial(
    jax.tree_util.register_dataclass, data_fields=["of_rows", "predictor"], meta_fields=["modes"]
)
@dataclasses.dataclass(frozen=True)
class Template:
    """A model without its lifetimes, for a kernel that simulates or refits many."""

    of_rows: Partial
    #: Of the life that is asked about.
    predictor: Predictor
    modes: tuple[str, ...]

    def likelihood(self, rows: Rows) -> LifetimeLikelihood:
        return self.of_rows(rows if self.modes else rows._replace(causes=None))


class Batches(NamedTuple):
    """The groups of rows that share a random effect."""

    effect: RandomEffect
    levels: tuple[str, ...]
    #: Each row's place among the levels.
    codes: Integers


class LifetimeModel(Model):
    """One concrete data set, and the distribution of each of its rows."""

    specification: Named
    family: Family
    fixed: dict[str, float]
    data: Lifetimes
    likelihood: LifetimeLikelihood
    #: Of a typical unit, at the centre of the data.
    predictor: Predictor
    #: The covariates on which a unit's life depends.
    columns: tuple[str, ...] = ()
    #: Whether its parameters are the family's own, so that all units share one distribution.
    identically_distributed = False
    #: "hazard ratio" or "odds ratio", if that is what its formula is for.
    ratio: str | None = None
    batches: Batches | None = None
    #: Whether ``simulation`` can draw data like its own.
    can_be_simulated = True
    has_units = of_lifetimes = True

    @abc.abstractmethod
    def predictor_at(self, conditions: Covariates) -> Predictor:
        """Of a unit at each of some conditions."""

    @abc.abstractmethod
    def row_predictor(self, rows: NDArray[np.intp]) -> Predictor:
        """Of each of these rows of the data."""

    @abc.abstractmethod
    def template(self, example: Lifetimes) -> Template:
        """For data sets whose rows have the conditions of an example's."""

    @abc.abstractmethod
    def at_values(self, params: Params) -> LifetimeDistribution | LifeStress:
        """What a user is given as the fitted ``distribution``."""

    @property
    def without_batches(self) -> "LifetimeModel":
        """With no random effect."""
        return self

    def typical_at(self, conditions: Covariates) -> Predictor:
        """As ``predictor_at``, in a batch whose effect is 0."""
        return self.predictor_at(conditions)

    def given_effects(self, rows: NDArray[np.intp]) -> Predictor:
        """As ``row_predictor``, of the parameters followed by the effect of each batch."""
        return self.row_predictor(rows)

    def with_effects(self, parameters: Array, rng: np.random.Generator | None = None) -> Array:
        """Followed by each batch's effect: as the data show it, or given ``rng`` a new one.

        One vector gets the likeliest effects, and draws on a second axis get draws of them.
        """
        return parameters

    def for_life(self, life: Predictor, values: Array) -> tuple["LifetimeModel", Predictor, Array]:
        """With whatever else is unknown about this life among the parameters."""
        return self, life, values

    def height_at(self, values: Array) -> float:
        """The log-likelihood where the parameters have these values."""
        with float64_scope():
            life = self.row_predictor(np.arange(len(self.data)))(values)
            return float(log_likelihood(life, self.data))

    @property
    def coefficients(self) -> dict[str, tuple[str, ...]]:
        """Their names, for each of the family's parameters that has a formula."""
        return {}

    @property
    def designs(self) -> dict[str, Design]:
        """For each of the family's parameters that has a formula."""
        return {}

    @property
    def ratios(self) -> tuple[str, ...]:
        """The names under which a ``ratio`` has formulas: one, or one for each recorded mode."""
        return () if self.ratio is None else tuple(self.designs)

    def columns_of(self, parameter: str) -> tuple[str, ...]:
        """The covariates on which one of the family's parameters depends."""
        design = self.designs.get(parameter)
        return () if design is None else design.formula.columns

    @property
    def doubts(self) -> tuple[str, ...]:
        """What any result of it should warn of."""
        return ()

    def contradictions_at(self, values: Sequence[float]) -> tuple[str, ...]:
        """A sentence for each family of a user's in it whose formulas disagree at these values."""
        return contradictions(self.predictor(values)) if holds_users_code(self.family) else ()

    def default_prior(self, name: str) -> Distribution:
        """Of one of the family's parameters that has no formula."""
        return defaults_for(self.family).default_prior(
            name, self.likelihood.parameterization.summary
        )

    def on_family(self, family: Family) -> Named:
        """The like specification on another family."""
        return family

    def log_linear(self) -> LogLinear | None:
        """For the fast paths, in NumPy."""
        return None

    @property
    def effort(self) -> Effort:  # type: ignore[override]
        return Effort.LIGHT if self.likelihood.rows.length <= SMALL_ROWS else Effort.TUNED

    def parameter(self, name: str) -> Parameter:
        """A site as a quantity, or an error that says why there is no such site."""
        if name in self.fixed:
            raise ValueError(f"{name} is fixed, so it has no uncertainty")
        require_names(self.specification.__name__, self.sites, [name])
        return Parameter(name, self.sites[name].ends)

    def locate(self, values: Array) -> Floats:
        """The point at which the parameters have these values."""
        return run_kernel(_locate, self.likelihood, values)


@cached_jit()
def _locate(likelihood: LifetimeLikelihood, values: Array) -> Array:
    return likelihood.locate(values)
