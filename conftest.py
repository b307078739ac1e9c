import gc
import os
import sys
import tempfile

import jax
import pytest
from hypothesis import settings

from jaxlife.runtime import mappings

os.environ["MPLBACKEND"] = "Agg"
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")
# Tracing makes millions of objects that live on, and looking them over took a twentieth of a run.
gc.set_threshold(200_000)


def pytest_configure(config):
    """Most of a run is compilation, so workers and subprocesses share one fresh cache.

    Runs that follow each other, as in CI, can name one for all of them in ``TEST_CACHE``.
    """
    if "TEST_CACHE" not in os.environ:
        folder = tempfile.TemporaryDirectory()
        config.add_cleanup(folder.cleanup)
        os.environ["TEST_CACHE"] = folder.name
    os.environ["XDG_CACHE_HOME"] = os.environ["TEST_CACHE"]


def pytest_collection_modifyitems(items):
    """The examples in these packages' docstrings sample or simulate."""
    for item in items:
        if item.nodeid.startswith(("jaxlife/bayes/", "jaxlife/studies/", "jaxlife/plots/")):
            item.add_marker(pytest.mark.long)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture(autouse=True, scope="module")
def room_for_code():
    """A long run also fills JAX's own caches, which the library never clears."""
    if mappings.are_scarce():
        jax.clear_caches()


@pytest.fixture
def x64():
    """For kernels. Front doors are tested without it, as most users will call them."""
    with jax.enable_x64(True):
        yield
