"""Notes on doubtful columns appear when they should, and only then."""

import datetime as dt
import re

import numpy as np
import pytest

import dependogram as dg
from dependogram._input.table import read_table
from dependogram._notes.columns import on_columns

pd = pytest.importorskip("pandas")
pl = pytest.importorskip("polars")
pa = pytest.importorskip("pyarrow")

RNG = np.random.default_rng(0)
N = 5000
STEPS = RNG.integers(-1, 2, N)
PRICES = (10000 + STEPS.cumsum()) / 100
NORMAL = RNG.normal(size=N)
TENTHS = RNG.integers(1, 6, (3, N)) / 10


def notes(x, in_time_order=False):
    table = read_table(x, gaps="pairwise", nominal=True)
    return list(on_columns(table, [], [], in_time_order=in_time_order))[len(table.notes) :]


NOISY = {
    "differences": (np.diff(PRICES), 3),
    "short": (np.diff(PRICES[:60]), 3),
    "float32": (np.diff(PRICES.astype(np.float32)), 3),
    "float32, widened": (np.diff(PRICES.astype(np.float32)).astype(float), 3),
    "rescaled": (np.diff(PRICES) * 3.7, 3),
    "sums": (TENTHS.sum(axis=0), 13),
    "float32 sums": (TENTHS.astype(np.float32).sum(axis=0), 13),
    "time stamps": (np.diff(1.7e9 + (STEPS + 2).cumsum() / 1000), 3),
    "zero": (np.where(STEPS, STEPS, (NORMAL > 0) * (0.1 + 0.2 - 0.3)), 3),
    "constant": (np.diff(np.linspace(0, 1, 101)), 1),
    "extremes": (np.append(np.diff(PRICES[:500]), [-np.inf, 1e300, np.inf, np.inf]), 6),
    "list with a gap": ([None, *np.diff(PRICES).tolist()], 3),
}


@pytest.mark.parametrize("name", NOISY)
def test_split_ties_get_a_cure_that_works(name):
    values, n_levels = NOISY[name]
    [note] = notes({"clean": NORMAL[: len(values)], "change": values})
    assert note.startswith("Column 'change' has values that differ only by rounding noise")
    decimals = int(re.search(r"\.round\((-?\d+)\)", note)[1])
    with np.errstate(over="ignore"):
        rounded = read_table(values, gaps="omit").columns[0].round(decimals)
    assert len(np.unique(rounded)) == n_levels
    assert notes(rounded) == []


QUIET = {
    "normal": NORMAL,
    "narrow": 1e4 + NORMAL,
    "heavy tails": np.exp(10 * NORMAL[RNG.integers(0, 500, N)]),
    "zero-inflated": np.maximum(NORMAL, 0),
    "two clusters": 1000 * STEPS + NORMAL / 100,
    "saturated": np.cos(NORMAL / 100),
    "underflowing": np.exp(-np.abs(NORMAL) * 100),
    "cents": PRICES,
    "tiny decimals": NORMAL.round(1) * 1e-20,
    "sentinel": np.where(STEPS, TENTHS[0] / 3, 1e20),
    "sixteenths": np.where(STEPS, 100 + STEPS / 16, 9999),
    "large integers": 1e15 * (NORMAL > 0) + STEPS,
    "log prices": np.log(RNG.choice([9.99, 10, 19.99, 20], N)),
    "half precision": NORMAL.astype(np.float16),
}


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("name", QUIET)
def test_ordinary_values_get_no_note(name, dtype):
    for n in (5, 30, 300, N):
        assert notes(QUIET[name][:n].astype(dtype)) == []


def test_long_and_wide_tables():
    assert notes(RNG.random(2_000_000, dtype=np.float32), in_time_order=True) == []
    x = RNG.normal(size=(200, 300))
    x[:, 7] = x[:, 290] = np.diff(PRICES[:201])
    x[0, 7] = np.nan
    [note] = notes(x)
    assert note.startswith("Columns 7 and 290 have")


DAYS = pd.date_range("2020", periods=50)


@pytest.mark.parametrize(
    "column",
    [
        DAYS,
        DAYS.tz_localize("UTC"),
        DAYS.to_period(),
        list(DAYS.date),
        pl.Series(list(DAYS.date)),
        pa.array(list(DAYS.date)),
        pa.array([dt.time(0, k) for k in range(50)]),
    ],
)
def test_dates_in_a_series_are_named(column):
    x = {"when": column, "y": NORMAL[:50]}
    [note] = notes(x, in_time_order=True)
    assert note.startswith("Column 'when' holds dates or times")
    assert notes(x) == []


@pytest.mark.parametrize(
    "column",
    [
        np.arange(10),
        np.arange(N)[::-1],
        np.flatnonzero(STEPS),
        np.repeat(np.arange(1990, 2020), 4),
        (1990 + np.arange(200) / 12).round(2),
    ],
)
def test_a_counter_in_a_series_is_named(column):
    x = {"y": NORMAL[: len(column)], "t": column}
    [note] = notes(x, in_time_order=True)
    assert re.match("Column 't' .* row counter", note)
    assert notes(x) == []


@pytest.mark.parametrize(
    "column",
    [
        STEPS.cumsum(),
        np.abs(NORMAL).cumsum(),
        np.repeat([0, 1], 50),
        np.repeat(list("abcdefghijkl"), 3),
        pd.to_timedelta(STEPS, unit="s"),
        pl.Series(STEPS).cast(pl.Duration),
    ],
)
def test_other_series_get_no_note(column):
    assert notes(column, in_time_order=True) == []


def test_the_index_of_a_csv_file_is_named_in_any_test():
    [note] = notes({"Unnamed: 0": np.arange(N), "y": NORMAL})
    assert "index_col=0" in note
    assert notes({"Unnamed: 0": STEPS, "y": NORMAL}) == []


@pytest.mark.parametrize("label", ["rownames", "index"])
def test_so_are_the_row_numbers_of_r_and_of_reset_index(label):
    [note] = notes({label: np.arange(1, 154), "y": NORMAL[:153]})
    assert note.startswith(f"Column {label!r} looks like the row numbers")
    assert notes({label: NORMAL.cumsum(), "y": NORMAL}) == []


@pytest.mark.parametrize("summary", [np.corrcoef, np.cov, lambda x: np.corrcoef(x).round(2)])
def test_a_correlation_matrix_is_not_data(summary):
    [note] = notes(summary(RNG.normal(size=(6, 50))))
    assert note.startswith("x is symmetric")
    assert notes(RNG.normal(size=(6, 6))) == []


def note_with(words, x, **options):
    result = dg.independence_test(x, n_resamples=99, rng=0, **options)
    return next((note for note in result.notes if words in note), "")


def test_recodings_are_named_and_one_version_of_each_is_kept():
    age, port = RNG.normal(40, 10, 300), RNG.integers(0, 4, 300)
    x = {
        "town": np.array(list("SCQB"))[port],
        "port": np.array([2, 0, 3, 1])[port],
        "abroad": np.where(np.arange(300) < 9, np.nan, port % 2),
        "age": age,
        "born": 1912 - age,
        "adult": age > 30,
        "fare": age + RNG.normal(size=300),
    }
    note = note_with("built in", x, nan_policy="pairwise", max_order=2)
    assert "'town' recodes 'port'" in note
    assert "'born' recodes 'age'" in note
    dropped = re.findall(r"'(\w+)'", note.partition("drop")[2])
    assert sorted(dropped) == ["abroad", "adult", "born", "town"]
    assert not note_with("built in", {k: v for k, v in x.items() if k not in dropped})


def test_a_strong_link_is_no_recoding():
    claims = RNG.poisson(0.2, 300)
    paid = (claims > 0) * RNG.exponential(size=300)
    assert not note_with("built in", {"claims": claims, "paid": paid})
    flags = np.arange(300) % 2
    assert not note_with("built in", {"flags": flags, "all but the last": [*flags[:-1], 0]})


def test_reversed_items_of_a_group_are_named():
    trait = RNG.normal(size=(150, 1))
    x = pd.DataFrame(trait + RNG.normal(size=(150, 7)), columns=list("abcdefy"))
    x["site"], x["noise"] = RNG.choice(list("uvw"), 150), RNG.normal(size=150)
    groups = {"items": ["site", "noise", *"abcdef"], "outcome": ["y"]}
    assert not note_with("against the rest", x, groups=groups)
    x[["b", "e"]] *= -1
    note = note_with("against the rest", x, groups=groups)
    assert note.startswith("Columns 'b' and 'e' run against the rest of group 'items'")
    assert not note_with("against the rest", x, groups=groups, kernel="adaptive")
