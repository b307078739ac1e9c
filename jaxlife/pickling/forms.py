"""Each kind of result as named plain values, and the way back from those.

The kinds and the names of their values are a saved format. A class may move, but one that is
renamed or reshaped needs a ``Form`` here that still takes the old values.
"""

import dataclasses
import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeAlias

import jax
import numpy as np

import jaxlife._public  # noqa: F401  (it defines every family and plan)
from jaxlife.bayes.bulk.posterior_many import Posteriors
from jaxlife.bayes.comparison import Comparison, Row
from jaxlife.bayes.diagnostics import Diagnostics
from jaxlife.bayes.family_posterior import Posterior
from jaxlife.bayes.posterior_life import PosteriorView
from jaxlife.bayes.prediction import PredictiveCheck
from jaxlife.bayes.priors.propriety import ImproperPosteriorError
from jaxlife.bayes.program_posterior import ModelPosterior
from jaxlife.data.covariates import Covariates
from jaxlife.data.labels import Labels
from jaxlife.data.lifetimes import Kind, Lifetimes
from jaxlife.data.step_stress import StepStress
from jaxlife.datasets import AcceleratedTest
from jaxlife.display.tables import Table
from jaxlife.distributions.base import Family
from jaxlife.distributions.composite import CompositeType
from jaxlife.distributions.hazard_shape import HazardShape
from jaxlife.distributions.interface import Structure
from jaxlife.distributions.kept_code import KeptCode
from jaxlife.distributions.knotted import KnottedType
from jaxlife.distributions.recorded import original, restored, sample_of, stand_in_type
from jaxlife.distributions.stable_pytree import StablePytree
from jaxlife.errors import AccuracyWarning, DataError, FitError, NoMaximumError
from jaxlife.formulas.design import Design
from jaxlife.inference.bias import BiasCorrection
from jaxlife.inference.family_fit import Fit
from jaxlife.inference.fitted_life import FitView
from jaxlife.inference.forecasts import Returns
from jaxlife.inference.goodness import GoodnessOfFit
from jaxlife.inference.groups import Groups
from jaxlife.inference.likelihood_ratio import LikelihoodRatioTest
from jaxlife.inference.nonparametric import Nonparametric
from jaxlife.inference.program_fit import ModelFit
from jaxlife.inference.rank_regression import RankRegression
from jaxlife.inference.selection import Candidate, Ranking
from jaxlife.inference.surface import Profile, Region
from jaxlife.inference.weibayes import Weibayes
from jaxlife.information.expected import NoCovarianceError
from jaxlife.limits.estimate import Estimate
from jaxlife.models.choice import MODELS
from jaxlife.models.numpyro.call import Call
from jaxlife.models.numpyro.integrated import integrate_out
from jaxlife.models.quantities import Quantile
from jaxlife.models.regression.equations import Equations
from jaxlife.models.regression.specification import LifeStress, Regression
from jaxlife.models.specification import CovariateSpecification, from_settings, settings_of
from jaxlife.models.status import Status
from jaxlife.papers.kang import PointEstimate
from jaxlife.papers.maghsoodloo import VarianceConstants
from jaxlife.papers.watkins_and_john import WatkinsJohn
from jaxlife.planning.best_stresses import BestStresses
from jaxlife.planning.demonstration import Demonstration
from jaxlife.planning.precision import Precision
from jaxlife.planning.uncertain import UncertainPrecision
from jaxlife.plans.base import Plan
from jaxlife.runtime.arrays import Floats
from jaxlife.runtime.keys import as_key
from jaxlife.simulation.batch import Fits
from jaxlife.simulation.sharding import Schedule
from jaxlife.storage.saved_family import own_log_likelihood, require_same_code
from jaxlife.storage.saved_program import rejoined
from jaxlife.studies.comparison import EstimatorComparison
from jaxlife.studies.coverage import Coverage
from jaxlife.studies.designs import DesignComparison
from jaxlife.studies.result import Study
from jaxlife.studies.score import Score
from jaxlife.studies.simulated import Simulated

#: Numbers, text, arrays, a user's own objects, and other things that have a form.
Values: TypeAlias = dict[str, Any]


class Form(NamedTuple):
    """How one class is taken apart, and put together from those values as keywords."""

    cls: type
    values: Callable[[Any], Values]
    build: Callable[..., object]


def family_name(family: object) -> object:
    """A built-in family's name, so that its path is not stored. Anything else as it is."""
    form = FORMS.get(family.__name__) if isinstance(family, type) else None
    return form.cls.__name__ if form and form.cls is family else family


def named_family(name: object) -> object:
    """The inverse of ``family_name``."""
    return FORMS[name].cls if isinstance(name, str) else name


def _by_fields(cls: type, **renamed: str) -> Form:
    """A dataclass's fields without their underscores, and so none of what it has cached."""
    keys = {f.name: renamed.get(f.name, f.name.lstrip("_")) for f in dataclasses.fields(cls)}
    # Code is not kept, but recorded again.
    keys.pop("_recorded", None)
    names = {key: name for name, key in keys.items()}
    return Form(
        cls,
        lambda result: {key: getattr(result, name) for name, key in keys.items()},
        lambda **values: cls(**{names[key]: value for key, value in values.items()}),
    )


def _by_attributes(cls: type) -> Form:
    """With no constructor, whose checks would fail on what JAX's transformations make."""

    def build(**attributes: object) -> object:
        made: object = object.__new__(cls)
        getattr(made, "__setstate__", vars(made).update)(attributes)
        return made

    return Form(cls, lambda made: dict(vars(made)), build)


def _error(cls: type[Exception]) -> Form:
    def build(args: tuple[object, ...], **attributes: object) -> Exception:
        error = cls(*args)
        vars(error).update(attributes)
        return error

    return Form(cls, lambda error: {"args": error.args, **vars(error)}, build)


def _built_in(base: type[object]) -> Iterator[type]:
    """A user's classes pickle in their own way, and a composite's as what it is made of."""
    for cls in base.__subclasses__():
        if cls.__module__.startswith("jaxlife.") and not isinstance(
            cls, CompositeType | KnottedType
        ):
            yield cls
            yield from _built_in(cls)


def _data_values(data: Lifetimes) -> Values:
    names = "lower", "upper", "count", "entry", "cutoff", "weight", "covariates", "plan"
    others = {"mode": data.causes, "kinds": int(data.kinds)}
    return {name: getattr(data, name) for name in names} | others


def _data(kinds: int, mode: Labels | None, plan: Plan | None, **columns: object) -> Lifetimes:
    return Lifetimes.unchecked(Kind(kinds), causes=mode, **columns).following(plan)


def _steps(starts: Floats, values: Floats) -> StepStress:
    by_step = [tuple(np.moveaxis(table, -1, 0)) for table in (starts, values)]
    return StepStress.tree_unflatten(None, by_step)


def _composite_values(family: Family) -> Values:
    recipe = Structure(family).recipe
    assert recipe is not None
    parts = {part.label: family_name(part.family) for part in recipe.parts}
    return {"family": recipe.kind, "parts": parts, "recorded": recipe.recorded}


def _composite(family: Family, parts: dict[str, object], recorded: bool) -> Family:
    families = {label: named_family(part) for label, part in parts.items()}
    return family.of(**families) if recorded else family.of(*families.values())


def _specification(cls: type[CovariateSpecification]) -> Form:
    return Form(
        cls,
        lambda given: {"family": given.family, **settings_of(given)},
        lambda family, **settings: from_settings(cls, family, settings),
    )


def _life_stress_values(given: LifeStress) -> Values:
    values = _by_fields(LifeStress).values(given)
    if known := values.pop("equations"):
        values["regression"] = given.regression.with_family(known.family)
    designs = known.designs if known else {}
    compared = {name: each.compared for name, each in designs.items() if each.compared}
    levels = known and {name: each.levels for name, each in designs.items()}
    return values | {"levels": levels} | ({"compared": compared} if compared else {})


def _life_stress(
    regression: Regression,
    params: Values,
    levels: dict[str, dict[int, tuple[str, ...]]] | None,
    compared: dict[str, dict[str, tuple[str, ...]]] | None = None,
) -> LifeStress:
    if levels is None:
        return LifeStress(regression, params)
    parsed = vars(regression)["_parsed"]
    designs = {
        name: Design(each, levels[name], (compared or {}).get(name, {}))
        for name, each in parsed.items()
    }
    return LifeStress(regression, params, Equations(regression.family, designs, regression.effect))


def _stand_in_values(stand_in: Family) -> Values:
    return {"family": original(stand_in), "sample": sample_of(stand_in)}


_FIT = _by_fields(Fit, _cornered="corner", information_kind="information")


def _fit(**values: object) -> object:
    fit = _FIT.build(**values)
    require_same_code(vars(fit), vars(fit)["params"], vars(fit)["log_likelihood"])
    return fit


def _posterior_values(posterior: Posterior) -> Values:
    values = _by_fields(Posterior).values(posterior)
    if values["stated"] is None:
        del values["stated"]
    if (height := own_log_likelihood(vars(posterior), posterior.draws)) is not None:
        values["first_log_likelihood"] = height
    return values


def _posterior(first_log_likelihood: float | None = None, **values: object) -> object:
    """``stated`` is absent where the priors are known only in words. ``None`` is the defaults."""
    if "stated" in values:
        values["stated"] = values["stated"] or {}
    posterior = _by_fields(Posterior).build(**values)
    require_same_code(vars(posterior), vars(posterior)["draws"], first_log_likelihood)
    return posterior


def _view_values(whole: Fit | Posterior, view: FitView | PosteriorView) -> Values:
    values = {"of": whole, "conditions": view.scenario.conditions, "kept": view.scenario.kept}
    return values | ({"typical": True} if view.scenario.typical else {})


def _view(
    of: Fit | Posterior,
    conditions: Covariates | None,
    kept: tuple[int, ...] | None,
    typical: bool = False,
) -> object:
    """``kept`` has the places of the modes that count, unless all do."""
    view = of if conditions is None else of.at(conditions)
    view = view.typical() if typical else view
    if kept is None:
        return view
    labels = of.scenario.labels
    if len(kept) == 1:
        return view.mode(labels[kept[0]])
    return view.without(*(label for place, label in enumerate(labels) if place not in kept))


def _model_result(
    cls: type[ModelFit] | type[ModelPosterior],
    outline: Values,
    call: tuple[Any, ...] | None,
    numbers: Values,
) -> ModelFit | ModelPosterior:
    return cls.restored(rejoined(outline, None if call is None else Call(*call)), numbers)


def _study_values(study: Study) -> Values:
    values = _by_fields(Study).values(study)
    tests: Simulated | None = values.pop("setting")
    values["lives"] = {name: share for name, (_, share) in values["lives"].items()}
    if tests is None:
        return values
    # A key's class is private to JAX, and has moved between its releases.
    return values | {
        "key": np.asarray(jax.random.key_data(tests.key)),
        "family": tests.family,
        "fixed": tests.fixed,
        "priors": tests.priors,
        "schedule": _by_fields(Schedule).values(tests.schedule),
    }


def _study(lives: dict[str, float], **values: Any) -> object:
    tests = None
    if "key" in values:
        tests = Simulated(
            key=as_key(values.pop("key")),
            schedule=Schedule(**values.pop("schedule")),
            estimates={},
            **{name: values.pop(name) for name in ("family", "fixed", "priors")},
            **{name: values[name] for name in ("distribution", "plan", "truth", "use")},
        )
    asked = {name: (Quantile(), share) for name, share in lives.items()}
    return _by_fields(Study).build(setting=tests, lives=asked, **values)


def _attributes(*names: str) -> Callable[[object], Values]:
    return lambda result: {name: getattr(result, name) for name in names}


_NAMED_TUPLES = (
    AcceleratedTest,
    BestStresses,
    BiasCorrection,
    Candidate,
    Coverage,
    Estimate,
    GoodnessOfFit,
    HazardShape,
    LikelihoodRatioTest,
    PointEstimate,
    Precision,
    PredictiveCheck,
    Profile,
    RankRegression,
    Row,
    Score,
    VarianceConstants,
    WatkinsJohn,
)
_DATACLASSES = (
    Comparison,
    Demonstration,
    DesignComparison,
    Diagnostics,
    EstimatorComparison,
    Fits,
    Groups,
    Labels,
    Nonparametric,
    Posteriors,
    Ranking,
    Region,
    Returns,
    UncertainPrecision,
    Weibayes,
)
_ERRORS = (
    AccuracyWarning,
    DataError,
    FitError,
    ImproperPosteriorError,
    NoCovarianceError,
    NoMaximumError,
)
_FORMS = (
    *(Form(cls, cls._asdict, cls) for cls in _NAMED_TUPLES),
    *map(_by_fields, _DATACLASSES),
    *map(_error, _ERRORS),
    *map(_by_attributes, _built_in(StablePytree)),
    *(_by_attributes(cls)._replace(values=Plan.__getstate__) for cls in _built_in(Plan)),
    Form(Status, _attributes("value"), Status),
    Form(Table, _attributes("heading", "columns", "rows", "notes"), Table),
    Form(Lifetimes, _data_values, _data),
    Form(Covariates, lambda table: {"columns": table.stored}, Covariates),
    Form(StepStress, _attributes("starts", "values"), _steps),
    *map(_specification, MODELS),
    Form(LifeStress, _life_stress_values, _life_stress),
    _FIT._replace(build=_fit),
    Form(FitView, lambda view: _view_values(view.fit, view), _view),
    Form(Posterior, _posterior_values, _posterior),
    Form(PosteriorView, lambda view: _view_values(view.posterior, view), _view),
    Form(ModelFit, ModelFit.pickled, functools.partial(_model_result, ModelFit)),
    Form(ModelPosterior, ModelPosterior.pickled, functools.partial(_model_result, ModelPosterior)),
    Form(Study, _study_values, _study),
)
#: By kind.
FORMS = {form.cls.__name__: form for form in _FORMS} | {
    "composite": Form(CompositeType, _composite_values, _composite),
    "knotted": Form(
        KnottedType,
        lambda family: dict(zip(("family", "knots"), family.fingerprint, strict=True)),
        lambda family, knots: family.of(knots),
    ),
    "stand_in": Form(stand_in_type(StablePytree), _stand_in_values, restored),
    "kept_code": Form(
        KeptCode,
        lambda kept: _stand_in_values(kept.stand_in),
        lambda family, sample: KeptCode(restored(family, sample)),
    ),
    "integrate_out": Form(
        type(integrate_out(print, "")),
        _attributes("model", "sites"),
        lambda model, sites: integrate_out(model, *sites),
    ),
}
