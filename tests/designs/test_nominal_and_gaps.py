"""Nominal columns and missing values, through the public functions."""

import io

import literal
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dependogram as dg

RNG = np.random.default_rng(0)
PAIRWISE = {"nan_policy": "pairwise", "rng": 0}


@pytest.mark.parametrize(
    "options", [{}, {"ties": "multilinear"}, {"kernel": "normal"}, {"kernel": "adaptive"}]
)
def test_two_levels_are_zeros_and_ones(options):
    x, flags, options = RNG.random((60, 2)), RNG.random(60) < 0.3, options | {"n_resamples": 19}
    words, numbers = (
        dg.independence_test({"a": x[:, 0], "b": x[:, 1], "c": c}, **options)
        for c in (np.where(flags, "yes", "no"), flags)
    )
    assert_allclose(words.subset_statistics, numbers.subset_statistics, rtol=1e-9)


def test_the_names_of_the_levels_do_not_matter():
    codes, y = RNG.integers(0, 4, 80), RNG.random(80)
    found = [
        dg.cvm_statistics({"x": np.array(list(names))[codes], "y": y}) for names in ("abcd", "dacb")
    ]
    assert found[0].statistics == found[1].statistics


def test_a_survey_as_read_csv_gives_it():
    pandas = pytest.importorskip("pandas")
    region, age = RNG.integers(0, 4, 400), RNG.integers(18, 80, 400)
    owner = np.where(RNG.random(400) < np.array([0.2, 0.8, 0.2, 0.8])[region], "yes", "no")
    rows = zip(np.array(["east", "north", "south", "west"])[region], owner, age, strict=True)
    lines = [f"{a},{b if k % 20 else ''},{c}" for k, (a, b, c) in enumerate(rows)]
    frame = pandas.read_csv(io.StringIO("\n".join(["region,owner,age", *lines])))
    result = dg.independence_test(frame, **PAIRWISE)
    assert result.minimal_subsets == (("region", "owner"),)
    assert result.subset_n.tolist() == [380, 400, 380, 380]
    assert "'region'" in result.notes[0]
    assert dg.serial_independence_test(np.sort(owner), 1).pvalue < 0.01


def test_pairwise_finds_what_omit_loses():
    rng = np.random.default_rng(1)
    x = rng.normal(size=(300, 40))
    x[:, 7] += x[:, 3]
    x[rng.random(x.shape) < 0.08] = np.nan
    result = dg.independence_test(x, statistic="M", **PAIRWISE)
    assert result.significant_subsets == ((3, 7),)
    assert (result.n, result.n_dropped, result.method) == (300, 0, "asymptotic")
    present = 1 - np.isnan(x)
    assert_array_equal(result.subset_n, (present.T @ present)[np.triu_indices(40, 1)])
    omitted = dg.independence_test(x, nan_policy="omit", n_resamples=99)
    assert "pairwise" in omitted.notes[0]


def test_b_needs_whole_rows():
    x = RNG.random((50, 3))
    assert dg.independence_test(x, **PAIRWISE).pvalues == dg.independence_test(x, rng=0).pvalues
    x[4, 1] = np.nan
    result = dg.independence_test(x, **PAIRWISE)
    assert "B" not in result.statistics
    assert "B is left out: it needs whole rows" in result.notes[0]
    assert_allclose(
        result.subset_statistics, literal.statistics_with_gaps(x, literal.subsets(3))[0]
    )
    with pytest.raises(ValueError, match="whole rows"):
        dg.independence_test(x, statistic="B", **PAIRWISE)
    with pytest.raises(ValueError, match="column 1 has gaps"):
        dg.independence_test(x, null=dg.simulate_null(50, 3, n_resamples=19), **PAIRWISE)


@pytest.mark.parametrize("kernel", ["cvm", "adaptive"])
def test_columns_that_are_missing_together_are_not_dependent(kernel):
    rng, pvalues = np.random.default_rng(2), []
    for _ in range(300):
        x = rng.random((30, 3))
        x[:12, :2] = np.nan
        pvalues.append(
            dg.independence_test(
                x, kernel=kernel, nan_policy="pairwise", n_resamples=19, rng=rng
            ).pvalue
        )
    assert 5 <= np.count_nonzero(np.array(pvalues) <= 0.05) <= 28


@pytest.mark.parametrize("kernel", ["cvm", "spearman", "adaptive"])
@pytest.mark.parametrize("method", ["permutation", "hybrid"])
def test_columns_that_are_never_seen_together(kernel, method):
    x = RNG.random((200, 3))
    x[:100, 0] = x[100:, 1] = np.nan
    result = dg.independence_test(x, kernel=kernel, method=method, n_resamples=99, **PAIRWISE)
    assert (result.subset_n[0], result.subset_pvalues[0]) == (0, 1)
    assert_array_equal(np.isnan(result.subset_strengths), result.subset_n == 0)
    assert np.isfinite([*result.pvalues.values(), *result.statistics.values()]).all()
    assert_array_equal(np.isnan(result.subset_correlations), result.subset_n == 0)
    assert "could not be tested: 2 have fewer than 5" in " ".join(result.notes)


@pytest.mark.parametrize("rule", [lambda b: b > 0.7, lambda b: abs(b - 0.5) < 0.2])
def test_gaps_that_follow_another_column_get_a_note(rule):
    a, b, c = RNG.random((3, 300))
    notes = [
        " ".join(
            dg.independence_test({"a": np.where(rule(by), np.nan, a), "b": b}, **PAIRWISE).notes
        )
        for by in (b, c)
    ]
    assert ["'a' follow 'b'" in text for text in notes] == [True, False]


def test_a_series_is_trimmed_or_tested_around_its_gaps():
    x = RNG.normal(size=200).cumsum()
    steps = np.diff(x, prepend=np.nan)
    trimmed = dg.serial_independence_test(steps, 2, nan_policy="omit", rng=0)
    assert trimmed.pvalues == dg.serial_independence_test(steps[1:], 2, rng=0).pvalues
    x[50] = np.nan
    result = dg.serial_independence_test(x, 2, **PAIRWISE)
    assert (result.subset_n.tolist(), result.pvalue) == ([196, 196, 195], 0.0005)


def test_a_group_with_too_few_complete_rows():
    x = RNG.random((20, 3))
    x[:10, 0] = x[9:, 1] = np.nan
    with pytest.raises(ValueError, match="0, 1 are tested as one, but are complete in only 0"):
        dg.independence_test(x, groups=[[0, 1], [2]], **PAIRWISE)


def test_rounding_noise_and_dates_reach_the_notes():
    steps = RNG.integers(-1, 2, 5000)
    noisy = np.diff((10000 + steps.cumsum()) / 100)
    assert "round" in " ".join(dg.serial_independence_test(noisy, 1).notes)
    assert dg.serial_independence_test(noisy.round(6), 1).notes[1:] == ()
    dated = {"day": np.datetime64("2020-01-01") + np.arange(100), "flow": RNG.random(100)}
    notes = " ".join(dg.serial_independence_test(dated, 1, n_resamples=19).notes)
    assert "day, flow were tested as one" in notes
    assert "'day' holds dates" in notes


def test_a_correlation_is_that_of_the_ranks_on_the_shared_rows(engine):
    pandas = pytest.importorskip("pandas")
    x = RNG.normal(size=(400, 4)) + RNG.normal(size=(400, 1))
    x[:190, 0] = x[210:, 1] = x[RNG.random(400) < 0.3, 2] = x[100:, 3] = np.nan
    result = dg.independence_test(x, nan_policy="pairwise", n_resamples=19)
    expected = pandas.DataFrame(x).corr("spearman").to_numpy()[np.triu_indices(4, 1)]
    assert_allclose(result.subset_correlations[:6], expected, atol=1e-12)
    assert np.isnan(result.subset_correlations[result.subset_n == 0]).all()
    assert (result.subset_n == 0).sum() == 4


def test_subsets_without_rows_have_the_least_evidence():
    pytest.importorskip("pandas")
    x = RNG.normal(size=(300, 3))
    x[:150, 0] = x[150:, 1] = np.nan
    frame = dg.independence_test(x, nan_policy="pairwise", n_resamples=19).to_frame(top=4)
    assert frame["n"].tolist() == [150, 150, 0, 0]
