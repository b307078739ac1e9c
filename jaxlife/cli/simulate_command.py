"""``jaxlife simulate``."""

import argparse

from jaxlife.cli import values
from jaxlife.cli.parser import parameter_named
from jaxlife.planning.study import study

_FIGURES = [
    "truth",
    "mean",
    "bias",
    "bias_error",
    "mse",
    "mse_error",
    "covariance",
    "covariance_error",
    "bound",
]


def run(options: argparse.Namespace) -> int:
    """Study the MLE under one plan."""
    plan = values.plan_from(options, options.units)
    result = study(
        options.seed,
        values.distribution_from(options),
        plan,
        options.replications,
        values.family_named(options.fit or options.family),
        fixed=[parameter_named(name) for name in options.known],
        quantiles=options.b_life,
    )
    if options.json:
        counts = {"plan": repr(plan), "replications": result.replications, "failed": result.failed}
        values.print_json({**counts, **{name: getattr(result, name) for name in _FIGURES}})
    else:
        print(result)
    return 0
