"""Several devices, several processes, and lowering for a GPU that is not here."""

import os
import re
import socket
import subprocess
import sys

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxlife as jl
from jaxlife.information.expected import information_kernel
from jaxlife.information.simulated import simulated_kernel
from jaxlife.simulation.batch import batch_kernel
from jaxlife.simulation.repeated_tests import family_builder, likelihood_measure, replication_kernel

SCRIPT = """
import sys, jax, numpy as np
if sys.argv[2:]:
    address = sys.argv[2]
    jax.distributed.initialize(address, 2, int(sys.argv[3]), coordinator_bind_address=address)
import jaxlife as jl
from jaxlife.simulation import repeated_tests
kernel, used = repeated_tests.replication_kernel, []
def spy(*arguments, **options):
    result = kernel(*arguments, **options)
    used.extend(result.devices())
    return result
repeated_tests.replication_kernel = spy
study = jl.study(3, jl.Weibull(2.0, 3.0), jl.TypeII(30, 22), 1000, chunk_size=128)
np.savez(sys.argv[1], devices=len(set(used)), blocks=len(used), **study.estimates)
short = jl.study(3, jl.Weibull(2.0, 3.0), jl.TypeII(30, 22), 100, chunk_size=128)
assert np.array_equal(short.estimates["scale"], study.estimates["scale"][:100])
"""


def run_together(folder, commands, **environment):
    paths = [folder / f"{i}.npz" for i in range(len(commands))]
    environment = {**os.environ, "JAX_PLATFORMS": "cpu", **environment}
    processes = [
        subprocess.Popen([sys.executable, "-c", SCRIPT, path, *extra], env=environment)
        for path, extra in zip(paths, commands, strict=True)
    ]
    try:
        assert [process.wait(timeout=200) for process in processes] == [0] * len(paths)
    finally:
        for process in processes:
            process.kill()
    alone = jl.study(3, jl.Weibull(2.0, 3.0), jl.TypeII(30, 22), 1000)
    shares = []
    for path in paths:
        with np.load(path) as saved:
            shares.append((saved["devices"], saved["blocks"]))
            for name, values in alone.estimates.items():
                assert_allclose(saved[name], values, rtol=1e-12)
    return shares


def test_two_devices_equal_one(tmp_path):
    assert run_together(tmp_path, [[]], JAX_NUM_CPU_DEVICES="2") == [(2, 8)]


@pytest.mark.slow
def test_two_processes_equal_one(tmp_path):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    assert run_together(tmp_path, [[address, "0"], [address, "1"]]) == [(1, 4), (1, 4)]


@pytest.mark.parametrize(
    "law", [jl.Weibull(1.0, 2.0), jl.ExponentiatedWeibull(1.0, 2.0, 0.5)], ids=repr
)
@pytest.mark.parametrize("plan", [jl.TypeII(30, 22), jl.Hybrid(30, 22, 1.0, "last")], ids=repr)
def test_kernels_lower_for_cuda_without_host_callbacks(law, plan, x64):
    family, key, free = type(law), jax.random.key(0), tuple(law.arg_constraints)
    measure = likelihood_measure(family_builder(family, {}), np.array([0.1]))
    kernels = [
        lambda k: replication_kernel.__wrapped__(64, 32, k, law, plan, measure, np.uint32(0)),
        lambda k: batch_kernel.__wrapped__(
            family, 32, {}, 0.0, plan.sample(k, law, 64), np.array([0, 64])
        ),
        lambda k: information_kernel(free, law, plan.terms_kernel()),
        lambda k: simulated_kernel(free, 64, k, law, plan),
    ]
    for kernel in kernels:
        exported = jax.export.export(jax.jit(kernel), platforms=["cuda"])(key)
        assert exported.platforms == ("cuda",)
        assert not re.search(r"custom_call @\w*callback", exported.mlir_module())
        assert not exported.ordered_effects + exported.unordered_effects
