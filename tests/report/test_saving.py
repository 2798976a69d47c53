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


@pytest.mark.parametrize("way", ["csv", "json", "parquet", "feather", "polars"])
def test_a_flat_frame_between_series_comes_back(way, tmp_path):
    pytest.importorskip("pyarrow")
    a, b, c = np.random.default_rng(0).normal(size=(3, 80))
    data = {"a": a, 7: np.roll(a, 1) + b / 4, ("c", 1): c}
    result = dg.cross_independence_test(data, 1, max_order=3, n_resamples=99, rng=0)
    frame = result.to_frame(flat=True).sort_values("pvalue", ignore_index=True)
    if way == "polars":
        stored = pytest.importorskip("polars").from_pandas(frame).to_pandas()
    else:
        getattr(frame, f"to_{way}")(tmp_path / "saved")
        stored = getattr(pd, f"read_{way}")(tmp_path / "saved")
    assert stored[["member_1", "member_2", "lag", "link"]].iloc[0].tolist() == ["a", "7", 1, True]
    assert stored["member_3"].notna().tolist() == (frame["order"] == 3).tolist()
    assert stored["lag_3"].notna().sum() == 9
    assert_allclose(stored["pvalue"], frame["pvalue"], rtol=1e-4)
