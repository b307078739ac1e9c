"""Time and peak memory as the work grows, and as devices and processes are added.

Every figure comes from a process of its own, since a peak of memory cannot be reset.
"""

import json
import os
import re
import resource
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.timing import markdown, once

SIZES = {"rows": 10**6, "replications": 10**6, "batch": 10**5, "file": 10**6}
TITLES = {
    "rows": "`fit`, rows",
    "replications": "`study`, replications",
    "batch": "`fit_many`, data sets",
    "file": "`read`, rows of a CSV file",
}


def prepare(kind, size, folder):
    import jaxlife as jl

    law, plan, rng = jl.Weibull(1.0, 2.0), jl.TypeII(30, 22), np.random.default_rng(0)
    if kind == "replications":
        return lambda: jl.study(0, law, plan, size).mse
    if kind == "rows":
        time, failed = rng.weibull(2, size), rng.random(size) < 0.7
        return lambda: jl.fit(jl.Weibull, jl.Lifetimes.right_censored(time, failed=failed))
    if kind == "batch":
        times = rng.weibull(2, (size, 30))
        batch = jl.Lifetimes.right_censored(np.minimum(times, 1.2), failed=times < 1.2)
        return lambda: jl.fit_many(jl.Weibull, batch)
    block = "".join(f"{time:.2f},{int(time) % 2}\n" for time in 1 + 1000 * rng.weibull(2, 10**5))
    Path(folder, "data.csv").write_text("time,failed\n" + block * (size // 10**5))
    return lambda: jl.read(Path(folder, "data.csv"))


def peak_memory():
    """In bytes. On Linux ``ru_maxrss`` would include the peak of the parent process."""
    if sys.platform != "linux":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return 1024 * int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def child(kind, size, core=None, address=None):
    if core is not None:
        os.sched_setaffinity(0, {core})
    if address is not None:
        import jax

        jax.distributed.initialize(
            address,
            2,
            sorted(json.loads(os.environ["CORES"])).index(core),
            coordinator_bind_address=address,
        )
    with tempfile.TemporaryDirectory() as folder:
        work = prepare(kind, size, folder)
        seconds = min(once(work)[0] for _ in range(1 if kind == "file" else 6))
    print("\n" + json.dumps([seconds, peak_memory()]))


def spawn(*jobs, **environment):
    commands = [
        [sys.executable, "-c", f"from benchmarks.scaling import child; child{job!r}"]
        for job in jobs
    ]
    processes = [
        subprocess.Popen(c, stdout=subprocess.PIPE, env={**os.environ, **environment})
        for c in commands
    ]
    return max(json.loads(process.communicate()[0].splitlines()[-1]) for process in processes)


def growth():
    rows = []
    for kind, size in SIZES.items():
        small, large = spawn((kind, size)), spawn((kind, 10 * size))
        cells = [f"{peak / 1e9:.2f} GB" for _, peak in (small, large)]
        rows.append([TITLES[kind], f"{size:,}", *cells, f"{large[0] / small[0]:.1f}×"])
    return markdown(["Work", "1×", "Peak at 1×", "At 10×", "Growth in time"], rows)


def spread(job=("replications", 3 * 10**6)):
    cores = sorted(os.sched_getaffinity(0))[:2] if hasattr(os, "sched_getaffinity") else []
    if len(cores) < 2:
        return "Scaling over cores needs two of them, and Linux."
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    cpu = {"JAX_PLATFORMS": "cpu", "CORES": json.dumps(cores)}
    times = {
        "one device, one core": spawn((*job, cores[0]), **cpu),
        "one device, all cores (the default)": spawn(job, **cpu),
        "two CPU devices": spawn(job, JAX_NUM_CPU_DEVICES="2", **cpu),
        "two processes, a core each": spawn(*((*job, core, address) for core in cores), **cpu),
    }
    alone = times["one device, one core"][0]
    rows = [[name, f"{alone / seconds:.2f}×"] for name, (seconds, _) in times.items()]
    return markdown([f"{job[1]:,} replications on", "Speed-up"], rows)


def run():
    return growth() + "\n\n" + spread()
