"""The report, the frame and the plots."""

import dataclasses
import io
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


@pytest.fixture
def pyplot():
    module = pytest.importorskip("matplotlib.pyplot")
    yield module
    module.close("all")


def test_the_report_gives_the_verdict_and_then_the_subsets(result):
    report = str(result)
    assert report.index("is rejected at the 5% level") < report.index("<b>rain</b>, $x_1$")
    assert "水位" in report
    assert "not rejected" in str(dependent("abc", statistic="T", alpha=0.001, n=20))


def test_labels_are_not_markup(result):
    page = result._repr_html_()
    assert "&lt;b&gt;rain" in page
    assert "<b>" not in page
    assert "$x_1$" not in page


def test_the_report_survives_a_console_that_is_not_utf8(result, monkeypatch):
    console = io.TextIOWrapper(io.BytesIO(), encoding="ascii")
    monkeypatch.setattr(sys, "stdout", console)
    print(result, flush=True)
    assert b"\\u6c34\\u4f4d" in console.buffer.getvalue()


def test_a_result_is_frozen_and_pickles(result):
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.pvalue = 1
    assert str(pickle.loads(pickle.dumps(result))) == str(result)
    null = pickle.loads(pickle.dumps(dg.simulate_null(60, 3, n_resamples=99, rng=0)))
    assert dependent("abc", null=null).pvalues == result.pvalues


def test_the_frame_lists_every_subset_or_the_strongest(result):
    pytest.importorskip("pandas")
    frame = result.to_frame()
    assert tuple(frame["subset"]) == result.subsets
    assert tuple(frame.loc[frame["significant"], "subset"]) == result.significant_subsets
    many = dependent(range(50))
    assert (len(many.to_frame()), len(many.to_frame(top=10**6))) == (1000, 1225)
    assert many.to_frame()["subset"].iloc[0] == (0, 1)
    assert len(str(many).splitlines()) < 30


def test_the_dependogram_draws_ratios_and_keeps_labels_as_text(pyplot):
    result = dependent(["$x_1", "$\\frac{$", "c"])
    _, given = pyplot.subplots()
    assert result.plot(given) is given
    drawn = np.concatenate([line.get_xydata() for line in given.lines[:2]])
    ratios = result.subset_statistics / result.critical_values
    assert sorted(map(tuple, drawn)) == list(enumerate(ratios))
    given.figure.canvas.draw()  # bad mathtext would raise here
    result.plot_pairs().figure.canvas.draw()


@pytest.mark.parametrize(("d", "drawn"), [(2, 1), (10, 1013), (50, 30)])
def test_plots_of_any_size(pyplot, d, drawn):
    result = dependent(range(d))
    ax = result.plot()
    ax.figure.canvas.draw()
    assert sum(len(line.get_xdata()) for line in ax.lines[:2]) == drawn
    matrix = result.plot_pairs().images[0].get_array()
    assert matrix[1, 0] == matrix.max() == result.subset_statistics[0] / result.critical_values[0]


def test_plots_without_critical_values(pyplot):
    result = dg.serial_independence_test(np.arange(30) % 7, 3, n_resamples=5, rng=0)
    assert "null mean" in result.plot().get_ylabel()
    assert result.plot_pairs().images[0].get_array().shape == (1, 4)


@pytest.mark.parametrize(
    ("method", "module"), [("to_frame", "pandas"), ("plot", "matplotlib.pyplot")]
)
def test_a_missing_package_gives_its_install_command(result, monkeypatch, method, module):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=f"pip install {module.split('.')[0]}"):
        getattr(result, method)()


def test_the_report_warns_of_what_is_easily_misread():
    rng = np.random.default_rng(1)
    a = rng.normal(size=1000)
    assert "Once some lags" in str(dg.serial_independence_test(a.cumsum(), 2))
    x, options = rng.random((30, 11)), {"groups": [range(10), 10], "n_resamples": 19}
    assert "Group 0 has 10 columns" in str(dg.independence_test(x, **options))
    with pytest.raises(ValueError, match="Group 0 has too many columns"):
        dg.independence_test(np.eye(11)[:10] + x[:10] / 2, **options)
    null = dg.simulate_null(30, 2, n_resamples=9)
    assert "to simulate_null" in dg.independence_test(x[:, :2], null=null).notes[0]
