"""A program written against a release keeps working: the interface may grow, and that is all."""

import json
import pickle
import re
from pathlib import Path

import pytest

import jaxlife as jl
from tests.released import survey

pytestmark = pytest.mark.parametrize(
    "release",
    [
        pytest.param(json.loads(path.read_text()), id=path.stem)
        for path in sorted(Path(__file__).parent.glob("*.json"))
    ],
)


def assert_accepts(now, released, name):
    """Every call that was valid is valid, and means the same."""
    if released is None:
        return
    positional = [each for each in released if each[1].startswith("POSITIONAL")]
    assert now[: len(positional)] == positional, name
    assert all(each in now for each in released), name
    assert all(each[2] is not None for each in now if each not in released), name


def test_names_and_arguments(release):
    now = survey.names()
    # ``read`` now names each of the options that it took as ``**options``.
    assert set(release["read options"]) <= {name for name, *_ in now["read"]}
    now["read"] += [each for each in release["names"]["read"] if each[1] == "VAR_KEYWORD"]
    for name, arguments in release["names"].items():
        assert_accepts(now[name], arguments, name)
    assert {name: jl.Status[name].value for name in release["statuses"]} == release["statuses"]
    assert set(release["read options"]) <= set(survey.read_options())


@pytest.mark.long
def test_members_of_results(release):
    for kind, released in release["results"].items():
        now = survey.members(survey.results()[kind])
        assert now["fields"] == released["fields"], kind
        for name, arguments in released["members"].items():
            assert name in now["members"], f"{kind}.{name}"
            assert_accepts(now["members"][name], arguments, f"{kind}.{name}")


@pytest.mark.long
def test_fresh_results_pickle_by_one_entry_point(release):
    for kind in release["results"]:
        paths = re.findall(rb"cjaxlife\S*", pickle.dumps(survey.results()[kind], protocol=2))
        assert set(paths) == {b"cjaxlife.pickling.reducers"}, kind


def test_flags(release):
    now = survey.flags()
    for command, flags in release["flags"].items():
        for flag, released in flags.items():
            found = now[command][flag]
            assert (found["values"], found["default"]) == (released["values"], released["default"])
            assert not found["choices"] or set(released["choices"]) <= set(found["choices"]), flag


@pytest.mark.long
def test_json_keys(release):
    now = survey.json_keys()
    for command, keys in release["json"].items():
        assert set(keys) <= set(now[command]), command
