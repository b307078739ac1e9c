"""``jaxlife fit --report`` on every model of the table that the command can name."""

import itertools

import pandas as pd

from benchmarks.model_table import KINDS, columns
from benchmarks.models import chosen, over_the_table

TARGETS = {"`--report`, first run ever": 10, "`--report`, later": 4}


def seconds(bench, entry, kind):
    bench.empty_the_cache()
    for seed in range(2):
        found = columns(entry, kind, seed)
        covariates = found.pop("covariates", {})
        pd.DataFrame(found | covariates).to_csv(bench.folder / "rows.csv", index=False)
        command = ["-m", "jaxlife", "fit", "rows.csv", *entry.options.split()]
        bench.run("report", *command, "--report", "page.html", prints="B10")
    return bench.times["report"][-2:]


def run():
    named = (entry for entry in chosen() if entry.options)
    return over_the_table(seconds, TARGETS, zip(named, itertools.cycle(KINDS)))


if __name__ == "__main__":
    print(run())
