"""Kernels on disk. Whatever is stored, a result must be that of the code and data at hand."""

import concurrent.futures
import json
import os
import shutil
import stat
import subprocess
import sys
import time
from pathlib import Path, PureWindowsPath

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro.distributions import constraints

import jaxlife as jl
from jaxlife.bayes import nuts
from jaxlife.runtime import compiling, disk_cache, recording
from jaxlife.runtime.recording import record

pytestmark = pytest.mark.skipif(os.name != "posix", reason="the folder follows XDG_CACHE_HOME")

# Twelve failures in a total time of 114.
DATA = jl.Lifetimes.right_censored([2.0, 3.0, 5.0, 9.0], failed=[1, 1, 1, 0], count=[4, 3, 5, 8])
COUNTING = """
import collections, json, jax, jaxlife as jl, numpyro.distributions as dist
events = collections.Counter()
jax.monitoring.register_event_duration_secs_listener(lambda name, *_, **__: events.update([name]))
data = jl.Lifetimes.right_censored([2.0, 3.0, 5.0, 9.0], failed=[1, 1, 1, 0], count=[4, 3, 5, 8])
result = {}
stages = [events[f"/jax/core/compile/{{n}}_duration"] for n in ("jaxpr_trace", "backend_compile")]
print(json.dumps([result, *stages]))
"""
LOG_LIKELIHOOD = "jl.log_likelihood(jl.Exponential(1.0), data)"


def in_new_process(expression, **environment):
    """Its value, and how often JAX traced and compiled."""
    done = subprocess.run(
        [sys.executable, "-c", COUNTING.format(expression)],
        env=os.environ | environment,
        cwd=environment.get("PYTHONPATH"),
        capture_output=True,
        text=True,
        check=True,
    )
    assert done.stderr == ""
    return json.loads(done.stdout)


@pytest.fixture
def store(tmp_path, monkeypatch):
    """An empty store, and a memory that can be emptied apart from that of other tests."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    for table in "_by_call", "_by_key":
        monkeypatch.setattr(compiling, table, {})
    return tmp_path / "jaxlife" / "compiled"


@pytest.fixture
def compiled(monkeypatch):
    """Grows by one for each kernel that is compiled."""
    calls, original = [], compiling._compile
    monkeypatch.setattr(compiling, "_compile", lambda *a: calls.append(1) or original(*a))
    return calls


def height_as_if_in_a_new_process(law=None):
    compiling.forget_kernels()
    return jl.log_likelihood(law or jl.Exponential(1.0), DATA)


@pytest.mark.long
def test_a_later_process_neither_traces_nor_compiles(store):
    """Under these hash seeds NumPyro flattens a prior's two arguments in opposite orders."""
    work = (
        "[jl.fit(jl.Exponential, data).interval('rate')[:3], jl.posterior(jl.Exponential, data, "
        "{'rate': dist.Gamma(2.0, 1.0)}).interval('rate').value, "
        "dist.Gamma.gather_pytree_data_fields()]"
    )
    first, second = (in_new_process(work, PYTHONHASHSEED=seed) for seed in seeds_of_either_order())
    assert first[0][2] == second[0][2][::-1]
    assert min(first[1:]) > 0
    assert second[1:] == [0, 0]
    assert second[0][:2] == first[0][:2]
    assert first[0][0][0] == pytest.approx(12 / 114)
    assert first[0][1] == pytest.approx((14 - 1 / 3) / 115, rel=0.02)


def seeds_of_either_order():
    script = "print(tuple({'concentration', 'rate'})[0])"
    seeds = {}
    for seed in map(str, range(1, 30)):
        environment = os.environ | {"PYTHONHASHSEED": seed}
        seeds[subprocess.check_output([sys.executable, "-Sc", script], env=environment)] = seed
        if len(seeds) == 2:
            break
    return list(seeds.values())


@pytest.mark.long
def test_changed_source_gets_no_stale_kernel(store, tmp_path):
    copy = tmp_path / "source"
    shutil.copytree(Path(jl.__file__).parent, copy / "jaxlife")
    assert in_new_process(LOG_LIKELIHOOD, PYTHONPATH=str(copy))[0] == pytest.approx(-114)
    path = copy / "jaxlife" / "distributions" / "base.py"
    path.write_text(
        path.read_text("utf-8").replace("return -jnp.exp(self", "return -2*jnp.exp(self")
    )
    assert in_new_process(LOG_LIKELIHOOD, PYTHONPATH=str(copy))[0] == pytest.approx(-228)


def test_nothing_is_stored_once_the_source_was_edited_under_the_process(store, monkeypatch):
    # The digest is kept, and taken after the edit it would close the store to every later test.
    assert disk_cache._source_digest() is not None
    monkeypatch.setattr(disk_cache, "IMPORTED_AT", 0.0)
    assert height_as_if_in_a_new_process() == pytest.approx(-114)
    assert not any(store.glob("*"))


@pytest.mark.parametrize(
    "change",
    [
        lambda patch: patch.setattr(jax, "__version__", "99"),
        lambda patch: patch.setattr("jaxlib.__version__", "99"),
        lambda patch: patch.setattr(numpyro, "__version__", "99"),
        lambda patch: patch.setattr(disk_cache, "processor", lambda: "another"),
        lambda patch: patch.setenv("XLA_FLAGS", " "),
    ],
    ids=["jax", "jaxlib", "numpyro", "cpu", "flags"],
)
def test_other_surroundings_compile_anew(store, compiled, monkeypatch, change):
    for expected in 1, 1:
        assert height_as_if_in_a_new_process() == pytest.approx(-114)
        assert len(compiled) == expected
    change(monkeypatch)
    assert height_as_if_in_a_new_process() == pytest.approx(-114)
    assert len(compiled) == 2


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_the_processor_is_known_by_its_instructions():
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    flags = next(line for line in lines if line.lower().startswith(("flags", "features")))
    assert flags.split(":")[1] in disk_cache.processor()
    assert "MHz" not in disk_cache.processor()


PACE = {"factor": 1.0}


def paced(rate):
    return rate * PACE["factor"]


def family_with(multiple):
    class Constant(jl.LifetimeDistribution):
        arg_constraints = {"rate": constraints.positive}
        boost = 1.0

        def __init__(self, rate):
            super().__init__(rate=rate)

        def _log_hazard(self, log_age):
            return jnp.log(paced(self.rate) * multiple * self.boost) + 0 * log_age

        def _log_cumulative_hazard(self, log_age):
            return self._log_hazard(log_age) + log_age

    return Constant


def test_a_changed_family_gets_no_stale_kernel(store, compiled, monkeypatch):
    def assert_hazard(family, hazard):
        height = jl.log_likelihood(family(1.0), DATA)
        assert height == pytest.approx(12 * np.log(hazard) - 114 * hazard)

    assert_hazard(family_with(1.0), 1)
    compiling.forget_kernels()
    assert_hazard(family_with(1.0), 1)
    assert len(compiled) == 1
    family = family_with(2.0)
    assert_hazard(family, 2)
    family.boost = 3.0
    assert_hazard(family, 6)
    monkeypatch.setitem(PACE, "factor", 0.5)
    assert_hazard(family, 3)


def test_a_patched_built_in_family_does_not_poison_the_store(store, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(jl.Exponential, "_log_survival", lambda _, x: -2 * jnp.exp(x), raising=False)
        assert height_as_if_in_a_new_process() == pytest.approx(-228)
    assert height_as_if_in_a_new_process() == pytest.approx(-114)


def test_a_model_shares_kernels_over_data_and_never_over_code(store, compiled):
    def fitted(link, y):
        def model(y):
            level = numpyro.sample("level", dist.Normal(float(y.mean()), 1.0))
            numpyro.sample("y", dist.Normal(link(level), float(y.std())), obs=y)

        return jl.fit_model(model, y).params["level"]

    y = np.array([1.0, 2.0, 6.0])
    assert fitted(lambda x: 2 * x, y) == pytest.approx(1.5)
    count = len(compiled)
    assert fitted(lambda x: 2 * x, 2 * y) == pytest.approx(3)
    compiling.forget_kernels()
    assert fitted(lambda x: 4 * x, 2 * y) == pytest.approx(1.5)
    assert len(compiled) == count
    assert fitted(lambda x: 2 + x, y) == pytest.approx(1)


def test_a_model_whose_own_derivative_rule_changes_is_another_model():
    def recorded(slope):
        same = jax.custom_jvp(lambda x: x * 1.0)
        same.defjvp(lambda x, dx: (x[0], slope * dx[0]))
        return record(same, 1.0)

    for slope in 2.0, 3.0:
        assert slope_at_one(recorded(slope)) == slope


@pytest.mark.parametrize("by_callback", [False, True])
def test_functions_that_differ_deep_in_a_table_or_in_a_callback_are_told_apart(by_callback):
    def reading(last):
        table = np.append(np.zeros(10**5), last).astype(np.float32)
        if by_callback:
            return lambda x: jax.pure_callback(lambda: table[-1], jax.ShapeDtypeStruct((), "f4"))
        return lambda x: (x * table).sum()

    for last in 2.0, 3.0:
        assert value_at_one(jax.tree_util.Partial(reading(last))) == last
        assert value_at_one(record(reading(last), 1.0)) == last


@compiling.cached_jit()
def value_at_one(function):
    return function(1.0)


@compiling.cached_jit()
def slope_at_one(function):
    return jax.grad(function)(1.0)


@pytest.mark.long
def test_stored_code_that_calls_lapack_runs_in_a_new_process(store):
    work = "jl.best_inspections(jl.Exponential(1.0), 10, 1, end=1.0).times.tolist()"
    assert in_new_process(work)[0] == [1.0]
    assert any(b"lapack_" in path.read_bytes() for path in store.iterdir())
    assert in_new_process(work) == [[1.0], 0, 0]


@pytest.mark.parametrize(
    "spoil",
    [
        lambda path: path.write_bytes(path.read_bytes()[:1000]),
        lambda path: path.write_bytes(b""),
        lambda path: path.write_bytes(path.read_bytes()[:-900] + bytes(900)),
        lambda path: path.write_bytes(disk_cache._checksum(path, b"text") + b"text"),
    ],
    ids=["cut", "empty", "overwritten", "whole but no kernel"],
)
def test_a_damaged_entry_is_replaced(store, compiled, spoil):
    height_as_if_in_a_new_process()
    (entry,) = store.iterdir()
    spoil(entry)
    for _ in range(2):
        assert height_as_if_in_a_new_process() == pytest.approx(-114)
        assert len(compiled) == 2


def test_the_store_is_private_and_one_that_is_not_is_never_read(store, compiled):
    height_as_if_in_a_new_process()
    modes = [stat.S_IMODE(path.stat().st_mode) for path in (store, *store.iterdir())]
    assert modes == [0o700, 0o600]
    store.chmod(0o777)
    height_as_if_in_a_new_process()
    assert len(compiled) == 2


def test_the_store_drops_what_was_used_longest_ago(store, monkeypatch):
    monkeypatch.setattr(disk_cache, "LIMIT_BYTES", 4500)
    for age, key in enumerate("abcd"):
        disk_cache.write(key, bytes(1000))
        os.utime(disk_cache._path(key), (age, age))
    disk_cache.read("a")
    disk_cache.write("e", bytes(1000))
    assert [key for key in "abcde" if disk_cache.read(key)] == list("acde")


def test_eviction_touches_only_its_own_files(store, tmp_path, monkeypatch):
    monkeypatch.setattr(disk_cache, "LIMIT_BYTES", 4500)
    (scratch := tmp_path / "scratch").mkdir(0o755)
    store.parent.mkdir()
    store.symlink_to(scratch)
    theirs = {
        "notes.txt": 5,
        "results.nc": 10**5,
        "tmpab12cd34": 900,
        "a" * 64: 900,
        "b" * 64: 10**5,
    }
    for name, size in (theirs | {"jaxlife-ab12cd34.partial": 900}).items():
        (scratch / name).write_bytes(bytes(size))
        os.utime(scratch / name, (0, 0))
    for age, key in enumerate("abcdef", 1):
        disk_cache.write(key, bytes(1000))
        os.utime(disk_cache._path(key), (age, age))
    assert set(os.listdir(scratch)) == {*theirs, *(disk_cache._path(key).name for key in "cdef")}


def test_on_windows_only_a_folder_in_the_profile_is_private(store, tmp_path, monkeypatch):
    monkeypatch.setattr(disk_cache, "_WINDOWS", True)
    for profile, expected in (tmp_path, b"code"), (tmp_path / "other", None):
        monkeypatch.setenv("USERPROFILE", str(profile))
        disk_cache.write("key", b"code")
        assert disk_cache.read("key") == expected


def test_on_windows_an_edit_is_known_by_the_time_of_writing(tmp_path, monkeypatch):
    (source := tmp_path / "source.py").touch()
    now = time.time()
    os.utime(source, (now + 20, now + 20))
    for name, value in ("_WINDOWS", True), ("IMPORTED_AT", now + 10), ("FOLDER", tmp_path):
        monkeypatch.setattr(disk_cache, name, value)
    assert disk_cache._source_changed()


def test_on_windows_the_processor_is_known_by_its_instructions(monkeypatch):
    monkeypatch.setattr("platform.system", lambda: "Windows")
    assert repr(np.show_config("dicts")["SIMD Extensions"]) in disk_cache.processor.__wrapped__()


def test_on_windows_a_librarys_derivative_rule_is_known(monkeypatch):
    monkeypatch.setattr(recording, "PurePath", PureWindowsPath)
    monkeypatch.setattr(jax, "__file__", r"C:\Work at home\jax\__init__.py")
    theirs, mine = r"f at C:\Work at home\jax\_src\other.py:7", r"f at C:\Work at home\fit.py:7"
    assert recording._is_librarys(theirs, theirs)
    assert not recording._is_librarys(mine, mine)


def test_a_folder_that_cannot_be_written_does_no_harm(store, monkeypatch):
    def full_disk(*_):
        raise OSError("no space")

    monkeypatch.setattr(os, "replace", full_disk)
    assert height_as_if_in_a_new_process() == pytest.approx(-114)
    assert not any(store.iterdir())
    store.rmdir()
    store.touch()
    assert height_as_if_in_a_new_process() == pytest.approx(-114)


@pytest.mark.parametrize("switch", ["JAXLIFE_NO_CACHE", "JAX_COMPILATION_CACHE_DIR"])
def test_the_switches(store, tmp_path, switch):
    assert in_new_process(LOG_LIKELIHOOD, **{switch: str(tmp_path / "jax")})[0] == pytest.approx(
        -114
    )
    assert not store.exists()


@pytest.mark.long
def test_a_reader_never_sees_half_an_entry_while_processes_write_and_evict(store):
    script = (
        "import sys; from jaxlife.runtime import disk_cache as s; s.LIMIT_BYTES = 2**20\n"
        "for i in range(150):\n"
        "    s.write(str(i % 7), bytes([i % 7]) * 200_000)\n"
        "    assert s.read(str(i % 5)) in (None, bytes([i % 5]) * 200_000)"
    )
    with concurrent.futures.ThreadPoolExecutor(3) as pool:
        codes = pool.map(subprocess.call, [[sys.executable, "-c", script]] * 3)
    assert list(codes) == [0] * 3
    assert 0 < sum(path.stat().st_size for path in store.iterdir()) <= 2**20


def test_the_result_of_a_loaded_kernel_can_meet_a_traced_value_in_a_branch(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    for _ in "compiled", "loaded":
        compiling.forget_kernels()
        stacked = nuts._side_by_side([np.ones(3, np.float32)] * 2)
    choose = jax.jit(lambda x, flag: jax.lax.cond(flag, lambda: x, lambda: jnp.zeros(x.shape)))
    assert choose(stacked, True).sum() == 6
