"""Every advertised way of saving a result's frame keeps its small p-values."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dependogram as dg

pd = pytest.importorskip("pandas")


@pytest.mark.parametrize("way", ["csv", "json", "parquet"])
def test_small_pvalues_survive(way, tmp_path):
    if way == "parquet":
        pytest.importorskip("pyarrow")
    x = np.random.default_rng(0).random((20, 3))
    frame = dg.independence_test(x, n_resamples=19).to_frame()
    frame["pvalue"] = pvalues = [5.6e-12, 3e-15, 4.2e-16, np.finfo(float).tiny]
    getattr(frame.head(), f"to_{way}")(tmp_path / "saved")
    options = {"precise_float": True} if way == "json" else {}
    stored = getattr(pd, f"read_{way}")(tmp_path / "saved", **options)
    assert_allclose(stored["pvalue"], pvalues, rtol=1e-9)
