"""Open the pickles of version 0.2.0, which name classes by their paths and hold inner objects.

A result's class is served at its old path. While pickle fills in a result that held inner objects,
it is given ``_Inner`` for each of their classes, whatever is at that path now. The result is then
built anew from its values. This is imported with ``jaxlife``, so it must not import JAX.
"""

import functools
import sys
import threading
import weakref
from collections.abc import Callable, Sequence
from importlib.machinery import ModuleSpec
from types import FrameType, ModuleType
from typing import TYPE_CHECKING, Any, Self

if TYPE_CHECKING:
    from importlib.abc import Loader

#: The results at each old path. The families, the plans, the data and the errors have not moved.
_RESULTS = {
    "bayes.bulk.front_door": ["Posteriors"],
    "bayes.comparison": ["Comparison", "Row"],
    "bayes.diagnostics": ["Diagnostics"],
    "bayes.family_posterior": ["Posterior"],
    "bayes.posterior_life": ["PosteriorView"],
    "bayes.prediction": ["PredictiveCheck"],
    "bayes.program_posterior": ["_unpickled"],
    "bayes.propriety": ["ImproperPosteriorError"],
    "inference.bias": ["BiasCorrection"],
    "inference.family_fit": ["Fit"],
    "inference.fitted_life": ["FitView"],
    "inference.forecasts": ["Returns"],
    "inference.goodness": ["GoodnessOfFit"],
    "inference.groups": ["Groups"],
    "inference.likelihood_ratio": ["LikelihoodRatioTest"],
    "inference.program_fit": ["_unpickled"],
    "inference.rank_regression": ["RankRegression"],
    "inference.selection": ["Candidate", "Ranking"],
    "inference.surface": ["Profile", "Region"],
    "inference.weibayes": ["Weibayes"],
    "limits.estimate": ["Estimate"],
    "models.call": ["Call"],
    "models.laplace": ["_Marked"],
    "models.regression.specification": ["LifeStress", "Regression"],
    "models.status": ["Status"],
    "planning.best_stresses": ["BestStresses"],
    "planning.demonstration": ["Demonstration"],
    "planning.precision": ["Precision"],
    "planning.studies": [],
    "planning.studies.comparison": ["EstimatorComparison", "Score"],
    "planning.studies.coverage": ["Coverage"],
    "planning.studies.result": ["Study"],
    "simulation.batch": ["Fits"],
    "tables": ["Table"],
}
_PATHS = {f"jaxlife.{path}": names for path, names in _RESULTS.items()}
_INNER = (
    *(f"jaxlife.{name}" for name in ("bayes", "data.rows", "estimation", "formulas", "inference")),
    *(f"jaxlife.{name}" for name in ("limits", "models", "numerics", "planning", "simulation")),
)
# A formula's syntax tree and a study's key, which other releases of Python and JAX hold otherwise.
_FOREIGN = "ast", "jax._src.prng", "jax._src.random.prng", "jax._src.random.threefry2x32"

State = dict[str, Any]


class _InnerType(type):
    def __getattr__(cls, name: str) -> type:
        # Members of enums, and methods, are pickled as attributes.
        if name.startswith("__"):
            raise AttributeError(name)
        return cls


class _Inner(metaclass=_InnerType):
    """Stands in for any inner class or function, and keeps what pickle gives it."""

    args: tuple[Any, ...]
    state: State

    def __new__(cls, *args: object) -> Self:
        inner = super().__new__(cls)
        inner.args = args
        return inner

    def __setstate__(self, state: State) -> None:
        self.state = state

    def __getattr__(self, name: str) -> type:
        if name in ("args", "state"):
            raise AttributeError(name)
        return getattr(type(self), name)


def _restored(kind: str, values: State) -> object:
    from jaxlife.pickling.reducers import restored

    return restored(kind, 1, values)


def _taken(state: State, names: str) -> State:
    return {name.lstrip("_"): state[name] for name in names.split() if name in state}


def _fit(state: State) -> State:
    values = _taken(state, "family data params fixed covariance log_likelihood notes")
    return values | {"corner": state["_cornered"], "information": state["information_kind"]}


def _view(whole: str, state: State) -> State:
    return {"of": state[whole], **_taken(state["outlook"].state, "conditions kept")}


def _region(state: State) -> State:
    maximum = state["_maximum"].state
    model = maximum["model"].state
    fit = _taken(maximum, "covariance log_likelihood corner") | _taken(model, "data fixed")
    params = {name: float(value) for name, value in maximum["params"].items()}
    fit |= {"family": model["specification"], "params": params}
    return _taken(state, "names level boundary") | {"fit": _restored("Fit", fit)}


def _life_stress(state: State) -> State:
    designs = state["_equations"] and state["_equations"].state["designs"]
    levels = designs and {name: design.state["levels"] for name, design in designs.items()}
    return _taken(state, "regression params") | {"levels": levels}


def _study(state: State) -> State:
    values = _taken(state, "distribution plan truth status _table _use _by redone")
    values["lives"] = {name: share for name, (_, share) in state["_lives"].items()}
    if state["_setting"] is None:
        return values
    key, _, _, family, fixed, _, schedule, _, _, priors = state["_setting"].args
    tests = {"family": family, "fixed": fixed, "priors": priors, "schedule": schedule.state}
    return values | tests | {"key": key.state["_base_array"]}


#: The results that held inner objects, with the way from each one's state to its form's values.
_REBUILT: dict[str, Callable[[State], State]] = {
    "Fit": _fit,
    "FitView": functools.partial(_view, "fit"),
    "LifeStress": _life_stress,
    "Posterior": lambda state: _taken(
        state, "family data fixed priors draws _statistics _prior_led _stated"
    ),
    "PosteriorView": functools.partial(_view, "posterior"),
    "Region": _region,
    "Regression": lambda state: _taken(state, "family formula formulas"),
    "Study": _study,
}


def _model_result(kind: str, outline: State, call: _Inner | None, numbers: State) -> object:
    return _restored(kind, {"outline": outline, "call": call and call.args, "numbers": numbers})


def _moved(path: str, name: str) -> object:
    """What has taken the place of a name that is no longer at its path."""
    from jaxlife.pickling.reducers import FORMS

    if name == "_unpickled":
        return functools.partial(_model_result, "ModelFit" if "fit" in path else "ModelPosterior")
    return _Inner if name == "Call" else FORMS["integrate_out" if name == "_Marked" else name].cls


#: For each result that is being filled in, the thread and the place at which pickle was called.
_unfinished: dict[int, tuple[int, tuple[object, ...]]] = {}
_lock = threading.RLock()


def _place(frame: FrameType) -> tuple[object, ...]:
    return id(frame), frame.f_code, frame.f_lasti


def _places() -> list[tuple[object, ...]]:
    return [at for thread, at in [*_unfinished.values()] if thread == threading.get_ident()]


def _is_unpickler(frame: FrameType) -> bool:
    """The unpickler in C has no frame of its own. Joblib and dill use the one in Python."""
    places = _places()
    in_python = frame.f_code.co_name in ("find_class", "_getattribute")
    return bool(places) and (in_python or _place(frame) in places)


class _OldModule(ModuleType):
    """A module as pickle must see it. To all other code it is what it is now."""

    def __getattribute__(self, name: str) -> object:
        members = super().__getattribute__("__dict__")
        path = members["__name__"]
        if name in _PATHS.get(path, ()):
            found = members.get(name) or _moved(path, name)
            if name in _REBUILT:
                _rebuild_when_unpickled(found, name)
            return found
        if _unfinished and not name.startswith("__") and _is_unpickler(sys._getframe(1)):
            return _Inner
        return super().__getattribute__(name)


def _begin(result: object, frame: FrameType) -> None:
    import jaxlife.pickling.reducers  # noqa: F401  (so that nothing is imported half-way)

    with _lock:
        _unfinished[id(result)] = threading.get_ident(), _place(frame)
        for path in _FOREIGN:
            sys.modules.setdefault(path, _OldModule(path))
        for path, module in [*sys.modules.items()]:
            if (path.startswith(_INNER) or path in _FOREIGN) and type(module) is ModuleType:
                module.__class__ = _OldModule
    # A damaged pickle never finishes its result.
    weakref.finalize(result, _finish, id(result))


def _finish(key: int) -> None:
    """Other libraries' modules are left as they were found."""
    with _lock:
        if _unfinished.pop(key, None) and not _unfinished:
            for path in _FOREIGN:
                if sys.modules[path].__spec__ is None:
                    del sys.modules[path]
                else:
                    sys.modules[path].__class__ = ModuleType


@functools.cache
def _rebuild_when_unpickled(cls: Any, kind: str) -> None:
    """Only an old pickle makes one of these with no arguments and then sets its state."""

    @functools.wraps(cls.__init__, assigned=())
    def new(own: type, /, *args: object, **named: object) -> object:
        result: object = object.__new__(own)
        if not args and not named:
            _begin(result, sys._getframe(1))
        return result

    def set_state(result: object, state: State) -> None:
        _finish(id(result))
        vars(result).update(vars(_restored(kind, _REBUILT[kind](state))))

    cls.__new__, cls.__setstate__ = staticmethod(new), set_state


class _Loader:
    """Makes an ``_OldModule`` of a module, which is empty if there is none at that path now."""

    def __init__(self, real: "Loader | None") -> None:
        self.real = real

    def __getattr__(self, name: str) -> object:
        return getattr(vars(self).get("real"), name)

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        return _OldModule(spec.name)

    def exec_module(self, module: Any) -> None:
        if self.real is not None:
            module.__loader__ = module.__spec__.loader = self.real
            self.real.exec_module(module)


class _Finder:
    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name not in _PATHS and not (name.startswith(_INNER) and _places()):
            return None
        others = (each for each in sys.meta_path if each is not self)
        specs = (each.find_spec(name, path, target) for each in others)
        spec = next(filter(None, specs), None) or ModuleSpec(name, None, is_package=True)
        spec.loader = _Loader(spec.loader)  # type: ignore[assignment]
        return spec


def serve_old_paths() -> None:
    """Pickle imports ``jaxlife`` before any module in it, so that is early enough."""
    sys.meta_path.insert(0, _Finder())
