"""The hardware and the versions that the figures belong to."""

import platform
import re
import shutil
import subprocess
from importlib.metadata import version
from pathlib import Path

import jax

from jaxlife.runtime.threads import core_count

PACKAGES = ["jax", "numpyro", "optax", "numpy", "scipy", "lifelines", "reliability", "surpyval"]


def run():
    details = Path("/proc/cpuinfo").read_text() if platform.system() == "Linux" else ""
    processor = re.search(r"model name\s*: (.*)", details)
    vectors = ", AVX-512" if "avx512f" in details else ", AVX2" * ("avx2" in details)
    versions = [
        f"Python {platform.python_version()}",
        *(f"{name} {version(name)}" for name in PACKAGES),
    ]
    if shutil.which("Rscript"):
        script = 'cat("R survival", format(packageVersion("survival")))'
        versions += filter(
            None, [subprocess.run(["Rscript", "-e", script], capture_output=True, text=True).stdout]
        )
    return (
        f"Hardware: {processor[1] if processor else platform.machine()}{vectors}, "
        f"{core_count()} cores. "
        f"JAX device: {jax.devices()[0].device_kind}.\n\nVersions: {', '.join(versions)}."
    )
