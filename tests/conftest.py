import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


@pytest.fixture(params=["numpy", "numba"])
def engine(request, monkeypatch):
    """Run a test once on each engine."""
    if request.param == "numba":
        pytest.importorskip("numba")
    monkeypatch.setenv("DEPENDOGRAM_ENGINE", request.param)
    return request.param
