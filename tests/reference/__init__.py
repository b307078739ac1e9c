"""Independent expected values: high-precision recomputations of the papers, and R's survreg.

Each block names its source and method.
"""

import functools
import json
from pathlib import Path

import numpy as np

import jaxlife as jl


@functools.cache
def load(name):
    return json.loads((Path(__file__).parent / f"{name}.json").read_text())


def lifetimes(columns):
    upper = [np.inf if value is None else value for value in columns["upper"]]
    return jl.Lifetimes(columns["lower"], upper, columns["count"])


def case(name):
    return lifetimes(load("cases")["cases"][name]["data"])


def smallest(dataset, failures):
    """A published complete sample, cut short as a Type II test."""
    values = np.sort(load("datasets")[dataset]["values"])
    return jl.Lifetimes.type_ii(values[:failures], n=len(values))
