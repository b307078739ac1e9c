"""Every model of the table, in whole processes and warm, as multiples of the imports' time.

``MODELS=Gamma python -m benchmarks.models`` prints only the models whose names match.
"""

import itertools
import os
import pickle
import re
import statistics
import tempfile

from benchmarks.model_table import KINDS, TABLE, columns
from benchmarks.processes import Bench
from benchmarks.timing import duration, markdown

SETUP = """
import pickle, sys, time, jaxlife as jl
from benchmarks.model_table import Chen
model, use = {source}, {use}
def data(seed):
    return jl.Lifetimes(**pickle.load(open(f"{{seed}}.pickle", "rb")))
"""
ONCE = SETUP + "print(jl.fit(model, data(sys.argv[1])))"
# The first data set compiles. The other two are timed, and the slower counts.
WARM = (
    SETUP
    + """
for seed in range(3):
    rows, times = data(seed), [time.perf_counter()]
    fit = jl.fit(model, rows)
    str(fit), times.append(time.perf_counter())
    life = fit.at(use) if use else fit
    life.quantile(0.1), times.append(time.perf_counter())
    life.fleet_failures(20.0, [10.0, 60.0], [100, 100]), times.append(time.perf_counter())
    print(*(after - before for before, after in zip(times, times[1:])))
"""
)
TARGETS = {
    "First run ever": 4,
    "Later runs": 1.7,
    "Again, in the same process": 0.25,
    "A warm B10": 0.1,
    "A warm forecast": 1,
}


def chosen():
    return [entry for entry in TABLE if re.search(os.environ.get("MODELS", ""), entry.source)]


def name_of(entry, kind):
    return f"`{entry.model.__name__}`" + f", {kind}" * (kind != KINDS[0])


def imports(bench):
    """The median of the last few, since the machine's speed drifts."""
    bench.run("imports", "-c", "import numpyro, optax")
    return statistics.median(bench.times["imports"][-5:])


def seconds(bench, entry, kind):
    """For each of ``TARGETS``."""
    for seed in range(3):
        (bench.folder / f"{seed}.pickle").write_bytes(pickle.dumps(columns(entry, kind, seed)))
    once, warm = (each.format(source=entry.source, use=entry.use) for each in (ONCE, WARM))
    bench.empty_the_cache()
    for seed in "01":
        bench.run("once", "-c", once, seed, prints="log-likelihood")
    _, *rounds = (map(float, line.split()) for line in bench.run("warm", "-c", warm).splitlines())
    return [*bench.times["once"][-2:], *map(max, *rounds)]


def summary(ratios, targets, baseline):
    """The median and the worst of each column, over the models."""
    rows = []
    for place, (work, target) in enumerate(targets.items()):
        column = {name: row[place] for name, row in ratios.items()}
        worst, missed = max(column, key=column.get), sum(r > target for r in column.values())
        figures = f"{statistics.median(column.values()):.2f}", f"{column[worst]:.2f}"
        rows.append([work, *figures, worst, f"{target:g}" + f", missed by {missed}" * bool(missed)])
    table = markdown(["Work", "Median", "Worst", "The worst model", "Target"], rows)
    return f"{table}\n\nThese are {len(ratios)} cases. The imports took {duration(baseline)}."


def over_the_table(measure, targets, cases):
    """Each model's own figures are printed as they come."""
    ratios = {}
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(folder)
        bench.run("fonts", "-c", "import matplotlib.pyplot, benchmarks.model_table")
        for entry, kind in cases:
            unit, name = imports(bench), name_of(entry, kind)
            ratios[name] = [each / unit for each in measure(bench, entry, kind)]
            print(*(f"{ratio:6.2f}" for ratio in ratios[name]), name, flush=True)
    return summary(ratios, targets, statistics.median(bench.times["imports"]))


def run():
    return over_the_table(seconds, TARGETS, itertools.product(chosen(), KINDS))


if __name__ == "__main__":
    print(run())
