"""``jaxlife simulate``."""

import argparse
import functools

from jaxlife.cli import values
from jaxlife.cli.parser import parameter_named
from jaxlife.inference.rank_regression import rank_regression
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
    """Study an estimator under one plan."""
    plan = values.plan_from(options, options.units)
    law, family = (
        values.distribution_from(options),
        values.family_named(options.fit or options.family),
    )
    arguments = options.seed, law, plan, options.replications
    if options.rank_regression is None:
        known = [parameter_named(name) for name in options.known]
        result = study(*arguments, family, fixed=known, quantiles=options.b_life)
    elif options.known:
        raise ValueError("--rank-regression fits both parameters, so it does not go with --known")
    else:
        line = functools.partial(rank_regression, family=family, on=options.rank_regression)
        result = study(*arguments, line, quantiles=options.b_life)
    if options.json:
        counts = {"plan": repr(plan), "replications": result.replications, "failed": result.failed}
        values.print_json({**counts, **{name: getattr(result, name) for name in _FIGURES}})
    else:
        print(result)
    return 0
