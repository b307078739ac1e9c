"""Every function, constructor and method that ``docs/reference.md`` makes public."""

import inspect
import re
from pathlib import Path

import jaxlife as jl
from jaxlife.pickling.forms import FORMS

_REFERENCE = Path(__file__).parents[1] / "docs" / "reference.md"
# Results that users never construct, and a name that only exported classes have in public.
_NOT_CONSTRUCTED, _ONLY_IF_EXPORTED = (jl.Fit, jl.Posterior), ("of", "effects")


def _is_ours(function):
    return inspect.isfunction(function) and function.__module__.startswith("jaxlife")


def public_callables():
    """Pairs of the object that holds the docstring, and the function that has the arguments."""
    listed = set(re.findall(r"`(?:\w+\.|\.)?(\w+)", _REFERENCE.read_text(encoding="utf-8")))
    modules = jl, jl.plots, jl.papers, jl.datasets
    exported = [getattr(module, name) for module in modules for name in module.__all__]
    found = {each: inspect.unwrap(each) for each in exported if _is_ours(each)}
    classes = [each for each in exported if inspect.isclass(each)]
    found |= {
        each: each.__init__
        for each in classes
        if _is_ours(each.__init__) and each not in _NOT_CONSTRUCTED
    }
    results = [
        form.cls
        for form in FORMS.values()
        if not form.cls.__module__.startswith(("jaxlife.distributions", "jaxlife.models.numpyro"))
    ]
    for kind in [*classes, *results]:
        for name in listed - set(() if kind in classes else _ONLY_IF_EXPORTED):
            member = inspect.getattr_static(kind, name, None)
            if _is_ours(member := getattr(member, "__func__", member)):
                found[member] = inspect.unwrap(member)
    inner = "Covariates.rows", "Estimate.of", "FittedLife.estimate", "PosteriorLife.estimate"
    return [pair for pair in found.items() if pair[0].__qualname__ not in inner]


def arguments_of(function):
    return [name for name in inspect.signature(function).parameters if name not in ("self", "cls")]
