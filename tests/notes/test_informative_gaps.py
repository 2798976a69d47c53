"""The check of whether gaps follow the values of a column, and the note that it leads to."""

import numpy as np
from scipy import stats

import dependogram as dg
from dependogram._notes.gaps import informative_gaps

PAIRWISE = {"nan_policy": "pairwise", "n_resamples": 19}


def scaled_ranks(x):
    return 2 * stats.rankdata(x, axis=-1) / x.shape[-1] - 1


def notes(table, **options):
    return " ".join(dg.independence_test(table, **options, **PAIRWISE).notes)


def test_gaps_at_random_are_hardly_ever_reported():
    rng, alarms = np.random.default_rng(0), 0
    for _ in range(150):
        missing, ranks = rng.random((6, 2000)) < 0.3, scaled_ranks(rng.random((6, 2000)))
        alarms += bool(informative_gaps(missing, np.where(missing, np.nan, ranks), [False] * 6))
    assert alarms <= 1


def test_gaps_that_lean_towards_high_values_are_reported():
    rng = np.random.default_rng(0)
    for _ in range(20):
        ranks = scaled_ranks(rng.random((2, 2000)))
        missing = rng.random((1, 2000)) < 0.3 + 0.14 * ranks[1]
        assert informative_gaps(missing, ranks, [False, False]) == [(0, 1)]


def test_every_column_of_a_group_is_read():
    a, b, c = np.random.default_rng(0).random((3, 300))
    table = {"a": np.where(c > 0.7, np.nan, a), "b": b, "c": c}
    assert "those of 'x' follow 'y'" in notes(table, groups={"x": ["a"], "y": ["b", "c"]})


def test_a_level_of_middling_frequency_is_seen():
    rng = np.random.default_rng(0)
    codes = rng.choice(7, 2000, p=np.arange(10, 3, -1) / 49)
    missing = rng.random(2000) < np.where(codes == 1, 0.5, 0.25)
    table = {
        "a": np.where(missing, np.nan, rng.random(2000)),
        "b": np.array(list("pqrstuv"))[codes],
    }
    assert "those of 'a' follow 'b'" in notes(table, method="asymptotic")


def test_rows_chosen_by_two_variables_get_a_warning_of_their_own():
    a, b, c = np.random.default_rng(0).normal(size=(3, 300))
    texts = [notes({"a": np.where(by > 0, np.nan, a), "b": b, "c": c}) for by in (b, b + c)]
    assert ["chosen by two variables" in text for text in texts] == [False, True]


def test_the_advice_to_mark_the_gaps_works():
    a, b = np.random.default_rng(0).normal(size=(2, 200))
    table = {"a": np.where(b > 0.5, np.nan, a), "b": b}
    assert "add a column that marks them" in notes(table)
    table["no a"] = np.isnan(table["a"])
    result = dg.independence_test(table, nan_policy="pairwise", n_resamples=99, rng=0)
    assert result.links == (("b", "no a"),)
