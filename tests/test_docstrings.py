"""``help`` explains every argument and result, and shows an example."""

import builtins
import dataclasses
import doctest
import inspect
import re
from typing import NoReturn, get_overloads

import pytest

import jaxlife as jl
from jaxlife.readers.options import ReadOptions
from tests.public_callables import arguments_of, public_callables


def section(holder, heading):
    found = re.search(rf"(?ms)^{heading}:\n(.*?)(?:^\S|\Z)", inspect.getdoc(holder) or "")
    return found[1].rstrip() if found else ""


def explained(holder):
    return re.findall(r"(?m)^    \**(\w+): \S", section(holder, "Args"))


def public_holders():
    """With the classes that have no constructor of their own. The members of ``Status`` say all."""
    classes = [each for name in jl.__all__ if inspect.isclass(each := getattr(jl, name))]
    return {*dict(public_callables()), *classes} - {jl.Status}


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


def test_whatever_returns_something_says_what():
    assert not [
        holder.__qualname__
        for holder, function in public_callables()
        if (function.__annotations__["return"] in (None, "None", NoReturn, "NoReturn"))
        == bool(section(holder, "Returns"))
    ]


def test_each_public_docstring_has_a_whole_example_that_is_run():
    def is_whole(holder):
        examples = doctest.DocTestParser().get_examples(section(holder, "Examples"))
        sources = [each.source for each in examples]
        return (
            "import jaxlife as jl\n" in sources
            and any("jl." in source for source in sources)
            and not any(doctest.SKIP in each.options for each in examples)
        )

    assert not [holder.__qualname__ for holder in public_holders() if not is_whole(holder)]


def test_the_errors_that_are_listed_exist():
    listed = {
        name
        for holder in public_holders()
        for name in re.findall(r"(?m)^    (\S+) ", section(holder, "Raises"))
    }
    assert listed
    assert listed <= {f"{name}:" for name in (*jl.__all__, *dir(builtins)) if "Error" in name}


def test_posterior_shows_the_arguments_for_a_family():
    shown = inspect.signature(jl.posterior).parameters
    assert list(shown)[:5] == ["target", "data", "priors", "seed", "args"]
    for_a_family, _ = get_overloads(jl.posterior)
    assert set(arguments_of(for_a_family)) == set(shown) - {"args", "kwargs"}


def test_a_model_gets_its_arguments_whatever_they_are_called():
    def model(first, second, third, fourth, data, priors, fixed):
        raise LookupError(first, second, third, fourth, data, priors, fixed)

    with pytest.raises(LookupError) as caught:
        jl.posterior(model, *"abcd", data="e", priors="f", fixed="g", seed=1)
    assert caught.value.args == tuple("abcdefg")


@pytest.mark.parametrize(
    ("arguments", "named", "message"),
    [
        ((), {}, "needs its data"),
        ((jl.datasets.fans(), None, 0, 4), {}, "by keyword"),
        ((jl.datasets.fans(),), {"chain": 2}, "unexpected keyword argument 'chain'"),
    ],
)
def test_a_family_takes_no_other_arguments(arguments, named, message):
    with pytest.raises(TypeError, match=message):
        jl.posterior(jl.Weibull, *arguments, **named)
