"""Series that come with their times: the order of the rows, the step, absent and repeated times."""

import datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dependogram as dg
from dependogram._input.series import read_in_time_order

pd = pytest.importorskip("pandas")

N = 120
DAYS = pd.date_range("2021-01-04", periods=N)
OPTIONS = {"kernel": "spearman", "n_resamples": 19, "rng": 0}


def river(index):
    rain, noise = np.random.default_rng(0).normal(size=(2, len(index)))
    return pd.DataFrame({"rain": rain, "flow": np.roll(rain, 3) + noise / 2}, index=index)


def timeline(x, nan_policy="raise"):
    return read_in_time_order(x, nan_policy, 1).timeline


def statistics(x, **options):
    return dg.cross_independence_test(x, 3, **OPTIONS, **options).subset_statistics.tolist()


def trading_days():
    days = pd.bdate_range("2021-01-04", periods=500)
    return days.delete([10, 30, 31, 32, 33, 34, 120, 250, 251, 400])


def months(**offset):
    return pd.DatetimeIndex([DAYS[0] + k * pd.DateOffset(**offset) for k in range(N)])


def jittered():
    late = np.random.default_rng(0).integers(-20, 20, N)
    return DAYS[0] + pd.to_timedelta(600 * np.arange(N) + late, unit="s")


EVEN = {
    "days": (DAYS, (1, "day")),
    "local days over a change of clocks": (DAYS.tz_localize("Europe/London"), (1, "day")),
    "local hours over a change of clocks": (
        pd.date_range("2021-11-05", periods=N, freq="60min", tz="America/New_York"),
        (1, "hour"),
    ),
    "quarter hours": (pd.date_range("2021", periods=N, freq="15min"), (15, "minute")),
    "weeks": (pd.date_range("2021", periods=N, freq="W"), (1, "week")),
    "thirty days": (pd.date_range("2021", periods=N, freq="30D"), (30, "day")),
    "trading days": (trading_days(), (1, "business day")),
    "trading days in Tokyo": (trading_days().tz_localize("Asia/Tokyo"), (1, "business day")),
    "Sunday to Thursday": (trading_days() - pd.Timedelta(days=1), (1, "business day")),
    "months": (months(months=1), (1, "month")),
    "last trading days": (
        pd.date_range("2001", periods=N, freq=pd.offsets.BMonthEnd()),
        (1, "month"),
    ),
    "half years": (months(months=6), (2, "quarter")),
    "years": (months(years=1), (1, "year")),
    "monthly periods": (pd.period_range("2001-01", periods=N, freq="M"), (1, "month")),
    "quarterly periods": (pd.period_range("2001-01", periods=N, freq="Q"), (1, "quarter")),
    "durations": (pd.to_timedelta(20 * np.arange(N), unit="ms"), (20, "millisecond")),
    "Python dates": (pd.Index(DAYS.date), (1, "day")),
    "text": (DAYS.strftime("%Y-%m-%dT%H:%M:%SZ"), (1, "day")),
    "numbered years": (pd.Index(1900 + np.arange(N), name="Year"), (1, "year")),
    "readings that come early or late": (jittered(), (10, "minute")),
    "a year beside the date": (pd.MultiIndex.from_arrays([DAYS.month, DAYS]), (1, "day")),
}


@pytest.mark.parametrize(("index", "step"), EVEN.values(), ids=EVEN)
def test_even_steps_are_named_and_need_no_note_in_any_order(index, step):
    x = river(index)
    for nan_policy in ("raise", "pairwise"):
        read = timeline(x, nan_policy)
        assert (read.step, read.notes, read.rows.tolist()) == (step, (), list(range(len(x))))
    order = np.random.default_rng(0).permutation(len(x))
    shuffled = timeline(x.iloc[order])
    assert (shuffled.step, order[shuffled.rows].tolist()) == (step, list(range(len(x))))


def as_dataset(x):
    return pytest.importorskip("xarray").Dataset.from_dataframe(x.rename_axis("when"))


CONTAINERS = {
    "frame": lambda x: x,
    "dict": lambda x: {"rain": x["rain"].to_numpy(), "flow": x["flow"]},
    "Dataset": as_dataset,
    "DataArray": lambda x: as_dataset(x).to_array().T,
    "a coordinate of another dimension": lambda x: as_dataset(x).swap_dims(when="row"),
}


@pytest.mark.parametrize("wrap", CONTAINERS.values(), ids=CONTAINERS)
def test_rows_are_put_in_time_order_and_the_report_says_so(wrap):
    x = river(DAYS)
    for rows, words in ((x[::-1], "newest first"), (x.sample(frac=1, random_state=0), "sorted")):
        result = dg.cross_independence_test(wrap(rows), 3, **OPTIONS)
        assert result.subset_statistics.tolist() == statistics(x.to_numpy())
        assert words in " ".join(result.notes)


def test_a_climate_models_calendar_is_read():
    xarray, _ = pytest.importorskip("xarray"), pytest.importorskip("cftime")
    times = xarray.date_range("2001", periods=N, calendar="360_day", use_cftime=True)
    read = timeline(xarray.DataArray(np.arange(N) % 7, coords={"time": times})[::-1])
    assert (read.step, read.rows[0], len(read.notes)) == ((1, "day"), N - 1, 1)


@settings(max_examples=10, deadline=None)
@given(st.permutations(range(30)))
def test_the_serial_test_trims_in_time_order_whatever_the_order_of_the_rows(order):
    x = river(DAYS[:30])["rain"].diff()
    result, expected = (
        dg.serial_independence_test(rows, 2, nan_policy="omit", **OPTIONS)
        for rows in (x.iloc[order], x.to_numpy())
    )
    assert (result.pvalues, result.n, result.n_dropped) == (expected.pvalues, 29, 1)


def test_row_numbers_and_other_labels_are_not_times():
    x = river(DAYS)
    for index in (np.arange(N)[::-1], [f"s{N - k}" for k in range(N)], DAYS[::-1].time):
        assert timeline(x.set_axis(index)).rows.tolist() == list(range(N))


def test_dates_that_cannot_be_read_leave_the_order_and_get_a_note():
    local = river(DAYS[::-1].strftime("%d/%m/%Y"))
    undated = river(DAYS[::-1].where(np.arange(N) != 5))
    for x, words in ((local, "pandas.to_datetime"), (undated, "no time in 1 row")):
        result = dg.cross_independence_test(x, 3, **OPTIONS)
        assert result.subset_statistics.tolist() == statistics(x.to_numpy())
        assert words in " ".join(result.notes)


def test_absent_days_are_uneven_steps_or_else_gaps():
    x = river(DAYS).iloc[np.flatnonzero(np.random.default_rng(0).random(N) > 1 / 3)]
    read = timeline(x)
    assert read.step == (1, "row")
    assert "uneven" in read.notes[0]
    assert "asfreq('D')" in read.notes[0]
    filled, by_hand = (
        dg.serial_independence_test(rows["rain"], 2, nan_policy="pairwise", **OPTIONS)
        for rows in (x, x.asfreq("D"))
    )
    assert (filled.pvalues, filled.n) == (by_hand.pvalues, by_hand.n)
    assert f"lacks {by_hand.n - len(x)} days" in filled.notes[0]


@pytest.mark.parametrize(
    ("index", "cure"),
    [
        (trading_days().delete(range(200, 230)), "asfreq('B')"),
        (months(months=1).delete(7), "nan_policy='pairwise'"),
        (DAYS[0] + pd.to_timedelta(np.random.default_rng(0).random(N).cumsum(), "h"), "resample"),
        (DAYS.insert(N, datetime.datetime(2200, 1, 1)), "resample"),
    ],
)
def test_other_uneven_steps_get_their_own_cure(index, cure):
    [note] = timeline(river(index)).notes
    assert "uneven" in note
    assert cure in note


def test_the_repeated_autumn_hour_of_naive_times_keeps_its_order():
    times = pd.date_range("2021-11-05", periods=500, freq="15min", tz="America/New_York")
    read = timeline(river(times.tz_localize(None)))
    assert (read.rows.tolist(), read.step) == (list(range(500)), (15, "minute"))
    assert [note[:27] for note in read.notes] == ["4 row(s) repeat the time of"]


def test_stacked_sites_keep_their_order_and_are_pointed_to_given():
    x = river(pd.MultiIndex.from_product([list("ab"), DAYS], names=["site", "date"]))
    for rows, cure in ((x, "given='site'"), (x.droplevel("site"), "as given=")):
        result = dg.cross_independence_test(rows, 3, **OPTIONS)
        assert result.subset_statistics.tolist() == statistics(x.to_numpy())
        assert cure in " ".join(result.notes)
