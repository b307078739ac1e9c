"""From what was typed to families, distributions and plans, and from results to JSON."""

import argparse
import json
import math
import re
from typing import TypeVar

import numpy as np
import numpyro.distributions

from jaxlife.bayes.priors.stated import Priors
from jaxlife.cli.parser import parameter_named
from jaxlife.distributions import FAMILIES
from jaxlife.distributions.base import Family, LifetimeDistribution
from jaxlife.distributions.checks import require_names
from jaxlife.distributions.interface import Structure
from jaxlife.plans.base import Plan
from jaxlife.plans.hybrid import Hybrid
from jaxlife.plans.inspection import Inspection
from jaxlife.plans.progressive import Progressive
from jaxlife.plans.type_i import TypeI
from jaxlife.plans.type_ii import Complete, TypeII

_Value = TypeVar("_Value")
_PRIORS = {
    name.lower(): getattr(numpyro.distributions, name)
    for name in ("Normal", "LogNormal", "Gamma", "Uniform", "HalfNormal", "Exponential")
}


def family_named(name: str) -> Family:
    """A family by its name in any case, with or without hyphens."""
    for family in FAMILIES:
        if family.__name__.lower() == re.sub(r"[-_ ]", "", name).lower():
            return family
    raise ValueError(
        f"unknown family {name!r}; choose from {', '.join(f.__name__ for f in FAMILIES)}"
    )


def assigned(pairs: list[tuple[str, _Value]]) -> dict[str, _Value]:
    """``NAME=VALUE`` pairs, none given twice."""
    names = [name for name, _ in pairs]
    if twice := {name for name in names if names.count(name) > 1}:
        raise ValueError(f"{', '.join(sorted(twice))} is given twice")
    return dict(pairs)


def priors_from(texts: list[str]) -> Priors:
    """``jeffreys``, or priors written ``NAME=LOW,HIGH`` or ``NAME=Gamma(2,1)``."""
    if [text.lower() for text in texts] == ["jeffreys"]:
        return "jeffreys"
    priors = []
    for text in texts:
        match = re.fullmatch(r"\s*(.+?)\s*=\s*(?:(\w+)\s*\(([^=]*)\)|([^=]*))\s*", text)
        try:
            if match is None:
                raise ValueError(text)
            numbers = tuple(float(part) for part in (match[3] or match[4] or "").split(","))
            prior = _PRIORS[match[2].lower()](*numbers, validate_args=True) if match[2] else numbers
        except (ValueError, KeyError, TypeError):
            known = ", ".join(each.__name__ for each in _PRIORS.values())
            raise ValueError(
                f"--prior {text!r} is not jeffreys alone, NAME=LOW,HIGH or a valid "
                f"NAME=KIND(A,B) with KIND among {known}"
            ) from None
        priors.append((parameter_named(re.sub(r"^b(?=\d)", "B", match[1])), prior))
    return assigned(priors)


def distribution_from(options: argparse.Namespace) -> LifetimeDistribution:
    """The distribution that a test is planned or simulated for."""
    family, values = family_named(options.family), assigned(options.values)
    require_names(family.__name__, Structure(family).names, values)
    if missing := [name for name in Structure(family).names if name not in values]:
        raise ValueError(f"{family.__name__} also needs {' '.join(f'{n}=...' for n in missing)}")
    return family(**values)


def plan_from(options: argparse.Namespace, n: int | None) -> Plan:
    """The plan that the stopping options describe."""
    given = {
        name
        for name in ("end", "failures", "removals", "inspections")
        if getattr(options, name) is not None
    }
    if options.stop and given != {"end", "failures"}:
        raise ValueError("--stop needs both --end and --failures")
    if given == {"removals"}:
        plan = Progressive(options.removals)
        if n not in (None, plan.n):
            raise ValueError(f"these removals and their failures make {plan.n} units, not {n:g}")
        return plan
    if len(given) > 1 and given != {"end", "failures"}:
        raise ValueError(
            f"{' and '.join('--' + name for name in sorted(given))} do not go together"
        )
    if n is None:
        raise ValueError("say how many --units are tested")
    if given == {"end", "failures"}:
        return Hybrid(n, options.failures, options.end, options.stop or "first")
    if options.inspections:
        return Inspection(n, options.inspections)
    if options.end is not None:
        return TypeI(n, options.end)
    return Complete(n) if options.failures is None else TypeII(n, options.failures)


def print_json(document: object) -> None:
    """Strict JSON, in which a number that is not finite is ``null``."""

    def plain(value: object) -> object:
        if hasattr(value, "_asdict"):
            value = value._asdict()
        if isinstance(value, np.ndarray | np.generic):
            value = value.tolist()
        if isinstance(value, dict):
            return {key: plain(each) for key, each in value.items()}
        if isinstance(value, list | tuple):
            return [plain(each) for each in value]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    print(json.dumps(plain(document), indent=2, allow_nan=False))
