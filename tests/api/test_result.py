"""The result as an object, and as a frame."""

import dataclasses
import io
import json
import pickle
import sys

import numpy as np
import pytest

import dependogram as dg


def dependent(labels, n=60, **options):
    x = np.random.default_rng(0).normal(size=(len(labels), n))
    x[1] += 2 * x[0]
    return dg.independence_test(dict(zip(labels, x, strict=True)), n_resamples=99, rng=0, **options)


@pytest.fixture(scope="module")
def result():
    return dependent(["<b>rain</b>", "$x_1$ \\frac{", "水位"])


def test_a_result_is_frozen_and_pickles(result):
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.pvalue = 1
    assert str(pickle.loads(pickle.dumps(result))) == str(result)
    null = pickle.loads(pickle.dumps(dg.simulate_null(60, 3, n_resamples=99, rng=0)))
    assert dependent("abc", null=null).pvalues == result.pvalues


@pytest.mark.parametrize(
    ("method", "module"), [("to_frame", "pandas"), ("plot", "matplotlib.pyplot")]
)
def test_a_missing_package_gives_its_install_command(result, monkeypatch, method, module):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=f"pip install {module.split('.')[0]}"):
        getattr(result, method)()


def test_the_frame_holds_the_result_s_own_numbers():
    pytest.importorskip("pandas")
    result = dependent("abc")
    frame = result.to_frame()
    expected = {
        "subset": result.subsets,
        "order": [2, 2, 2, 3],
        "statistic": result.subset_statistics,
        "pvalue": result.subset_pvalues,
        "log_pvalue": result.subset_log_pvalues,
        "critical_value": result.critical_values,
        "significant": [True, False, False, False],
        "strength": result.subset_strengths,
        "correlation": result.subset_correlations,
        "adjusted_pvalue": result.adjusted_pvalues,
        "minimal": [True, False, False, False],
        "n": [60] * 4,
    }
    assert list(frame) == [*expected, "cluster"]
    assert {name: list(frame[name]) for name in expected} == {
        name: list(values) for name, values in expected.items()
    }
    assert frame["cluster"].fillna(-1).tolist() == [0, -1, -1, -1]


def test_the_frame_is_cut_only_on_request():
    pytest.importorskip("pandas")
    many = dependent([*range(1, 50), 0])
    assert many.to_frame().index.tolist() == list(range(1225))
    top = many.to_frame(top=3)
    assert len(top) == 3
    assert top["subset"].iloc[0] == (1, 2)
    assert top["strength"].tolist() == many.subset_strengths[top.index].tolist()


def labelled(kind):
    pd = pytest.importorskip("pandas")
    if kind == "lags":
        x = np.random.default_rng(0).random((60, 2))
        return dg.cross_independence_test({"a": x[:, 0], "b": x[:, 1]}, 1, rng=0)
    labels = {
        "text": "abc",
        "mixed": [1, "b", None],
        "tuples": [("a", 1), ("a", 2), "c"],
        "times": [pd.Timestamp("2020"), pd.Timestamp("2021"), "c"],
        "periods": pd.period_range("2020", periods=3),
        "bytes": [b"\xff", b"a", b"b"],
        "huge": [2**70, 1, 2],
    }
    return dependent(labels[kind])


@pytest.mark.parametrize(
    "kind", ["text", "mixed", "tuples", "times", "periods", "bytes", "huge", "lags"]
)
def test_the_frame_saves_and_keeps_the_caller_s_labels(kind, tmp_path):
    pd, _ = pytest.importorskip("pandas"), pytest.importorskip("pyarrow")
    result = labelled(kind)
    frame = pickle.loads(pickle.dumps(result.to_frame())).sort_values("order", kind="stable")
    frame.to_parquet(tmp_path / "frame.parquet")
    stored = pd.read_parquet(tmp_path / "frame.parquet")
    assert [*map(str, stored["subset"][0])] == [*map(str, result.subsets[0])]
    assert stored["strength"].tolist() == result.subset_strengths.tolist()
    assert len(json.loads(frame.to_json(orient="records", date_format="iso"))) == len(frame)
    assert len(pd.read_csv(io.StringIO(frame.to_csv()))) == len(frame)
    assert tuple(frame["subset"]) == result.subsets


def test_json_keeps_the_types_that_it_can_hold():
    assert json.loads(labelled("mixed").to_frame().to_json())["subset"]["3"] == [1, "b", None]
