"""The pickles of earlier releases open, and new ones hold nothing that is free to change."""

import ast
import copy
import gc
import io
import json
import pickle
import subprocess
import sys
from pathlib import Path
from types import ModuleType

import pytest

import jaxlife as jl
from jaxlife.pickling import old_pickles
from tests.saved.pickles import HERE, answer

ROOT, RELEASE = Path(__file__).parents[2], HERE / "0.2.0"
ENTRY_POINTS = {("jaxlife.pickling.reducers", "restored")}
NAMES = sorted(path.stem for path in RELEASE.glob("*.pickle"))
# Their methods compile kernels that few other tests use.
COSTLY = {
    *("own_fit", "regression_region", "stated_priors", "truncated"),
    *("study_by_posterior", "study_of_a_regression"),
}
every_kind = pytest.mark.parametrize("name", NAMES)


def content(name):
    return (RELEASE / f"{name}.pickle").read_bytes()


def answers(name):
    return json.loads((RELEASE / f"{name}.json").read_text())


def assert_same(found, released, place):
    """Text and structure exactly, and numbers as closely as limits are solved for."""
    if isinstance(released, dict):
        assert list(found) == list(released), place
        found, released = list(found.values()), list(released.values())
    if isinstance(released, list):
        for pair in zip(found, released, strict=True):
            assert_same(*pair, place)
    elif isinstance(released, float):
        assert found == pytest.approx(released, rel=1e-6, abs=0, nan_ok=True), place
    else:
        assert found == released, place


def assert_answers(result, name, calls=True):
    for question, released in answers(name).items():
        if calls or "(" not in question:
            assert_same(answer(result, question), released, question)


class Scanner(pickle.Unpickler):
    def __init__(self, content):
        super().__init__(io.BytesIO(content))
        self.named = set()

    def find_class(self, module, name):
        self.named.add((module, name))
        return super().find_class(module, name)


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.long] * (name in COSTLY)) for name in NAMES]
)
def test_a_released_pickle_gives_its_answers_and_so_does_a_new_one(name):
    old = pickle.loads(content(name))
    assert_answers(old, name)
    assert_answers(pickle.loads(pickle.dumps(old)), name)


@every_kind
def test_new_pickles_name_only_the_entry_points_and_copies_are_whole(name):
    old = pickle.loads(content(name))
    assert_answers(old, name, calls=False)
    scanner = Scanner(pickle.dumps(old))
    for other in scanner.load(), copy.copy(old), copy.deepcopy(old):
        assert type(other) is type(old)
        assert_answers(other, name, calls=False)
    assert {each for each in scanner.named if each[0].startswith("jaxlife")} <= ENTRY_POINTS
    assert not [each for each in scanner.named if each[0] in old_pickles._FOREIGN]


@every_kind
def test_the_unpickler_in_python_opens_them_too(name):
    """Joblib and dill are built on it."""
    assert type(pickle._loads(content(name))) is type(pickle.loads(content(name)))


def test_the_fixtures_hold_every_kind():
    from jaxlife.pickling.forms import FORMS

    kinds = {name for names in old_pickles._RESULTS.values() for name in names}
    stored = b"".join(path.read_bytes() for path in RELEASE.glob("*.pickle"))
    assert [name for name in kinds if name.encode() not in stored] == []
    assert kinds - {"_unpickled", "_Marked", "Call"} <= FORMS.keys()


def test_a_process_that_has_not_imported_jaxlife():
    code = (
        "import pickle, sys\n"
        "fit = pickle.load(open(sys.argv[1], 'rb'))\n"
        "print(fit.params['scale'], b'family_fit' in pickle.dumps(fit))"
    )
    command = [sys.executable, "-W", "error", "-c", code, RELEASE / "fit_with_limits.pickle"]
    shown = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True).stdout
    assert shown == f"{answers('fit_with_limits')['x.params']['scale']} False\n"


@pytest.mark.parametrize("change", ["removed", "reshaped"])
@pytest.mark.parametrize("name", ["fit_with_limits", "two_views", "region", "study"])
def test_inner_classes_are_free_to_change(monkeypatch, name, change):
    """Each keeps working where it has been imported, but is not at its path as it was."""

    class Reshaped(tuple):
        def __new__(cls, *, other):
            raise AssertionError

    scanner = Scanner(content(name))
    scanner.load()
    for path, inner in scanner.named:
        if path.startswith(old_pickles._INNER) and inner not in old_pickles._PATHS.get(path, ()):
            changed = (type(sys.modules[path]) if path in old_pickles._PATHS else ModuleType)(path)
            vars(changed).update(vars(sys.modules[path]), **{inner: Reshaped})
            if change == "removed":
                del vars(changed)[inner]
            monkeypatch.setitem(sys.modules, path, changed)
    result = pickle.loads(content(name))
    monkeypatch.undo()
    assert_answers(result, name, calls=False)


@pytest.mark.parametrize("loads", [pickle.loads, pickle._loads])
def test_a_pickle_that_is_cut_short_leaves_no_trace(loads):
    with pytest.raises((pickle.UnpicklingError, EOFError, IndexError)):
        loads(content("fit_with_limits")[:-2000])
    gc.collect()
    assert not old_pickles._unfinished
    assert type(ast) is ModuleType
    assert_answers(loads(content("fit")), "fit")


def test_a_later_format_is_refused():
    entry, (kind, version, values) = copy.dispatch_table[jl.Estimate](jl.Estimate(1, 0, 2, 0.9, ""))
    with pytest.raises(jl.DataError, match="upgrade"):
        entry(kind, version + 1, values)


def test_a_loaded_posterior_still_knows_that_it_lacks_its_priors():
    loaded = pickle.loads(pickle.dumps(jl.load(HERE / "posterior_v1.nc")))
    with pytest.raises(ValueError, match="only in words"):
        loaded.to_arviz(False, prior=True)
