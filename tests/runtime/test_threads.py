import threading

import numpy as np
import pytest

import jaxlife as jl
from jaxlife.runtime import ahead
from jaxlife.runtime.threads import run_all


def test_results_keep_their_order_and_calls_can_nest():
    def row(i):
        return run_all(lambda j: i * j, range(5), 3)

    assert run_all(row, range(7), 3) == [[i * j for j in range(5)] for i in range(7)]


@pytest.mark.parametrize("in_caller", [True, False])
def test_an_error_in_any_thread_reaches_the_caller(in_caller):
    caller, both_started = threading.current_thread(), threading.Barrier(2, timeout=30)

    def work(_):
        both_started.wait()
        if (threading.current_thread() is caller) == in_caller:
            raise KeyError("lost")

    with pytest.raises(KeyError, match="lost"):
        run_all(work, range(2), 2)


def test_upcoming_calls_are_begun_only_while_something_compiles(monkeypatch):
    monkeypatch.setattr(ahead, "core_count", lambda: 2)
    monkeypatch.setenv("JAXLIFE_NO_CACHE", "1")
    begun = []
    monkeypatch.setattr(ahead, "meanwhile", begun.append)
    data = jl.Lifetimes.complete([2.0])
    for members in 131, 131:
        with ahead.compiling_ahead(lambda: "upcoming"):
            jl.log_likelihood(jl.Exponential(np.ones((members, 1))), data)
    jl.log_likelihood(jl.Exponential(np.ones((137, 1))), data)
    assert [call() for call in begun] == ["upcoming"]
