"""A whole first process that compares the estimators of a user's family under three plans."""

import tempfile

from benchmarks.own_families import LAWS
from benchmarks.processes import Bench
from benchmarks.timing import duration, markdown

SCRIPT = """
import sys, numpyro.distributions as dist, jaxlife as jl
from benchmarks.own_families import LAWS
law = LAWS[int(sys.argv[1])]
priors = {name: dist.LogNormal(0.0, 1.5) for name in law.arg_constraints}
plans = [jl.Progressive(each) for each in ([10] + [0] * 19, [0] * 19 + [10], [1, 0] * 10)]
print(jl.compare_estimators(0, law, plans, 2000, priors=priors, quantiles=[0.1]))
"""
TARGET = 25


def run():
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(folder)
        for place, law in enumerate(LAWS):
            bench.empty_the_cache()
            bench.run("imports", "-c", "import numpyro, optax")
            bench.run("ours", "-c", SCRIPT, str(place), prints="B10")
            imports, ours = (bench.times[name][-1] for name in ("imports", "ours"))
            target = f"{TARGET}×" + ", missed" * (ours > TARGET * imports)
            name = f"`{type(law).__name__}`"
            rows.append([name, duration(ours), f"{ours / imports:.0f}×", target])
            print(*rows[-1], flush=True)
    return markdown(["Family", "The whole process", "Times the imports", "Target"], rows)
