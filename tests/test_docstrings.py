"""``help`` explains every argument."""

import dataclasses
import inspect
import re

import jaxlife as jl
from jaxlife.readers.options import ReadOptions
from tests.public_callables import arguments_of, public_callables


def explained(holder):
    section = re.search(r"(?ms)^Args:\n(.*?)(?:^\S|\Z)", inspect.getdoc(holder) or "")
    return re.findall(r"(?m)^    \**(\w+): \S", section[1]) if section else []


def test_each_public_docstring_explains_its_arguments_in_order():
    found = public_callables()
    assert len(found) > 200
    assert not [
        holder.__qualname__
        for holder, function in found
        if explained(holder) != arguments_of(function)
    ]


def test_read_has_each_option_with_its_default():
    _, *options = inspect.signature(jl.read).parameters.values()
    assert {each.name: each.default for each in options} == dataclasses.asdict(ReadOptions())
