"""Several devices, several processes, and lowering for a GPU that is not here."""

import os
import re
import socket
import subprocess
import sys
import warnings
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxlife as jl
from jaxlife.information.expected import information_kernel
from jaxlife.information.simulated import simulated_kernel
from jaxlife.models.family import family_template
from jaxlife.runtime import compiling, hardware
from jaxlife.simulation.chunks import batch_kernel
from jaxlife.simulation.repeated_tests import likelihood_measure, replication_kernel
from jaxlife.simulation.sharding import Schedule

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


@pytest.mark.long
def test_two_devices_equal_one(tmp_path):
    assert run_together(tmp_path, [[]], JAX_NUM_CPU_DEVICES="2") == [(2, 8)]


@pytest.mark.long
def test_two_processes_equal_one(tmp_path):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    assert run_together(tmp_path, [[address, "0"], [address, "1"]]) == [(1, 4), (1, 4)]


@pytest.mark.parametrize(
    "law",
    [
        jl.Weibull(1.0, 2.0),
        pytest.param(jl.LogLogistic(1.0, 2.0), marks=pytest.mark.long),
        pytest.param(jl.ExponentiatedWeibull(1.0, 2.0, 0.5), marks=pytest.mark.long),
    ],
    ids=repr,
)
@pytest.mark.parametrize("plan", [jl.TypeII(30, 22), jl.Hybrid(30, 22, 1.0, "last")], ids=repr)
def test_kernels_lower_for_cuda_without_host_callbacks(law, plan, x64):
    family, key, free = type(law), jax.random.key(0), tuple(law.arg_constraints)
    measure = likelihood_measure(family_template(family, {}), np.array([0.1]))
    source = plan.tabulated(law) if isinstance(plan, jl.TypeII) else law
    kernels = [
        *(
            each
            for narrow in (False, True)
            for each in (
                lambda k, narrow=narrow: replication_kernel.__wrapped__(
                    512, narrow, k, source, plan, measure, np.arange(1024, dtype=np.uint32)
                ),
                lambda k, narrow=narrow: batch_kernel.__wrapped__(
                    family, 32, narrow, {}, 0.0, plan.sample(k, law, 64), np.array([0, 64])
                ),
            )
        ),
        lambda k: information_kernel(free, law, plan.terms_kernel()),
        lambda k: simulated_kernel(free, 64, k, law, plan),
    ]
    for kernel in kernels:
        assert_lowers_for_cuda(kernel, key)


def assert_lowers_for_cuda(function, *arguments):
    module = jax.jit(function).trace(*arguments).lower(lowering_platforms=("cuda",)).as_text()
    assert "stablehlo" in module
    assert not re.search(r"custom_call @\w*callback|stablehlo.(send|recv|infeed|outfeed)", module)


@pytest.fixture
def accelerator(monkeypatch):
    """Call it, and from then on the CPU is fed as an accelerator would be."""
    return lambda: monkeypatch.setattr(hardware, "is_accelerator", lambda device: True)


def test_an_accelerator_gets_chunks_by_its_memory_and_several_at_once():
    def card(gigabytes):
        return SimpleNamespace(
            platform="gpu", memory_stats=lambda: {"bytes_limit": gigabytes << 30}
        )

    cpu, small, large = (Schedule(devices=each) for each in (None, [card(4)], [card(16)] * 2))
    assert 8 * cpu.chunk(30, 10**8) < small.chunk(30, 10**8) < large.chunk(30, 10**8) / 3
    assert large.workers() == 2 * small.workers() > 2
    assert hardware.feeding([card(4)]).vectorised
    assert not hardware.feeding().vectorised


@pytest.mark.long
def test_feeding_as_an_accelerator_changes_no_study_and_no_batch(accelerator):
    law, plan = jl.Weibull(2.0, 3.0), jl.TypeII(30, 22)

    def results():
        fits = jl.fit_many(jl.Weibull, plan.sample(3, law, 3000))
        return [*jl.study(3, law, plan, 3000).estimates.values(), *fits.params.values()]

    usual = results()
    accelerator()
    assert Schedule().chunk(30, 3000) > 3000
    assert_allclose(results(), usual, rtol=1e-11)


@pytest.mark.long
def test_vectorised_chains_take_the_steps_of_threaded_ones(accelerator):
    def draws():
        with warnings.catch_warnings():
            # Rounding grows along a chain, so only a short one can be compared draw for draw.
            warnings.simplefilter("ignore", jl.AccuracyWarning)
            post = jl.posterior(
                jl.Weibull, jl.datasets.fans(), warmup=5, draws=10, target_accept=0.8
            )
        return [*post.draws.values()]

    usual = draws()
    accelerator()
    assert_allclose(draws(), usual, rtol=1e-6)


@pytest.mark.long
def test_feeding_as_an_accelerator_changes_no_quadrature(accelerator):
    batch = jl.TypeII(30, 22).sample(0, jl.Weibull(2.0, 3.0), 40)
    usual = jl.posterior_many(jl.Weibull, batch)
    accelerator()
    assert_allclose(jl.posterior_many(jl.Weibull, batch).lower["scale"], usual.lower["scale"], 1e-5)


@pytest.mark.long
def test_every_kernel_of_a_comparison_and_of_bulk_nuts_lowers_for_cuda(monkeypatch):
    seen, prepare = set(), compiling._prepare

    def lowering_too(owner, static, tree, effort, settings, leaves):
        def whole(*values):
            with compiling.traced_afresh():
                return owner.function(*static, *tree.unflatten(values))

        assert_lowers_for_cuda(whole, *leaves)
        seen.add(owner.function.__name__)
        return prepare(owner, static, tree, effort, settings, leaves)

    compiling.forget_kernels()
    monkeypatch.setattr(compiling, "_prepare", lowering_too)
    law, plan = jl.LogNormal(0.0, 1.0), jl.TypeI(30, 2.0)
    jl.study(0, law, plan, 8, by="corrected")
    jl.study(0, law, plan, 8, by="posterior")
    jl.posterior_many(jl.LogNormal, plan.sample(0, law, 2), method="nuts")
    monkeypatch.setattr(hardware, "is_accelerator", lambda device: True)
    jl.posterior(jl.LogNormal, plan.sample(0, law))
    assert seen >= {"replication_kernel", "locations", "integrate", "sample_all", "_advance_all"}
