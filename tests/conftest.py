import os

import numpy as np
import pytest
from hypothesis import settings

# The workers of `pytest -n` inherit this. They fill the cores, so BLAS's threads would only spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


@pytest.fixture(params=["numpy", "numba"])
def engine(request, monkeypatch):
    """Run a test once on each engine."""
    if request.param == "numba":
        pytest.importorskip("numba")
    monkeypatch.setenv("DEPENDOGRAM_ENGINE", request.param)
    return request.param


@pytest.fixture(autouse=True)
def _same_draws_in_any_order(request):
    """Restart a module's generator, so that a test draws the same alone as in the suite."""
    if hasattr(request.module, "RNG"):
        request.module.RNG.bit_generator.state = np.random.default_rng(0).bit_generator.state
