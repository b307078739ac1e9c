"""Checks on the families, distributions and parameter names that users pass in."""

from collections.abc import Iterable, Mapping

import numpy as np

from jaxlife.distributions.base import Family, LifetimeDistribution
from jaxlife.runtime.precision import refuse_durations


def require_distribution(distribution: LifetimeDistribution) -> None:
    """Refuse anything but a jaxlife distribution with its parameters given."""
    if not isinstance(distribution, LifetimeDistribution):
        raise TypeError(
            "expected a jaxlife distribution with its parameters, such as "
            f"jaxlife.Weibull(1000.0, 2.0), but got {distribution!r}"
        )


def require_single(distribution: LifetimeDistribution) -> None:
    """Refuse a distribution whose parameters are arrays."""
    require_distribution(distribution)
    if shape := distribution._parameter_shape():
        raise ValueError(
            f"the parameters must be scalars, but they have shape {shape}; use jax.vmap or a loop"
        )


def require_family(family: Family) -> None:
    """Refuse anything but a family's class."""
    if not (isinstance(family, type) and issubclass(family, LifetimeDistribution)):
        raise TypeError(f"expected a family such as jaxlife.Weibull, but got {family!r}")
    if not family._names():
        advice = "make a family with its .of, or use" if hasattr(family, "of") else "use"
        raise TypeError(f"{family.__name__} has no named parameters: {advice} it inside a model")


def require_names(owner: str, known: Iterable[str], names: Iterable[str]) -> None:
    """Refuse a name that is not among the known ones."""
    known = list(known)
    for name in names:
        if name not in known:
            hint = ""
            if name == "shape" and "concentration" in known:
                hint = ' (the shape is called "concentration")'
            raise ValueError(
                f"{owner} has no parameter {name!r}; choose from {', '.join(known)}{hint}"
            )


def free_names(family: Family, fixed: Iterable[str]) -> tuple[str, ...]:
    """The parameters that are not fixed, in constructor order."""
    require_family(family)
    fixed = [fixed] if isinstance(fixed, str) else list(fixed)
    require_names(family.__name__, family._names(), fixed)
    free = tuple(name for name in family._names() if name not in fixed)
    if not free:
        raise ValueError(f"every parameter of {family.__name__} is fixed: nothing is left to learn")
    return free


def fixed_values(family: Family, fixed: Mapping[str, float] | None) -> dict[str, float]:
    """The fixed parameters as floats, each checked against its range."""
    if fixed is not None and not isinstance(fixed, Mapping):
        raise TypeError('fixed maps names to values, as in fixed={"concentration": 2.0}')
    fixed = fixed or {}
    free_names(family, fixed)
    for name, value in fixed.items():
        refuse_durations(value, name)
        constraint = family.arg_constraints[name]
        if np.ndim(value) or not np.isfinite(value) or not constraint(np.float64(value)):
            raise ValueError(f"fixed {name} = {value} is not one finite number in {constraint}")
    weights = [fixed.get(name, 0.0) for name in getattr(family._recipe, "own", ())]
    if any(fixed.get(name) == 0 for name in getattr(family._recipe, "own", ())) or sum(weights) > 1:
        raise ValueError("fixed weights and fractions must be above 0, and add up to at most 1")
    return {name: float(fixed[name]) for name in family._names() if name in fixed}
