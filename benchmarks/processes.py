"""Whole processes, as users meet them: imports, compilation and all."""

import compileall
import os
import statistics
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

import numpy as np

import jaxlife as jl
from benchmarks.timing import duration, markdown, once

FANS = Path(__file__).parent.parent / "examples" / "data" / "fans.csv"
MOTORS = FANS.with_name("motors.csv")
ROUNDS = int(os.environ.get("ROUNDS", 3))

ANALYSIS = """
import sys, jaxlife as jl
data = jl.read(sys.argv[1])
fit = jl.fit(jl.Weibull, data)
print(fit.summary(), fit.reliability(5000), fit.mean_life(), jl.rank(data))
jl.plots.probability(fit).figure.savefig("plot.png")
"""
WITH_RELIABILITY = """
import sys, pandas, matplotlib.pyplot as plt
from reliability.Fitters import Fit_Everything, Fit_Weibull_2P
table = pandas.read_csv(sys.argv[1])
times = table.time[table.failed == 1].to_numpy(), table.time[table.failed == 0].to_numpy()
Fit_Weibull_2P(*times)
plt.savefig("plot.png")
plots = "histogram", "PP", "probability", "best_distribution_probability"
Fit_Everything(*times, **{f"show_{name}_plot": False for name in plots})
"""
ONE_FIT = """
import sys, jaxlife as jl
print(jl.fit(jl.Weibull, jl.read(sys.argv[1])).params["concentration"])
"""
WITH_LIFELINES = """
import sys, lifelines, pandas
table = pandas.read_csv(sys.argv[1])
print(lifelines.WeibullFitter().fit(table.time, table.failed).rho_)
"""
MODEL_TWICE = """
import time, jax.numpy as jnp, numpy as np, numpyro, numpyro.distributions as dist, jaxlife as jl

def model(data, celsius):
    a, b = numpyro.sample("a", dist.Normal(0.0, 30.0)), numpyro.sample("b", dist.Normal(0.7, 1.0))
    shape = numpyro.sample("shape", dist.LogNormal(0.5, 1.0))
    jl.observe("life", jl.Weibull(jnp.exp(a + b * 11605 / (celsius + 273.15)), shape), data)

data, celsius = jl.datasets.motors()
for factors in np.ones(40), np.random.default_rng(0).uniform(0.8, 1.2, 40):
    other, start = jl.Lifetimes(data.lower * factors, data.upper * factors), time.perf_counter()
    jl.fit_model(model, other, celsius)
    print(time.perf_counter() - start)
"""


def like_the_fans(path):
    """Write 80 other units, and return their shape as it is printed."""
    rng = np.random.default_rng(0)
    life, limit = 15_000 * rng.weibull(1.4, 80), rng.uniform(500, 12_000, 80)
    time, failed = np.ceil(np.minimum(life, limit)), life <= limit
    np.savetxt(path, np.c_[time, failed], "%d", ",", header="time,failed", comments="")
    shape = jl.fit(jl.Weibull, jl.read(path)).params["concentration"]
    return f"{shape:.3f}"[:4]


class Bench:
    """Runs commands in a folder of their own, and keeps their times by name."""

    def __init__(self, folder):
        self.folder, self.times = Path(folder), {}
        # pip leaves bytecode, but uv and a checkout do not, and then the imports take far longer.
        for source in jl.__path__[0], sysconfig.get_path("purelib"):
            compileall.compile_dir(source, quiet=2)
        kept = {name: value for name, value in os.environ.items() if "JAX" not in name}
        # Matplotlib's list of fonts lies apart, so that neither side has to build it again.
        self.environment = kept | {"MPLBACKEND": "Agg", "MPLCONFIGDIR": str(self.folder / "fonts")}
        self.environment["PYTHONPATH"] = str(Path(__file__).parent.parent)
        self.empty_the_cache()

    def empty_the_cache(self):
        self.environment["XDG_CACHE_HOME"] = tempfile.mkdtemp(dir=self.folder)

    def run(self, name, *arguments, prints=""):
        options = {"env": self.environment, "cwd": self.folder, "stderr": subprocess.DEVNULL}
        command = [sys.executable, *arguments]
        seconds, output = once(lambda: subprocess.check_output(command, text=True, **options))
        if prints not in output:
            raise SystemExit(f"{name} did not print {prints}: {output}")
        self.times.setdefault(name, []).append(seconds)
        return output

    def row(self, work, ours, baseline, theirs, most):
        """The ratio is taken within each round, since the machine's speed drifts."""
        times = self.times[theirs], self.times[ours]
        ratio = float(np.median(np.divide(times[1], times[0])))
        shown = [duration(statistics.median(each)) for each in times]
        times_as_long = f"{ratio:.2f}×" if ratio > 0.2 else f"1/{1 / ratio:.0f}"
        target = f"at most {most:g}×" + ", missed" * (ratio > most)
        return [work, baseline, *shown, times_as_long, target]


def one_round(bench, other, other_shape):
    command, fans = ["-m", "jaxlife", "fit", FANS], {"prints": "1.058"}
    bench.empty_the_cache()
    bench.run("first analysis", "-c", ANALYSIS, FANS, **fans)
    bench.run("reliability", "-c", WITH_RELIABILITY, FANS, **fans)
    bench.run("later analysis", "-c", ANALYSIS, other, prints=other_shape)
    bench.run("later reliability", "-c", WITH_RELIABILITY, other, prints=other_shape)
    bench.empty_the_cache()
    bench.run("first report", *command, "--report", "page.html", **fans)
    bench.run("imports", "-c", "import numpyro, optax")
    bench.run("later report", *command, "--report", "page.html", **fans)
    bench.run("command", *command, **fans)
    bench.run("no posterior", *command, "--no-bayes", **fans)
    bench.run("lifelines", "-c", WITH_LIFELINES, FANS, **fans)
    bench.empty_the_cache()
    stressed = [*command[:3], MOTORS, "--formula", "arrhenius(celsius)", "--at", "celsius=130"]
    bench.run("first formula", *stressed, "--report", "page.html", prints="0.8379")
    bench.run("later formula", *stressed, "--report", "page.html", prints="0.8379")
    bench.run("formula", *stressed, prints="0.8379")
    bench.empty_the_cache()
    bench.run("one fit", "-c", ONE_FIT, FANS, **fans)
    calls = map(float, bench.run("model", "-c", MODEL_TWICE).split())
    for name, seconds in zip(("first model", "second model"), calls, strict=True):
        bench.times.setdefault(name, []).append(seconds)


def run():
    with tempfile.TemporaryDirectory() as folder:
        bench, other = Bench(folder), Path(folder, "other.csv")
        other_shape = like_the_fans(other)
        bench.run("fonts", "-c", "import matplotlib.pyplot")
        for _ in range(ROUNDS):
            one_round(bench, other, other_shape)
    peer, imports = "`reliability`", "`import numpyro, optax`"
    rows = [
        ("An analysis, first run ever", "first analysis", peer, "reliability", 1.5),
        ("The same, later, on other data", "later analysis", peer, "later reliability", 1),
        ("`jaxlife fit`, with NUTS, later", "command", imports, "imports", 1.5),
        ("`jaxlife fit --report`, first run ever", "first report", imports, "imports", 6),
        ("`jaxlife fit --report`, later", "later report", imports, "imports", 2.5),
        ("With `--formula` and NUTS, later", "formula", imports, "imports", 2.25),
        ("With `--formula --report`, first run ever", "first formula", imports, "imports", 9),
        ("With `--formula --report`, later", "later formula", imports, "imports", 3.75),
        ("`fit_model` again, on new data", "second model", "its first call", "first model", 0.05),
        ("One fit, first run ever", "one fit", "lifelines", "lifelines", 2),
        ("`jaxlife fit --no-bayes`, later", "no posterior", "lifelines", "lifelines", 2),
    ]
    columns = ["Work", "Baseline", "Its time", "jaxlife", "Times as long", "Target"]
    return markdown(columns, [bench.row(*row) for row in rows])
