"""Sweeps over two lists, of which CI runs a sample that has every member of both."""

import itertools

import numpy as np
import pytest


def in_turn(firsts, seconds, first_ids=None, second_ids=None):
    """Every pair. All are marked ``sweep`` but one, drawn by a seed, for each of the ``firsts``."""
    assert len(firsts) >= len(seconds)
    partners = np.random.default_rng(0).permutation(len(firsts)) % len(seconds)
    pairs = itertools.product(enumerate(firsts), enumerate(seconds))
    ids = [None] * len(firsts) * len(seconds)
    if first_ids is not None:
        ids = map("-".join, itertools.product(first_ids, second_ids))
    return [
        pytest.param(first, second, id=name, marks=[pytest.mark.sweep] * int(j != partners[i]))
        for ((i, first), (j, second)), name in zip(pairs, ids, strict=True)
    ]
