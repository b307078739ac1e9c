"""A long process keeps within the system's limit on memory mappings."""

import numpy as np

from jaxlife.bayes import nuts
from jaxlife.runtime import compiling, mappings


def test_kernels_are_dropped_before_the_mappings_run_out(monkeypatch):
    def held_after(sizes):
        for size in sizes:
            assert nuts._side_by_side([np.ones(size, np.float32)]).shape == (1, size)
        return len(compiling._by_key)

    compiling.forget_kernels()
    monkeypatch.setattr(mappings, "are_scarce", lambda: False)
    assert held_after(range(1, 11)) == 10
    monkeypatch.setattr(mappings, "are_scarce", lambda: True)
    assert held_after(range(11, 21)) <= 8
