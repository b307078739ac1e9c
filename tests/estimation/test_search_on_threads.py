"""The endings of a search do not depend on which of its starts finishes first."""

import threading

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from jaxlife.estimation import search
from jaxlife.models.traceable import Report
from jaxlife.numerics.derivatives import Derivatives


class Cosine:
    """With a maximum at each multiple of 2π. On threads, the first start waits for the last."""

    initial_points = np.array([[0.5], [-0.4], [6.0], [0.3], [6.9], [-6.0]])

    def __init__(self, threads):
        self.threads, self.last_began = threads, threading.Event()

    def derivatives(self, point):
        if point[0] == -6.0:
            self.last_began.set()
        if point[0] == 0.5 and self.threads > 1:
            assert self.last_began.wait(60)
        return Derivatives(np.cos(point[0]), -np.sin(point), -np.cos(point)[None])

    def report(self, point):
        return Report(point, np.eye(1), False, False)


def test_each_maximum_belongs_to_the_first_start_that_leads_to_it():
    for threads in 1, 2:
        endings = search.endings_of(Cosine(threads), np.array([50.0]))
        assert_array_equal([each.start[0] for each in endings], [0.5, 6.0, -6.0])
        peaks = [each.optimum.params[0] for each in endings]
        assert_allclose(peaks, [0, 2 * np.pi, -2 * np.pi], atol=1e-12)
