"""The ``jaxlife`` command."""

import argparse
import sys
from collections.abc import Sequence

import jaxlife as jl


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit code."""
    parser = argparse.ArgumentParser(prog="jaxlife")
    fit = parser.add_subparsers(required=True).add_parser("fit")
    fit.add_argument("file")
    fit.add_argument("--no-bayes", action="store_true")
    options = parser.parse_args(arguments)
    try:
        data = jl.read(options.file)
        result = jl.fit(jl.Weibull, data)
        print(f"Read {data.describe()}\n")
        print(result if options.no_bayes else jl.compare(result, jl.posterior(jl.Weibull, data)))
    except (ValueError, OSError, jl.FitError) as error:
        print(f"jaxlife: {error}", file=sys.stderr)
        return 1
    return 0
