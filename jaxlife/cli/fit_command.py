"""``jaxlife fit``."""

import argparse

from jaxlife.bayes.comparison import compare
from jaxlife.bayes.sampling import posterior
from jaxlife.data.files.reading import read
from jaxlife.distributions.weibull import Weibull
from jaxlife.inference.fitting import fit


def run(options: argparse.Namespace) -> int:
    """Fit a file."""
    data = read(options.file)
    result = fit(Weibull, data)
    print(f"Read {data.describe()}\n")
    print(result if options.no_bayes else compare(result, posterior(Weibull, data)))
    return 0
