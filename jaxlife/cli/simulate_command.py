"""``jaxlife simulate``."""

import argparse
import functools

from jaxlife.cli import values
from jaxlife.cli.parser import parameter_named
from jaxlife.distributions.base import Family, LifetimeDistribution
from jaxlife.inference.rank_regression import rank_regression
from jaxlife.plans.base import Plan
from jaxlife.runtime.atomic import replacing, require_writable
from jaxlife.studies.designs import compare_estimators
from jaxlife.studies.study import study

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
    """Study an estimator under one plan, or compare three."""
    plan = values.plan_from(options, options.units)
    law, family = (
        values.distribution_from(options),
        values.family_named(options.fit or options.family),
    )
    arguments = options.seed, law, plan, options.replications
    known = [parameter_named(name) for name in options.known]
    if options.compare or options.prior or options.plot or options.level:
        return _compare(options, (*arguments, family), known)
    shared = {"quantiles": options.b_life, "dtype": "float32" if options.float32 else "float64"}
    if options.rank_regression is None:
        result = study(*arguments, family, fixed=known, **shared)
    elif options.known:
        raise ValueError("--rank-regression fits both parameters, so it does not go with --known")
    else:
        line = functools.partial(rank_regression, family=family, on=options.rank_regression)
        result = study(*arguments, line, **shared)
    if options.json:
        counts = {"plan": repr(plan), "replications": result.replications, "failed": result.failed}
        values.print_json({**counts, **{name: getattr(result, name) for name in _FIGURES}})
    else:
        print(result)
    return 0


def _compare(
    options: argparse.Namespace,
    arguments: tuple[int, LifetimeDistribution, Plan, int, Family],
    known: list[str],
) -> int:
    if not options.compare:
        raise ValueError("--prior, --level and --plot need --compare")
    if options.rank_regression or options.float32:
        raise ValueError("--compare goes with neither --rank-regression nor --float32")
    kind = options.plot and require_writable(options.plot).suffix.lower().removeprefix(".")
    if options.plot and kind not in ("png", "svg", "pdf"):
        raise ValueError("--plot needs a file that ends in .png, .svg or .pdf")
    result = compare_estimators(
        *arguments,
        priors=values.priors_from(options.prior),
        fixed=known,
        quantiles=options.b_life,
        level=options.level or 0.95,
    )
    mle = result.studies["mle"]
    if options.json:
        test = {"plan": repr(mle.plan), "replications": mle.replications, "truth": mle.truth}
        values.print_json(
            test | {name: getattr(result, name) for name in ("common", "level", "scores")}
        )
    else:
        print(result)
    if options.plot:
        import matplotlib

        matplotlib.use("Agg")
        with replacing(options.plot) as draft:
            result.plot().savefig(draft, format=kind, dpi=130)
    return 0
