import jax
import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture
def x64():
    """For kernels. Front doors are tested without it, as most users will call them."""
    with jax.enable_x64(True):
        yield
