"""A study that is saved, or killed, comes back with the same numbers."""

import contextlib
import os
import pickle
import socket
import sqlite3
import subprocess
import sys

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest

import jaxlife as jl
from jaxlife.simulation import repeated_tests
from tests.families import Gompertz, Thinning

LIFE, PLAN = jl.Weibull(2.0, 3.0), jl.TypeII(30, 22)

# It kills itself at the given block, and so runs no clean-up.
SCRIPT = """
import os, signal, sys, jax, numpy as np
folder, fatal = sys.argv[1], int(sys.argv[2])
if sys.argv[3:]:
    address = sys.argv[3]
    jax.distributed.initialize(address, 2, int(sys.argv[4]), coordinator_bind_address=address)
import jaxlife as jl
from jaxlife.simulation import repeated_tests
kernel, blocks = repeated_tests.replication_kernel, []
def counted(*arguments, **options):
    blocks.append(None)
    if len(blocks) == fatal:
        os.kill(os.getpid(), signal.SIGKILL)
    return kernel(*arguments, **options)
repeated_tests.replication_kernel = counted
study = jl.study(
    3, jl.Weibull(2.0, 3.0), jl.TypeII(30, 22), 4096, chunk_size=128, checkpoint=f"{folder}/kept"
)
np.savez(f"{folder}/{jax.process_index()}.npz", blocks=len(blocks), **study.estimates)
"""


def assert_same(study, other):
    assert (study.truth, repr(study.plan)) == (other.truth, repr(other.plan))
    np.testing.assert_array_equal(study.status, other.status)
    for name, values in study.estimates.items():
        np.testing.assert_array_equal(values, other.estimates[name])


def run_script(folder, fatal, processes):
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{free.getsockname()[1]}"
    command = [sys.executable, "-c", SCRIPT, str(folder), str(fatal)]
    extras = [[address, "0"], [address, "1"]] if processes == 2 else [[]]
    environment = {**os.environ, "JAX_PLATFORMS": "cpu"}
    running = [subprocess.Popen(command + extra, env=environment) for extra in extras]
    try:
        return [each.wait(timeout=200) for each in running]
    finally:
        for each in running:
            each.kill()


def blocks_in(path):
    with contextlib.closing(sqlite3.connect(path)) as database:
        return database.execute("select count(*) from blocks").fetchone()[0]


@pytest.mark.skipif(sys.platform == "win32", reason="there is no SIGKILL")
@pytest.mark.parametrize("processes", [1, pytest.param(2, marks=pytest.mark.long)])
@pytest.mark.long
def test_a_killed_study_goes_on_where_it_stopped(tmp_path, processes):
    assert 0 not in run_script(tmp_path, 12, processes)
    kept = [blocks_in(tmp_path / name) for name in ("kept", "kept.1")[:processes]]
    assert 0 < max(kept) < 12
    assert run_script(tmp_path, -1, processes) == [0] * processes
    unbroken = jl.study(3, LIFE, PLAN, 4096, chunk_size=128)
    for process, done in enumerate(kept):
        with np.load(tmp_path / f"{process}.npz") as resumed:
            assert resumed["blocks"] == 32 / processes - done
            for name, values in unbroken.estimates.items():
                np.testing.assert_array_equal(resumed[name], values)


@pytest.mark.parametrize(
    "change",
    [
        {"key": 4},
        {"distribution": jl.Weibull(2.0, 3.0000001)},
        {"distribution": jl.LogLogistic(2.0, 3.0)},
        {"plan": jl.TypeII(30, 21)},
        {"replications": 301},
        {"estimator": jl.LogNormal},
        {"fixed": ["concentration"]},
        {"quantiles": [0.1]},
        {"by": "corrected"},
        {"dtype": "float32"},
    ],
    ids=lambda change: next(iter(change)),
)
def test_the_checkpoint_of_another_study_is_refused(tmp_path, change):
    given = {"key": 3, "distribution": LIFE, "plan": PLAN, "replications": 300}
    first = jl.study(**given, checkpoint=tmp_path / "kept")
    with pytest.raises(jl.DataError, match="checkpoint of another study"):
        jl.study(**given | change, checkpoint=tmp_path / "kept")
    assert_same(jl.study(**given, checkpoint=tmp_path / "kept"), first)


def test_a_checkpoint_notices_that_a_users_estimator_has_changed(tmp_path):
    def scaled(factor):
        return lambda data: {"last": factor * jnp.max(data.lower)}

    jl.study(3, LIFE, PLAN, 300, scaled(1.0), checkpoint=tmp_path / "kept")
    jl.study(3, LIFE, PLAN, 300, scaled(1.0), checkpoint=tmp_path / "kept")
    with pytest.raises(jl.DataError, match="checkpoint of another study"):
        jl.study(3, LIFE, PLAN, 300, scaled(2.0), checkpoint=tmp_path / "kept")


def test_another_file_is_not_taken_for_a_checkpoint(tmp_path):
    (path := tmp_path / "fans.csv").write_text("hours,failed\n" * 100)
    with pytest.raises(jl.DataError, match="is no checkpoint"):
        jl.study(3, LIFE, PLAN, 300, checkpoint=path)
    assert path.read_text() == "hours,failed\n" * 100


def test_a_saved_study_can_still_be_asked_for_its_coverage(tmp_path):
    study = jl.study(3, LIFE, PLAN, 300, quantiles=[0.1])
    study.save(tmp_path / "study.json")
    assert_same(loaded := jl.load(tmp_path / "study.json"), study)
    assert str(loaded) == str(study)
    assert loaded.coverage("scale", method="wald") == study.coverage("scale", method="wald")


@pytest.mark.long
def test_a_saved_study_asks_for_a_users_family_and_plan(tmp_path):
    life = Gompertz(0.05, 2.0)
    study = jl.study(3, life, Thinning(30, 2.0), 50)
    study.save(path := tmp_path / "study.json")
    with pytest.raises(jl.DataError, match="your own Thinning"):
        jl.load(path, Gompertz)
    with pytest.raises(jl.DataError, match="your own Gompertz"):
        jl.load(path, plan=Thinning)
    assert_same(jl.load(path, Gompertz, plan=Thinning), study)


@pytest.mark.long
def test_a_table_of_designs_holds_each_designs_own_comparison(tmp_path, monkeypatch):
    lives, plans = [LIFE, jl.Weibull(2.0, 1.5)], [PLAN, jl.TypeII(30, 12)]
    options = {"priors": {"scale": dist.LogNormal(0.5, 1.0)}, "quantiles": [0.1]}
    table = jl.compare_estimators(5, lives, plans, 60, checkpoint=tmp_path / "kept", **options)
    frame = table.to_frame()
    assert len(frame) == 2 * 2 * 3 * 3
    assert not frame.isna().any(axis=None)
    alone = jl.compare_estimators(5, lives[1], plans[0], 60, **options)
    rows = frame[(frame.distribution == repr(lives[1])) & (frame.plan == repr(plans[0]))]
    for row in rows.itertuples():
        assert tuple(row)[-8:] == alone.scores[row.quantity][row.estimator]
    assert len(table.plot().axes) >= 3 * 3

    table.save(tmp_path / "table.json")
    alone.save(tmp_path / "alone.json")
    assert jl.load(tmp_path / "alone.json").scores == alone.scores
    monkeypatch.setattr(repeated_tests, "replication_kernel", None)
    resumed = jl.compare_estimators(5, lives, plans, 60, checkpoint=tmp_path / "kept", **options)
    for again in resumed, jl.load(tmp_path / "table.json"), pickle.loads(pickle.dumps(table)):
        assert again.to_frame().equals(frame)
        assert str(again) == str(table)


def test_every_design_is_checked_before_one_is_run(monkeypatch):
    monkeypatch.setattr(repeated_tests, "replication_kernel", None)
    with pytest.raises(TypeError, match="plan"):
        jl.compare_estimators(5, LIFE, [PLAN, "type II"], 60)
    with pytest.raises(ValueError, match="list of plans is empty"):
        jl.compare_estimators(5, LIFE, [], 60)
