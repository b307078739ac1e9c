"""A regression with a random effect, as a model."""

import copy
import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from numpy.typing import NDArray

from jaxlife.data.covariates import Covariates
from jaxlife.data.labels import NO_LABEL, Labels, label_of
from jaxlife.data.lifetimes import Lifetimes
from jaxlife.data.rows import Rows
from jaxlife.distributions.base import Family, LifetimeDistribution
from jaxlife.distributions.batches import NormalEffect
from jaxlife.distributions.interface import Params, Structure
from jaxlife.distributions.recorded import holds_users_code
from jaxlife.errors import DataError, FitError
from jaxlife.formulas.design import Design, require_columns
from jaxlife.formulas.formula import RandomEffect
from jaxlife.models.batches.hazard_sums import HazardSumLikelihood, suits
from jaxlife.models.batches.likelihood import BatchLikelihood
from jaxlife.models.batches.named import NamedBatchLikelihood
from jaxlife.models.interface import Geometry, Site
from jaxlife.models.lifetime import Batches, LifetimeModel, Named, Template
from jaxlife.models.optimum import Optimum
from jaxlife.models.parameterization.single import REACH, TIME_HORIZON
from jaxlife.models.predictors import GivenEffect, Parameters, Predictor
from jaxlife.models.regression.likelihood import RegressionLikelihood
from jaxlife.models.regression.model import RegressionModel
from jaxlife.models.regression.specification import LifeStress
from jaxlife.models.specification import CovariateSpecification
from jaxlife.numerics import marginal
from jaxlife.runtime.arrays import Array, Floats, Scalar
from jaxlife.runtime.compiling import cached_jit, with_static
from jaxlife.runtime.effort import Effort
from jaxlife.runtime.fingerprints import array_digest
from jaxlife.runtime.padding import pad, tight_bucket_size
from jaxlife.runtime.precision import run_kernel
from jaxlife.runtime.threads import core_count, run_all

# Of a new batch's cdf, as a share of it.
_TOLERATED = 1e-4
_DRAWS_AT_ONCE = 250
# With fewer degrees of freedom between batches, the measured coverage falls short.
_ENOUGH_DEGREES = 8


class BatchModel(LifetimeModel):
    """It holds the same regression with no effect, and adds the spread as a last parameter."""

    batches: Batches

    def __init__(
        self,
        kind: Callable[..., RegressionModel],
        specification: CovariateSpecification,
        fixed: Mapping[str, float] | None,
        data: Lifetimes,
    ) -> None:
        effect = specification.effect
        assert effect is not None
        self.specification, self.family, self.data = specification, specification.family, data
        self.batches = batches_in(data, effect)
        self.equations = specification.equations(data.covariates, data.count > 0)
        self.fixed = self.equations.checked(fixed)
        self.sites = self.equations.sites(self.fixed)
        others = {name: value for name, value in self.fixed.items() if name != effect.name}
        self._within = kind(specification, others, data)
        self.columns, self.ratio = self._within.columns, self._within.ratio

    @property
    def without_batches(self) -> RegressionModel:
        return self._within

    @property
    def coefficients(self) -> dict[str, tuple[str, ...]]:
        return self._within.coefficients

    @property
    def designs(self) -> dict[str, Design]:
        return self._within.designs

    @property
    def doubts(self) -> tuple[str, ...]:
        count, column = len(self.batches.levels), self.batches.effect.column
        if self.degrees_between >= _ENOUGH_DEGREES:
            return self._within.doubts
        return (
            *self._within.doubts,
            f"Only {count} values of {column} show how it varies, so a one-sided 95% confidence "
            "bound can cover less than 94%, and a credible bound rests on the spread's prior.",
        )

    @functools.cached_property
    def degrees_between(self) -> int:
        """The batches, less the coefficients that only their differences can show."""
        codes, counted = self.batches.codes, self.data.count > 0
        name = self.likelihood.moved[0]
        matrix = self._within.tables_of(np.flatnonzero(counted))[name].matrix
        first = np.unique(codes[counted], return_index=True)[1][codes[counted]]
        steady = (matrix == matrix[:, first]).all(axis=tuple(range(1, matrix.ndim)))
        free = [each not in self.fixed for each in self.coefficients[name]]
        return len(self.batches.levels) - int((steady & free).sum()) - bool(self.ratio)

    @property
    def effort(self) -> Effort:  # type: ignore[override]
        return Effort.TUNED

    def on_family(self, family: Family) -> Named:
        return self._within.on_family(family)

    def at_values(self, params: Params) -> LifeStress:
        return dataclasses.replace(
            self._within.at_values({}), params=params | self.fixed, _equations=self.equations
        )

    def explain(self, optimum: Optimum) -> FitError:
        size, name = len(self._within.sites), self.batches.effect.name
        if (
            len(optimum.travel) > size
            and optimum.travel[size] > np.abs(optimum.travel[:size]).max()
        ):
            return FitError(
                f"The {self.specification.__name__} likelihood has no maximum that can be found: "
                f"it keeps rising with {name}. Hold that with fixed={{...}}, or use "
                "jaxlife.posterior."
            )
        own = optimum._replace(params=optimum.params[:size], travel=optimum.travel[:size])
        return self._within.explain(own)

    # The likelihood.

    def _of_within(self, batches: Batches, rows: int) -> Partial:
        """From the regression's likelihood of so many rows to this model's."""
        effect, count = batches.effect, len(batches.levels)
        moved = self.ratios or Structure(self.family).leads
        size = 1 << max(count - 1, 15).bit_length() if count <= 256 else tight_bucket_size(count)
        held = self.fixed.get(effect.name)
        return with_static(
            _with_batches,
            (moved, effect.gamma),
            pad(batches.codes, rows, 0).astype(np.int32),
            pad(np.ones(count), size, 0.0),
            None if held is None else np.float64(np.sqrt(held) if effect.gamma else held),
        )

    @functools.cached_property
    def likelihood(self) -> BatchLikelihood:  # type: ignore[override]
        within = self._within.likelihood
        return self._of_within(self.batches, within.rows.length)(within)

    def template(self, example: Lifetimes) -> Template:
        within = self._within.template(example)
        of_within = self._of_within(batches_in(example, self.batches.effect), len(example))
        return Template(Partial(_of_rows, of_within, within.of_rows), self.predictor, within.modes)

    @functools.cached_property
    def geometry(self) -> Geometry:  # type: ignore[override]
        within, size = self._within.geometry, len(self._within.sites)
        if len(self.sites) == size:
            return within
        horizons = np.append(np.asarray(within.horizons), REACH)
        return within._replace(concave=False, horizons=horizons, spread=size)

    def height_at(self, values: Array) -> float:
        return float(self.log_likelihoods(values[:, None]).sum())

    def log_likelihoods(self, table: Array) -> Floats:
        """Of each batch, in rows, for the parameters in each column of a table."""
        return self._for_draws(_log_likelihoods, table)

    def _for_draws(self, kernel: Callable[..., Array], table: Array) -> Floats:
        size, count = 1 if table.shape[1] == 1 else _DRAWS_AT_ONCE, table.shape[1]
        places = np.arange(-(-count // size) * size).reshape(-1, size)
        likelihood = self.likelihood if count == 1 else self.likelihood.for_draws()
        of_draws = functools.partial(run_kernel, kernel, likelihood)
        found = run_all(lambda own: of_draws(table.T[own % count], own), [*places], core_count())
        return np.concatenate(found)[:count, : len(self.batches.levels)].T

    # Lives.

    @functools.cached_property
    def predictor(self) -> Predictor:  # type: ignore[override]
        return self.equations.predictor_of(self.fixed, self._within.centres)

    def contradictions_at(self, values: Sequence[float]) -> tuple[str, ...]:
        found = super().contradictions_at(values)
        if not (holds_users_code(self.family) and self.likelihood.has_several_peaks):
            return found
        predictor = self.equations.in_new_batch(self.predictor, self.fixed)
        if not (error := run_kernel(_error_of_rule, predictor, np.array(values))) > _TOLERATED:
            return found
        return (
            *found,
            f"In a new batch, the share that has failed is off by about {100 * error:.2g}% of "
            f"itself, and the hazard by more, since {self.family.__name__} fails steeply at "
            "several ages or levels off. Write it with Mixture, CompetingRisks or LimitedFailure.",
        )

    def typical_at(self, conditions: Covariates) -> Predictor:
        tables = self.equations.tables(conditions, conditions.shape)
        return self.equations.predictor_of(self.fixed, tables)

    def predictor_at(self, conditions: Covariates) -> Predictor:
        typical, column = self.typical_at(conditions), self.batches.effect.column
        if column not in conditions:
            return self.equations.in_new_batch(typical, self.fixed)
        labels, levels = _labels(conditions, column), self.batches.levels
        if (unknown := (codes := labels.recoded(levels).codes) == NO_LABEL).any():
            raise DataError(
                f"the data have no {column} {str(np.ravel(labels.texts())[np.argmax(unknown)])!r}; "
                f"they have {', '.join(levels[:30])}{', ...' * (len(levels) > 30)}. For a new one, "
                f"leave {column} out"
            )
        return _InNamedBatch(self, GivenEffect(typical, codes, len(self.sites)))

    def _typical_in(self, rows: NDArray[np.intp]) -> Predictor:
        return self.equations.predictor_of(self.fixed, self._within.tables_of(rows))

    def row_predictor(self, rows: NDArray[np.intp]) -> Predictor:
        return self.equations.in_new_batch(self._typical_in(rows), self.fixed)

    def given_effects(self, rows: NDArray[np.intp]) -> Predictor:
        return GivenEffect(self._typical_in(rows), self.batches.codes[rows], len(self.sites))

    def with_effects(self, parameters: Array, rng: np.random.Generator | None = None) -> Array:
        if rng is not None:
            return np.vstack([parameters, self._new_effects(parameters, rng)])
        if parameters.shape[1:] == (1,):
            return self.with_effects(parameters[:, 0])[:, None]
        if (key := array_digest(parameters)) not in self.memo:
            self.memo[key] = (
                self.modes(parameters)[0]
                if parameters.ndim == 1
                else self._for_draws(_drawn_effects, parameters)
            )
        return np.concatenate([parameters, self.memo[key]])

    def modes(self, values: Array) -> Floats:
        """Each batch's likeliest effect, and its standard deviation given these parameters."""
        return run_kernel(_modes, self.likelihood, values)[:, : len(self.batches.levels)]

    def _new_effects(self, table: Array, rng: np.random.Generator) -> Floats:
        effect, shape = self.batches.effect, (len(self.batches.levels), table.shape[1])
        spread = np.asarray(self.fixed.get(effect.name, table[-1]))
        if not effect.gamma:
            return spread * rng.standard_normal(shape)
        variance = np.maximum(spread, 1e-30)
        # A gamma of a small shape underflows, and this product of two variables does not.
        log_gamma = np.log(rng.gamma(1 / variance + 1, variance, shape))
        return log_gamma - variance * rng.standard_exponential(shape)

    def for_life(self, life: Predictor, values: Array) -> tuple[LifetimeModel, Predictor, Array]:
        named = [each for each in jax.tree.leaves(life) if isinstance(each, _InNamedBatch)]
        if not named:
            return self, life, values
        batches, size = sorted({int(each.life.places) for each in named}), len(self.sites)

        def opened(part: object) -> object:
            if not isinstance(part, _InNamedBatch):
                return part
            place = np.array(batches.index(int(part.life.places)), np.int32)
            return dataclasses.replace(part.life, places=place)

        if (key := tuple(batches)) not in self.memo:
            self.memo[key] = self._with_named(batches)
        effects = self.with_effects(values)[size:][batches]
        return self.memo[key], jax.tree.map(opened, life), np.append(values, effects)

    def _with_named(self, batches: list[int]) -> LifetimeModel:
        """The same model, with these batches' effects among its parameters."""
        model = copy.copy(self)
        column = self.batches.effect.column
        for cached in "memo", "compiled":
            vars(model).pop(cached, None)
        names = (f"{column}[{self.batches.levels[place]}]" for place in batches)
        model.sites = self.sites | dict.fromkeys(names, Site((), (-np.inf, np.inf)))
        named = NamedBatchLikelihood(self.likelihood, np.array(batches, np.int32))
        model.likelihood = named  # type: ignore[assignment]
        horizons = np.append(np.asarray(self.geometry.horizons), [TIME_HORIZON] * len(batches))
        model.geometry = self.geometry._replace(concave=False, horizons=horizons)
        model.predictor = GivenEffect(self.predictor, np.zeros((), np.int32), len(self.sites))
        model.has_units = model.can_be_simulated = False
        return model


@dataclasses.dataclass(frozen=True, eq=False)
class _InNamedBatch(Predictor):
    """It finds its batch's effect from the data, and so runs on the host alone."""

    model: BatchModel
    life: GivenEffect

    def params(self, parameters: Array) -> Params:
        return self.life.params(parameters)

    def __call__(self, parameters: Parameters) -> LifetimeDistribution:
        return self.life(self.model.with_effects(np.asarray(parameters, float)))


def _labels(covariates: Covariates, column: str) -> Labels:
    if column in covariates.stepped:
        raise DataError(f"{column!r} changes in steps, but a unit stays in one batch")
    values = covariates.stored[column]
    if isinstance(values, Labels):
        return values
    distinct, codes = np.unique(values, return_inverse=True)
    return Labels(codes.reshape(np.shape(values)), tuple(map(label_of, distinct.tolist())))


def batches_in(data: Lifetimes, effect: RandomEffect) -> Batches:
    """Those that have a unit."""
    require_columns([effect.column], data.covariates)
    assert data.covariates is not None
    labels = _labels(data.covariates, effect.column)
    if len(levels := labels.among(data.count > 0)) < 2:
        raise DataError(
            f"all units have the same {effect.column!r}, so nothing shows how batches vary; leave "
            "its effect out of the formula"
        )
    return Batches(effect, levels, np.maximum(labels.recoded(levels).codes, 0))


def _with_batches(
    moved: tuple[str, ...],
    gamma: bool,
    codes: Array,
    present: Array,
    held: Scalar,
    within: RegressionLikelihood,
) -> BatchLikelihood:
    kind = HazardSumLikelihood if suits(within, moved) else BatchLikelihood
    return kind(within, codes, present, held, moved, gamma)


def _of_rows(of_within: Partial, within: Partial, rows: Rows) -> BatchLikelihood:
    return of_within(within(rows))


@cached_jit(effort=Effort.LIGHT)
def _modes(likelihood: BatchLikelihood, values: Array) -> Array:
    vector = likelihood.vector(likelihood.locate(values))
    scores, curvatures = likelihood.modes(vector)
    return vector[-1] * jnp.stack([scores, 1 / jnp.sqrt(curvatures)])


@cached_jit(effort=Effort.TUNED)
def _log_likelihoods(likelihood: BatchLikelihood, draws: Array, places: Array) -> Array:
    def of_draw(values: Array) -> Array:
        return likelihood.grid(likelihood.vector(likelihood.locate(values))).log_integral

    return jax.lax.map(of_draw, draws)


@cached_jit()
def _error_of_rule(predictor: Predictor, values: Array) -> Array:
    return cast(NormalEffect, predictor(values)).error_of_rule()


@cached_jit(effort=Effort.TUNED)
def _drawn_effects(likelihood: BatchLikelihood, draws: Array, places: Array) -> Array:
    """A draw's place decides its random numbers, so a saved posterior has the same effects.

    They depend on the grid too, so no release may change that. Here padding counts as batches.
    """
    likelihood = dataclasses.replace(likelihood, present=jnp.ones_like(likelihood.present))

    def of_draw(given: tuple[Array, Array]) -> Array:
        vector = likelihood.vector(likelihood.locate(given[0]))
        key = jax.random.fold_in(jax.random.key(0, impl="threefry2x32"), given[1])
        uniforms = jax.random.uniform(key, (2, len(likelihood.present)))
        integrand = functools.partial(likelihood.log_integrand, vector)
        grid = likelihood.adapted(integrand, marginal.EXACT)
        return vector[-1] * marginal.drawn(integrand, grid, uniforms)

    return jax.lax.map(of_draw, (draws, places))
