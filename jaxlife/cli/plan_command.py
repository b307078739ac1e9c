"""``jaxlife plan``: how many units, for how long?"""

import argparse
import contextlib
from collections.abc import Callable

import numpy as np

from jaxlife.cli import values
from jaxlife.cli.parser import parameter_named
from jaxlife.display.tables import Table, bound_headings, number
from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.models.quantities import Quantile
from jaxlife.models.quantity_values import values_at
from jaxlife.planning.precision import Estimand, Varied, smallest_plan
from jaxlife.plans.base import Plan
from jaxlife.plans.type_i import TypeI
from jaxlife.plans.type_ii import Complete, TypeII

_SHARES_FAILED = np.array([0.05, 0.1, 0.2, 0.5, 0.9])


def run(options: argparse.Namespace) -> int:
    """Give the precision of a whole plan, or fill in what a plan leaves open."""
    distribution = values.distribution_from(options)
    known = [parameter_named(name) for name in options.known]
    of, at = _subject(options)
    estimand = Estimand(distribution, of, at, known)
    target = {"factor": options.factor, "std_error": options.std_error, "level": options.level}
    if options.factor is None and options.std_error is None:
        if options.units is None and options.removals is None:
            raise ValueError(
                "give the precision you want, such as --factor 1.5, or the --units you have"
            )
        plans = [values.plan_from(options, options.units)]
    else:
        plans = _smallest(
            options,
            distribution,
            lambda plan, vary: smallest_plan(
                distribution, plan, of, at, vary=vary, fixed=known, **target
            ),
        )
    found = [
        {
            "units": plan.n,
            "end": getattr(plan, "end", None),
            "failures": getattr(plan, "failures", None),
            "expected_failures": plan.expected_failures(distribution),
            "expected_duration": plan.expected_duration(distribution),
            **estimand.under(plan, options.level)._asdict(),
        }
        for plan in plans
    ]
    if options.json:
        values.print_json({"plans": found})
        return 0
    keys = "expected_failures", "expected_duration", "factor", "lower", "upper"
    print(
        Table(
            [
                f"To estimate the {estimand.quantity.label(at or 0.0)}, which is "
                f"{number(estimand.value)} under {distribution!r}"
            ],
            [
                "stop at",
                "units",
                "mean failures",
                "mean duration",
                "factor",
                *bound_headings(options.level),
            ],
            [
                [_stop(plan), plan.n, *(row[key] for key in keys)]
                for plan, row in zip(plans, found, strict=True)
            ],
            [
                "These are large-sample figures: with under about 20 failures, check "
                "with jaxlife simulate."
            ],
        )
    )
    return 0


def _subject(options: argparse.Namespace) -> tuple[str, float | None]:
    if options.mission is not None:
        return "reliability", options.mission
    if options.parameter is not None:
        return parameter_named(options.parameter), None
    if len(options.b_life or []) > 1:
        raise ValueError("plan for one --b-life at a time")
    return "quantile", (options.b_life or [0.1])[0]


def _smallest(
    options: argparse.Namespace,
    distribution: LifetimeDistribution,
    smallest: Callable[[Plan, Varied], Plan],
) -> list[Plan]:
    if options.failures is not None or options.removals is not None:
        raise ValueError("with a target, leave out --failures and --removals: they are the answer")
    if options.end is not None or options.inspections is not None:
        if options.units is not None:
            raise ValueError(
                "with a target, leave out --units or the stopping time: one is the answer"
            )
        return [smallest(values.plan_from(options, 1), "n")]
    if options.units is not None:
        n = values.plan_from(options, options.units).n
        plans = [smallest(TypeII(n, n), "failures")]
        # Only waiting for the very last failure may do, and then no end is late enough.
        with contextlib.suppress(ValueError):
            plans.append(smallest(TypeI(n, 1.0), "end"))
        return plans
    ends = values_at(Quantile(), distribution, _SHARES_FAILED)
    starts = [TypeI(1, float(f"{end:.3g}")) for end in ends if end > 0]
    return [smallest(plan, "n") for plan in (*starts, Complete(1))]


def _stop(plan: Plan) -> str:
    rules = [f"failure {plan.failures:,}"] if hasattr(plan, "failures") else []
    rules += [f"time {number(plan.end)}"] if hasattr(plan, "end") else []
    return (" or " if getattr(plan, "stop", "") == "first" else " and ").join(
        rules
    ) or "the last inspection"
