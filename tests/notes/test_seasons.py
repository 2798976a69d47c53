"""The notes on seasons, trends, changing spread and clustered volatility."""

import numpy as np
import pytest
from scipy import signal, stats

import dependogram as dg
from dependogram._notes import seasons
from dependogram._notes.row_order import is_autocorrelated
from dependogram._notes.seasons import find_patterns

TIME = np.arange(912)


def noise(shape, phi=0.0, seed=0):
    shocks = np.random.default_rng(seed).normal(size=(*shape[:-1], shape[-1] + 100))
    return signal.lfilter([np.sqrt(1 - phi**2)], [1, -phi], shocks)[..., 100:]


def wave(period):
    return np.sin(2 * np.pi * TIME / period)


@pytest.mark.parametrize("period", [2, 7, 12.42, 24, 365])
@pytest.mark.parametrize("has_gaps", [False, True])
def test_a_season_is_found_with_its_period(period, has_gaps):
    x = np.cos(2 * np.pi * TIME / period) + noise((3, 912), 0.5)
    x[1] = noise((912,), 0.5, seed=1)
    x[:, (noise((912,), seed=2) > 0.8) & has_gaps] = np.nan
    [pattern] = find_patterns(list(x), shared=True)
    assert (pattern.series, pattern.in_spread) == ((0, 2), False)
    assert abs(912 / pattern.period - 912 / period) < 0.15  # in cycles over the whole series


@pytest.mark.parametrize(
    ("level", "spread", "expected"),
    [
        (TIME / 912, 1, (False, False)),
        (1.0 * (TIME > 300), 1, (False, False)),
        (0, 1 + (TIME > 500), (False, True)),
        (0, np.exp(wave(50) / 2), (True, True)),
    ],
)
def test_the_level_is_told_from_the_spread_and_a_season_from_a_trend(level, spread, expected):
    patterns = find_patterns(list(level + spread * noise((2, 912))), shared=True)
    assert {(pattern.period is not None, pattern.in_spread) for pattern in patterns} == {expected}


def test_between_series_a_season_matters_only_if_it_is_shared():
    x = list(noise((2, 912)) + np.array([wave(24), wave(7)]))
    assert not find_patterns(x, shared=True)
    assert {pattern.series for pattern in find_patterns(x, shared=False)} == {(0,), (1,)}


def test_the_f_test_is_that_of_least_squares_where_no_memory_is_taken_over(monkeypatch):
    monkeypatch.setattr(seasons._Regression, "_gains", lambda *_: np.ones(1))
    monkeypatch.setattr(seasons, "_RUN_ROWS", 50)
    x, curves = noise((125,), 0.5), seasons._Curves(125, [0.1])
    lags = np.column_stack([np.ones(120), *(x[5 - k : 125 - k] for k in range(1, 6))])
    angles = 0.2 * np.pi * np.arange(5, 125)
    before, after = (
        np.linalg.lstsq(design, x[5:], rcond=None)[1][0]
        for design in (lags, np.column_stack([lags, np.cos(angles), np.sin(angles)]))
    )
    expected = -stats.f.logsf((before - after) / 2 / (after / 112), 2, 112)
    assert seasons._Regression(x, curves).evidence([3], []) == pytest.approx([expected], rel=1e-6)


def test_a_persistent_series_is_seldom_taken_for_a_trend():
    # Without the charge for the memory that a curve takes over, half of these would be.
    assert sum(bool(find_patterns([x], shared=False)) for x in noise((60, 200), 0.9)) <= 5


@pytest.mark.parametrize("x", [TIME % 2, TIME % 7, wave(24), TIME, TIME == 0, TIME > 900])
def test_series_without_noise_give_no_warning_or_error(x):
    assert dg.serial_independence_test(x, 1, kernel="spearman", n_resamples=9).pvalue <= 1


def volatile(seed, shape):
    return np.exp(noise(shape, 0.95, seed)) * noise(shape, 0.0, seed + 1)


def test_the_plain_test_notices_clustered_volatility():
    note = dg.independence_test(volatile(0, (2, 500)).T, kernel="spearman", n_resamples=9).notes[0]
    assert "autocorrelated in volatility" in note
    assert "cross_independence_test" in note


@pytest.mark.parametrize("share", [None, 0.05])
def test_independent_rows_are_seldom_called_volatile(share):
    x = np.random.default_rng(0).random((2000, 100))
    ranks = stats.rankdata(x if share is None else x < share, axis=1)
    assert sum(is_autocorrelated(column, 1, in_volatility=True) for column in ranks) <= 12


def test_a_jagged_season_is_found_in_a_short_series():
    means = noise((20, 1, 12), seed=3)[..., np.arange(102) % 12]
    samples = [find_patterns(list(x), shared=True) for x in means + noise((20, 2, 102))]
    assert sum(any(round(pattern.period or 0) == 12 for pattern in each) for each in samples) >= 16


def test_columns_of_the_date_are_not_taken_for_a_season():
    x = dict(zip("ab", noise((2, 153)), strict=True))
    x |= {"rownames": TIME[:153], "Month": 5 + TIME[:153] // 31, "Day": 1 + TIME[:153] % 31}
    notes = " ".join(dg.cross_independence_test(x, 1, rng=0, n_resamples=19).notes)
    assert "'Month' and 'Day' are named like parts of the date" in notes
    assert "given=" not in notes


def test_the_error_on_gaps_also_names_a_season_and_the_report_doubts_a_missing_link():
    x = noise((3, 912)) + np.outer([1, 1, 0], wave(365))
    x[0, 400] = np.nan
    with pytest.raises(
        ValueError, match=r"(?s)pairwise.*0 and 1 have a season.*given=.*would work"
    ):
        dg.cross_independence_test(x.T, 1)
    x[1] += x[0]
    report = str(dg.cross_independence_test(x.T, 1, nan_policy="pairwise", rng=0))
    assert "No link found for: 2. The changes with time" in report


def test_a_weak_season_is_found_in_a_sample_of_a_long_series():
    n = 300_000
    x = np.random.default_rng(0).normal(size=n) + 0.05 * np.sin(2 * np.pi * np.arange(n) / 24)
    assert [round(pattern.period, 3) for pattern in find_patterns([x], shared=False)] == [24]
