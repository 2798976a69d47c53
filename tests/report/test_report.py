"""What the report says, as text and as HTML."""

import dataclasses
import html
import io
import pickle
import re
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import dependogram as dg
from dependogram._findings import effects
from dependogram._findings import effects as later


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def prose(result):
    return " ".join(str(result).split())


def quick(x, **options):
    return dg.independence_test(x, n_resamples=99, rng=0, **options)


@pytest.fixture(scope="module")
def two_pairs():
    a, b, c, d, e = noise(5, 1000)
    data = {"a": a, "b": a + b, "c": c, "d": d - 2 * c, "e": e}
    return dg.independence_test(data, method="asymptotic")


@pytest.fixture(scope="module")
def odd():
    a, b, c = noise(3, 60)
    return quick({"<b>rain</b>": a, "$x_1$ \\frac{": 2 * a + b, "水位": c})


def test_the_report_runs_from_the_hypothesis_to_the_letters(two_pairs):
    phrases = [
        "1,000 rows, 5 columns, every subset, large-sample p-values",
        "the 5 columns are mutually independent",
        "Independence is rejected at the 5% level",
        "2 clusters of linked columns: {a, b}, {c, d}. No link found for: e.",
        f"c, d {two_pairs.subset_strengths[7]:.2f} {two_pairs.subset_correlations[7]:.2f}",
        f"a, b {two_pairs.subset_strengths[0]:.2f} +{two_pairs.subset_correlations[0]:.2f} "
        f"{two_pairs.adjusted_pvalues[0]:.3g}",
        "1 larger significant subset can be split into two parts that may be independent",
        "M2 the most extreme subset (pairs only)",
    ]
    places = [prose(two_pairs).index(phrase) for phrase in phrases]
    assert places == sorted(places)
    assert "a, b, c, d" not in str(two_pairs)
    assert str(two_pairs).isascii()


def test_the_notebook_says_the_same(two_pairs):
    page = html.unescape(re.sub("<[^>]*>", " ", two_pairs._repr_html_()))
    assert page.split() == str(two_pairs).split()


def test_noise_is_not_rejected_and_the_nearest_subsets_are_shown():
    result = quick(noise(60, 4))
    assert "Independence is not rejected at the 5% level" in prose(result)
    nearest = result.subsets[result.adjusted_pvalues.argmin()]
    assert f"adjusted p {', '.join(map(str, nearest))} " in prose(result)
    assert "smallest p-value" not in prose(result)


def test_a_test_that_cannot_decide_says_why_once():
    report = prose(quick(np.arange(40).reshape(20, 2), alpha=0.001))
    assert "cannot decide at the 0.1% level" in report
    assert "rejected" not in report
    assert report.count("n_resamples=999") == 1


def test_a_p_value_is_not_rounded_across_the_level(two_pairs):
    assert "p = 0.05001." in str(dataclasses.replace(two_pairs, pvalue=0.050012))


def test_a_pair_that_only_m2_finds_is_named():
    x = noise(400, 6, seed=5)
    x[:, 1] += 0.16 * x[:, 0]
    report = prose(dg.independence_test(x, statistic="M2", method="asymptotic"))
    assert "M2 finds (0, 1) significant among the 15 pairs" in report
    assert "no longer holds once all 57 subsets are counted" in report


def test_a_verdict_without_a_subset_is_explained():
    x = noise(400, 20, seed=2) + 0.24 * noise(400, 1, seed=1)
    result = dg.independence_test(x, method="asymptotic", alpha=0.01)
    assert result.significant_subsets == ()
    assert "T pools the evidence" in prose(result)


def test_a_subset_without_a_verdict_is_explained():
    a, b, c = noise(3, 100)
    triple = quick({"a": a, "b": b, "c": abs(c) * np.sign(a * b)}, statistic="T2")
    assert "Yet 1 subset is significant: T2 looks at pairs only" in prose(triple)
    x = noise(300, 30)
    x[:, 1] += 0.4 * x[:, 0]
    assert "can dilute" in prose(dg.independence_test(x, method="asymptotic"))


def test_long_lists_are_cut_and_long_labels_wrapped():
    x = noise(14, 300) + noise(300, seed=1)
    data = {
        f"a rather long name for the answer to question {j}": column for j, column in enumerate(x)
    }
    result = dg.independence_test(data, method="asymptotic")
    assert "91 of 91 subsets are significant. The 10 strongest:" in prose(result)
    assert max(map(len, str(result).splitlines())) <= 88


def test_gaps_give_each_subset_its_n():
    a, b, c = noise(3, 80)
    b, c[:30] = b + 2 * a, np.nan
    a[-5:] = np.nan
    report = prose(quick({"a": a, "b": b, "c": c}, nan_policy="pairwise"))
    assert "80 rows (45 to 75 complete for a subset)" in report
    assert "a, b 75 0." in report
    assert "is a bound: no permutation was as extreme as the data" in report


def test_groups_have_no_sign():
    a, b, c = noise(3, 60)
    report = prose(quick({"a": a, "b": b, "c": c + 3 * a}, groups=[["a", "b"], ["c"]]))
    assert "the columns within a group need not be" in report
    assert "subset strength adjusted p" in report


def test_a_series_is_described_by_its_lags():
    e = noise(302)
    report = prose(dg.serial_independence_test(e[2:] + e[:-2], 3, n_resamples=99, rng=0))
    assert "depends on its own past at lag 2." in report
    assert "x[t], x[t+2] 0." in report


@pytest.mark.parametrize(("order", "lags"), [(1, "2 to 4"), (-1, "-4 to -2")])
def test_the_leading_series_is_named_once_whichever_comes_first(order, lags):
    rain = noise(400)
    flow = np.roll(rain, 2) + 2 * np.roll(rain, 3) + np.roll(rain, 4)
    data = dict([("rain", rain), ("flow", flow)][::order])
    report = prose(dg.cross_independence_test(data, 5, rng=0))
    assert "rain leads flow by 3 steps" in report
    assert report.count("[t]") == 1
    assert f" {lags} Strength" in report
    assert "399 rotations" in report


@pytest.fixture
def computed(monkeypatch):
    """The number of subsets and the runner, each time that strengths need new statistics."""
    calls, compute = [], effects.affordable

    def counting(wanted, runner):
        calls.append((len(wanted.subsets), runner))
        return compute(wanted, runner)

    monkeypatch.setattr(effects, "affordable", counting)
    return calls


def test_a_report_computes_only_the_strengths_that_it_shows(computed):
    x = noise(1400, 40)
    x[:, 7] += x[:, 3]
    result = dg.independence_test(x, kernel="spearman", method="asymptotic", alpha=0.001)
    report, _ = prose(result), str(result)
    assert [count for count, _ in computed] == [1]
    position = result.subsets.index((3, 7))
    assert f"3, 7 {dg.independence_test(x[:, [3, 7]]).subset_strengths[0]:.2f} " in report
    assert result.subset_strengths.argmax() == position
    assert [count for count, _ in computed] == [1, 779]


def test_a_report_leaves_out_strengths_that_would_take_long(computed):
    x = noise(6000, 41)
    groups = [range(40), [40]]
    report = prose(dg.independence_test(x, groups=groups, kernel="spearman", method="asymptotic"))
    assert "subset adjusted p" in report
    assert "subset_strengths computes them" in report
    assert not computed


def test_work_on_first_use_has_the_options_of_the_call(computed, monkeypatch):
    x, options = noise(60, 3), {"kernel": "spearman", "method": "permutation", "n_resamples": 19}
    expected = dg.independence_test(x, workers=2, progress=False, **options).subset_strengths
    monkeypatch.setattr(later, "_WORTH_SENDING", 0)
    with ThreadPoolExecutor(1) as pool:
        early, late = (dg.independence_test(x, workers=pool, **options) for _ in range(2))
        copy = pickle.loads(pickle.dumps(early))
        assert (early.subset_strengths == expected).all()
    assert (late.subset_strengths == expected).all()
    assert (copy.subset_strengths == expected).all()
    used = [(runner.workers, runner.progress) for _, runner in computed]
    assert used == [(2, False), (pool, None), (1, None), (1, None)]


def test_labels_are_not_markup(odd):
    page = odd._repr_html_()
    assert "&lt;b&gt;rain" in page
    assert "<b>" not in page
    assert "$x_1$" not in page
    assert "<b>rain</b>, $x_1$" in str(odd)


def test_the_report_survives_a_console_that_is_not_utf8(odd, monkeypatch):
    console = io.TextIOWrapper(io.BytesIO(), encoding="ascii")
    monkeypatch.setattr(sys, "stdout", console)
    print(odd, flush=True)
    assert b"\\u6c34\\u4f4d" in console.buffer.getvalue()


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
