"""Series that come with their times: the order of the rows, the step, absent and repeated times."""

import datetime
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dependogram as dg
from dependogram._input.series import read_in_time_order

pd = pytest.importorskip("pandas")

N = 120
DAYS = pd.date_range("2021-01-04", periods=N)
HOURS, WEEKS = (pd.date_range("2020-01-06", periods=N, freq=step) for step in ("60min", "7D"))
LONDON = pd.bdate_range("2021-01-04", periods=N, tz="Europe/London")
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


def levels(dates, *names):
    return pd.MultiIndex.from_arrays([getattr(dates, name) for name in names], names=names)


def leader(x, **options):
    report = str(
        dg.cross_independence_test(x, 5, kernel="spearman", n_resamples=199, rng=0, **options)
    )
    return re.findall(r"(\w+) leads \w+ by (\d+ [a-z]+)", " ".join(report.split()))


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
    "year first": (DAYS.strftime("%Y/%m/%d"), (1, "day")),
    "day first": (DAYS.strftime("%d.%m.%Y"), (1, "day")),
    "month first": (DAYS.strftime("%m/%d/%Y %H:%M"), (1, "day")),
    "named months": (DAYS.strftime("%b %d, %Y"), (1, "day")),
    "named months alone": (months(months=1).strftime("%B %Y"), (1, "month")),
    "digits": (DAYS.strftime("%Y%m%d"), (1, "day")),
    "integers": (DAYS.strftime("%Y%m%d").astype(int), (1, "day")),
    "integer months": (months(months=1).strftime("%Y%m").astype(int), (1, "month")),
    "quarters as text": (months(months=3).to_period("Q").astype(str), (1, "quarter")),
    "intervals": (pd.interval_range(DAYS[0], periods=N), (1, "day")),
    "London's days in UTC": (LONDON.tz_convert("UTC"), (1, "business day")),
    "London's days from a file": (LONDON.astype(str), (1, "business day")),
    "London's days as objects": (pd.Index(LONDON.to_pydatetime(), object), (1, "business day")),
    "year and month": (levels(months(months=1), "year", "month"), (1, "month")),
    "year, quarter, month": (levels(months(months=1), "year", "quarter", "month"), (1, "month")),
    "year, month and day": (levels(DAYS, "year", "month", "day"), (1, "day")),
    "date and hour": (levels(HOURS, "date", "hour"), (1, "hour")),
    "year and week": (pd.MultiIndex.from_frame(WEEKS.isocalendar().iloc[:, :2]), (1, "week")),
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
    assert (read.step, read.rows[0], read.notes) == ((1, "day"), N - 1, ())


@settings(max_examples=10, deadline=None)
@given(st.permutations(range(30)))
def test_the_serial_test_trims_in_time_order_whatever_the_order_of_the_rows(order):
    x = river(DAYS[:30])["rain"].diff()
    result, expected = (
        dg.serial_independence_test(rows, 2, nan_policy="omit", **OPTIONS)
        for rows in (x.iloc[order], x.to_numpy())
    )
    assert (result.pvalues, result.n, result.n_dropped) == (expected.pvalues, 29, 1)


def test_equally_frequent_levels_are_numbered_alike_in_any_order_of_dated_rows():
    x = pd.Series(np.random.default_rng(0).permutation(N) % 12, DAYS, dtype="category")
    forth, back = (read_in_time_order(rows, "raise", 1).table for rows in (x, x[::-1]))
    assert forth.levels == back.levels


def test_row_numbers_and_other_labels_are_not_times():
    x = river(DAYS)
    for index in (np.arange(N)[::-1], [f"s{N - k}" for k in range(N)], DAYS[::-1].time):
        assert timeline(x.set_axis(index)).rows.tolist() == list(range(N))


def test_every_report_says_which_order_and_step_it_used():
    x = river(DAYS)
    for rows, words in (
        (x.to_numpy(), "taken in the order given, and lags count rows"),
        (x, "taken in the order of the index, 1 day apart"),
        (x[::-1], "newest first, and were put in the order of the index, 1 day apart"),
    ):
        for test in dg.cross_independence_test, dg.serial_independence_test:
            assert f"The rows were {words}." in test(rows, 1, **OPTIONS).notes


UNREAD = {
    "either could be the day": months(months=1).strftime("%d/%m/%Y")[::-1],
    "a year of two digits": DAYS.strftime("%d/%m/%y")[::-1],
    "weeks": WEEKS.strftime("%G-W%V")[::-1],
    "years as text": pd.Index([str(2020 - k) for k in range(N)]),
    "levels with no names": levels(months(months=1), "year", "month")[::-1].set_names([None] * 2),
    "a count of days": pd.Index(np.arange(N)[::-1], name="t"),
    "seconds since 1970": pd.Index(1_600_000_000 - 60 * np.arange(N)),
    "shuffled, with a bad date": DAYS.where(np.arange(N) != 5)[np.arange(N) * 7 % N],
}


@pytest.mark.parametrize("index", UNREAD.values(), ids=UNREAD)
def test_an_order_that_is_in_doubt_is_kept_and_names_no_leader(index):
    x = river(index)
    read = timeline(x)
    assert (read.rows.tolist(), len(read.notes)) == (list(range(N)), 1)
    assert leader(x.reset_index(drop=True)) == [("rain", "3 steps")]
    assert leader(x) == []


def test_one_bad_date_does_not_hide_the_order_of_the_others():
    x = river(DAYS.strftime("%Y-%m-%d").where(np.arange(N) != 5, "2021-02-30"))
    assert leader(x[::-1]) == [("rain", "3 rows")]
    assert "no time in 1 row" in timeline(x).notes[0]


@pytest.mark.parametrize("library", ["pandas", "polars", "pyarrow", "numpy"])
def test_dates_named_in_given_order_the_rows_and_the_sites(library):
    module = pytest.importorskip(library)
    make = {"pyarrow": "table", "numpy": None}.get(library, "DataFrame")
    x = river(pd.MultiIndex.from_product([list("abc"), DAYS], names=["site", "date"])).reset_index()
    for rows, names in (
        (x[:N][::-1], ["date"]),
        (x.sort_values(["date", "site"]), ["site", "date"]),
        (x.sort_values(["date", "site"])[::-1], ["site", "date"]),
    ):
        columns = {name: rows[name].to_numpy() for name in ["rain", "flow", *names]}
        table = getattr(module, make)(columns) if make else columns
        assert leader(table, given=names) == [("rain", "3 days")]


def test_a_covariate_that_is_not_the_time_does_not_sort_the_rows():
    rng = np.random.default_rng(0)
    starts = np.repeat(DAYS[[9, 3, 5]], N // 3)
    for covariates in {"time": rng.random(N)}, {"start": starts}, {"hour": np.arange(N) % 24}:
        read = read_in_time_order(rng.random(N), "raise", 1, covariates).timeline
        assert read.rows.tolist() == list(range(N))


def test_a_covariate_that_numpy_cannot_hold_is_still_read():
    pl = pytest.importorskip("polars")
    counts = pl.Series([None, *np.arange(1, N) % 7], dtype=pl.Int128)
    assert read_in_time_order(np.arange(N), "pairwise", 1, counts).covariates.n == N


def test_arrow_time_stamps_keep_their_zone():
    pytest.importorskip("pyarrow")
    x = river(LONDON.astype("timestamp[ns, tz=Europe/London][pyarrow]"))
    assert leader(x) == [("rain", "3 business")]


@pytest.mark.parametrize(("n_repeated", "n_levels"), [(1, 20), (30, 20), (500, 200)])
def test_repeated_times_do_not_turn_a_covariate_into_sites(n_repeated, n_levels):
    hours = pd.date_range("2021", periods=1000 - n_repeated, freq="60min")
    x = river(hours.append(hours[:n_repeated]).sort_values())
    for seed in range(10):
        wind = np.random.default_rng(seed).integers(0, n_levels, 1000)
        assert not read_in_time_order(x, "raise", 1, {"wind": wind}).timeline.site_labels


def test_a_month_beside_a_year_is_never_a_site():
    index = levels(months(months=1), "year", "month")
    assert leader(river(index)[::-1], given="month") == [("rain", "3 months")]
    named = index.set_levels([f"month {k}" for k in range(12)], level="month")
    read = read_in_time_order(river(named), "raise", 1, "month").timeline
    assert (read.site_labels, bool(read.doubt), "given='month'" in read.notes[0]) == (
        [],
        True,
        False,
    )


@pytest.mark.parametrize("index", [index for index, _ in EVEN.values()], ids=EVEN)
def test_the_code_that_a_note_quotes_gives_the_times(index):
    x = river(index)[::-1]
    read = read_in_time_order(x, "raise", 1).index
    assert (np.argsort(np.asarray(eval(read.code))) == np.argsort(read.times)).all()
    assert not read.fields or len(eval(read.fields).month) == len(x)


def test_rows_must_line_up_with_every_column_and_may_do_so_in_any_type():
    x = river(DAYS)
    rain, flow = x["rain"], x["flow"]
    for table in {"a": rain.to_numpy(), "b": flow}, CONTAINERS["DataArray"](x):
        with pytest.raises(ValueError, match="label their rows differently"):
            statistics(table, given=(rain + flow)[::-1])
    with pytest.raises(ValueError, match=r"Pass pandas.DataFrame\(x\) to pair rows by index\.$"):
        statistics({"a": rain, "b": flow[5:]})
    zoned, numbered = x.tz_localize("UTC"), x.reset_index(drop=True)
    for a, b in (
        (zoned, zoned.tz_convert("Asia/Tokyo")),
        (numbered, numbered.set_axis(numbered.index.astype("Int64"))),
    ):
        assert statistics({"a": a["rain"], "b": b["flow"]}) == statistics(x)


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
    assert f"lack {by_hand.n - len(x)} days" in filled.notes[1]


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
