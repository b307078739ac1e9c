import threading

import pytest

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
