"""Independent expected values: high-precision recomputations of the papers, and R's survreg.

Each block names its source and method.
"""

import functools
import json
from pathlib import Path

import numpy as np
import pytest

import jaxlife as jl


@functools.cache
def load(name):
    return json.loads((Path(__file__).parent / f"{name}.json").read_text())


def lifetimes(columns):
    upper = [np.inf if value is None else value for value in columns["upper"]]
    return jl.Lifetimes(columns["lower"], upper, columns["count"], columns.get("entry"))


def case(name):
    return lifetimes(load("cases")["cases"][name]["data"])


def awkward(name):
    return lifetimes(load("faults")[name])


def near_an_edge(name):
    columns = dict(load("edges")[name])
    columns["upper"] = [np.inf if value is None else value for value in columns["upper"]]
    for key, values in columns.get("covariates", {}).items():
        if isinstance(values, dict):
            steps = jl.StepStress(values["starts"], values["values"])
            columns["covariates"] = columns["covariates"] | {key: steps}
    return jl.Lifetimes(**columns)


def smallest(dataset, failures):
    """A published complete sample, cut short as a Type II test."""
    values = np.sort(load("datasets")[dataset]["values"])
    return jl.Lifetimes.type_ii(values[:failures], n=len(values))


@functools.cache
def _beside_checkout():
    """Some data sets may not be copied into the project, so they and their cases lie outside."""
    path = Path(__file__).parents[3] / "shared" / "reference" / "models.json"
    if not path.exists():
        pytest.skip("the data sets that may not be copied are not beside the checkout")
    found = json.loads(path.read_text())
    return found | {"cases": {each["name"]: each for each in found["cases"]}}


def _of_models(part, name):
    return load("models")[part].get(name) or _beside_checkout()[part][name]


def model_case(name):
    return _of_models("cases", name)


def model_columns(name):
    return dict(_of_models("datasets", name)["columns"])


def model_data(name, **matching):
    """The rows that match, with every further column as a covariate."""
    columns = model_columns(name)
    for bound in {"upper", "cutoff"} & columns.keys():
        columns[bound] = [np.inf if value is None else value for value in columns[bound]]
    roles = "lower", "upper", "count", "entry", "cutoff", "mode"
    arguments = {role: columns.pop(role) for role in roles if role in columns}
    data = jl.Lifetimes(**arguments, covariates=columns)
    for column, value in matching.items():
        data = data[np.array(columns[column]) == value]
    return data


def effects_case(name):
    """A case of ``effects.json``, and its data."""
    known = load("effects")
    columns = dict(known["datasets"][known["cases"][name]["dataset"]])
    upper = [np.inf if each is None else each for each in columns.pop("upper")]
    rows = columns.pop("lower"), upper, columns.pop("count"), columns.pop("entry", None)
    return known["cases"][name], jl.Lifetimes(*rows, covariates=columns)


def assert_meets(fit, expected, errors="std_errors", **renamed):
    """At that file's tolerances. ``renamed`` gives our names for its own."""
    renamed = {"shape": "concentration", "sigma": "scale"} | renamed
    assert len(fit.params) == len(expected["params"])
    assert abs(fit.log_likelihood - expected["log_likelihood"]) < 1e-5
    for name, value in expected["params"].items():
        ours, error = renamed.get(name, name), expected[errors][name]
        assert abs(fit.params[ours] - value) < 1e-3 * error, name
        assert abs(fit.std_errors[ours] / error - 1) < 1e-3, name
