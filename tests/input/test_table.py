"""Data as people hold it gives the ranks of the clean array, or an error that says why not."""

import datetime as dt
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import dependogram as dg

pd = pytest.importorskip("pandas")
pl = pytest.importorskip("polars")
pa = pytest.importorskip("pyarrow")

CODES = np.array([3, 0, 2, 2, 5, 1, 4, 0])
OTHER = np.array([0.5, 0.1, 0.9, 0.3, 0.8, 0.2, 0.7, 0.4])
RANKS = [6, 1.5, 4.5, 4.5, 8, 3, 7, 1.5]
BIG = 2**62 + CODES
STAMPS = np.datetime64("2030-01-01", "ns") + CODES
WORDS = np.array(["zero", "one", "two", "three", "four", "five"])
WORD_LIST = WORDS[CODES].tolist()


def objects(make):
    return [make(code) for code in CODES.tolist()]


COLUMNS = {
    "float16": CODES.astype(np.float16),
    "float32": CODES.astype(np.float32),
    "long double": 1 + CODES * np.finfo(np.longdouble).eps,
    "big-endian": CODES.astype(">f8"),
    "uint8": (CODES * 50).astype(np.uint8),
    "uint64": np.uint64(2**64 - 6) + CODES.astype(np.uint64),
    "int64": BIG,
    "huge": objects(lambda k: 10**400 + k),
    "int and float": [2**53 + 1, 0.5, 2.0**53, 2**53, np.int64(2**53 + 3), 1, 2.0**53 + 2, 0.5],
    "infinite and zero": [1.0, -np.inf, 0.0, -0.0, np.inf, -1.0, 2.0, -np.inf],
    "Decimal": objects(lambda k: 1 + Decimal(k) / 10**20),
    "Fraction": objects(lambda k: 1 + Fraction(k, 10**20)),
    "date": objects(lambda k: dt.date(2020, 1, 1 + k)),
    "time": objects(lambda k: dt.time(k)),
    "timedelta": objects(dt.timedelta),
    "datetime64": STAMPS,
    "list of datetime64": list(STAMPS),
    "list of timedelta64": list(CODES.astype("m8[ns]")),
    "Timestamp": list(pd.to_datetime(STAMPS)),
    "zoned": pd.Series(STAMPS).dt.tz_localize("UTC"),
    "period": pd.Series(pd.period_range("2020", periods=6, freq="M")[CODES]),
    "Int64": pd.Series(BIG, dtype="Int64"),
    "Float32": pd.Series(CODES, dtype="Float32"),
    "sparse": pd.Series(pd.arrays.SparseArray(BIG)),
    "arrow": pd.Series(BIG, dtype="int64[pyarrow]"),
    "arrow stamps": pd.Series(STAMPS, dtype="timestamp[ns][pyarrow]"),
    "arrow decimal": pa.array(objects(lambda k: 1 + Decimal(k) / 10**20)),
    "arrow ordered": pa.DictionaryArray.from_arrays(CODES, WORDS, ordered=True),
    "Categorical": pd.Categorical(WORD_LIST, WORDS, ordered=True),
    "ordered": pd.Series(pd.Categorical(WORD_LIST, WORDS, ordered=True)),
    "Index": pd.Index(BIG),
    "polars": pl.Series(BIG),
    "polars stamps": pl.Series(STAMPS),
    "polars decimal": pl.Series(objects(lambda k: 1 + Decimal(k) / 10**20)),
    "polars Enum": pl.Series(WORD_LIST, dtype=pl.Enum(WORDS.tolist())),
}


@pytest.mark.parametrize("name", COLUMNS)
def test_a_column_keeps_its_order_beside_a_float_column(name):
    assert dg.ranks({"x": COLUMNS[name], "y": OTHER})[:, 0].tolist() == RANKS


def with_gap(values, gap):
    return [*values[:3], gap, *values[3:]]


GAPS = {
    "NaN": np.array(with_gap(CODES, np.nan)),
    "None": with_gap(BIG.tolist(), None),
    "Decimal": with_gap(objects(Decimal), Decimal("NaN")),
    "NaT": np.array(with_gap(STAMPS, np.datetime64("NaT", "ns"))),
    "pandas NaT": pd.Series(with_gap(STAMPS, pd.NaT)).dt.tz_localize("UTC"),
    "NA": with_gap(BIG.tolist(), pd.NA),
    "Int64": pd.array(with_gap(BIG.tolist(), None), dtype="Int64"),
    "arrow": pd.Series(with_gap(BIG.tolist(), None), dtype="int64[pyarrow]"),
    "arrow NaN": pa.array(with_gap(1.0 * CODES, np.nan)),
    "ordered": pd.Series(pd.Categorical(with_gap(WORD_LIST, None), WORDS, ordered=True)),
    "masked": np.ma.masked_equal(with_gap(BIG, -1), -1),
    "polars null": pl.Series(with_gap(BIG.tolist(), None)),
    "polars NaN": pl.Series(with_gap(1.0 * CODES, np.nan)),
}


@pytest.mark.parametrize("name", GAPS)
def test_missing_values_are_refused_or_dropped(name):
    x = {"x": GAPS[name], "y": with_gap(OTHER, 0.0)}
    with pytest.raises(ValueError, match=r"'x' has 1 missing.*position 3.*nan_policy='omit'"):
        dg.independence_test(x)
    assert dg.ranks(x, nan_policy="omit")[:, 0].tolist() == RANKS
    result = dg.independence_test(x, nan_policy="omit", n_resamples=19)
    assert (result.n, result.n_dropped) == (8, 1)
    assert "1 more dropped" in str(result)
    with pytest.raises(ValueError, match="shift the lags"):
        dg.serial_independence_test(x, 1, nan_policy="omit")


CLEAN = np.column_stack([CODES, OTHER, CODES > 1])
READ_ONLY = CLEAN.copy()
READ_ONLY.flags.writeable = False
NAMED = {"a": BIG, "b": OTHER, "c": CODES > 1}
TABLES = {
    "lists": (
        [list(row) for row in zip(*(v.tolist() for v in NAMED.values()), strict=True)],
        (0, 1),
    ),
    "rows": (list(CLEAN), (0, 1)),
    "dict": (NAMED, ("a", "b")),
    "structured": (np.rec.fromarrays(list(NAMED.values()), names="a,b,c"), ("a", "b")),
    "masked": (np.ma.array(CLEAN), (0, 1)),
    "matrix": (CLEAN.view(np.matrix), (0, 1)),
    "read-only": (READ_ONLY, (0, 1)),
    "Fortran": (np.asfortranarray(CLEAN), (0, 1)),
    "big-endian": (CLEAN.astype(">f4"), (0, 1)),
    "shuffled index": (pd.DataFrame(NAMED, index=CODES), ("a", "b")),
    "nullable": (pd.DataFrame(NAMED).convert_dtypes(), ("a", "b")),
    "arrow frame": (pd.DataFrame(NAMED).convert_dtypes(dtype_backend="pyarrow"), ("a", "b")),
    "duplicates": (pd.DataFrame(CLEAN, columns=["a", "a", "b"]), ("a", "a")),
    "odd labels": (pd.DataFrame(CLEAN, columns=[7, ("x", 1), None]), (7, ("x", 1))),
    "polars": (pl.DataFrame(NAMED), ("a", "b")),
    "arrow table": (pa.table(NAMED), ("a", "b")),
}


@pytest.mark.parametrize("name", TABLES)
def test_a_table_gives_the_result_of_the_clean_array(name):
    (x, first), options = TABLES[name], {"n_resamples": 39, "rng": 0}
    before = repr(x)
    result, expected = dg.independence_test(x, **options), dg.independence_test(CLEAN, **options)
    assert (result.pvalues, result.subsets[0]) == (expected.pvalues, first)
    assert_array_equal(result.subset_statistics, expected.subset_statistics)
    assert repr(x) == before


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (WORD_LIST, "holds text"),
        (WORDS[CODES].astype("S"), "holds text"),
        (pd.Series(WORD_LIST, dtype="string"), "holds text"),
        (pl.Series(WORD_LIST), "holds text"),
        ([1, 2, 3, "n/a", 5, 6, 7, 8], "errors='coerce'"),
        (CODES.astype(str), "numbers as text.*to_numeric"),
        (["1,5"] * 8, "decimal=','"),
        (pd.Series(CODES, dtype="category"), "unordered"),
        (pl.Series(WORD_LIST, dtype=pl.Categorical), "unordered"),
        (pa.array(WORD_LIST).dictionary_encode(), "unordered"),
        (
            pa.chunked_array(
                [
                    pa.DictionaryArray.from_arrays([0, 1, 1, 0], c, ordered=True)
                    for c in (["lo", "hi"], ["lo", "mid"])
                ]
            ),
            "different lists",
        ),
        (dict(enumerate(OTHER)), "to_dict"),
        (CODES * 1j, "complex"),
        (objects(complex), "complex"),
        (objects(lambda k: {k}), "type set"),
        (pl.Series([[1]] * 8), "type list"),
        ([dt.date(2020, 1, 1), *range(7)], "cannot be compared"),
        ([np.datetime64(5, "ns"), *range(7)], "cannot be compared"),
        (np.ones(8), "constant"),
        (OTHER[:7], "length 7"),
        (np.ones((8, 2)), "one-dimensional"),
        (3.0, "one-dimensional"),
    ],
)
def test_a_bad_column_is_named(column, message):
    with pytest.raises((TypeError, ValueError), match=f"Column 'bad'.*{message}"):
        dg.ks_independence_test({"good": OTHER, "bad": column})  # which takes no nominal column


@pytest.mark.parametrize(
    ("x", "message"),
    [
        (OTHER, "at least 2 columns"),
        (CLEAN[:2, :2], "too few rows"),
        (CLEAN[:0], "no complete rows"),
        ({}, "no columns"),
        (np.arange(1500.0).reshape(3, 500), "transposed"),
        ([OTHER, OTHER], "transposed"),
        (np.ones((4, 4, 4)), "two dimensions"),
        ([[1, 2], [3], [4, 5]], "Row 1 has length 1"),
        ([{"a": 1, "b": 2}] * 4, "list of dicts"),
        (pd.DataFrame(NAMED).groupby("c"), "not a DataFrameGroupBy"),
        ("data.csv", "not a str"),
        (None, "not a NoneType"),
        (pl.DataFrame(NAMED).lazy(), "collect"),
        ({"a": pd.Series(OTHER), "b": pd.Series(OTHER)[::-1]}, "different indexes"),
        (np.ma.masked_equal(CLEAN, 0.9), "Column 1 has 1 missing"),
        (list(np.ma.masked_equal(CLEAN, 0.9)), "Column 1 has 1 missing"),
    ],
)
def test_a_bad_table(x, message):
    with pytest.raises((TypeError, ValueError), match=message):
        dg.independence_test(x)


def test_a_short_wide_table_gets_a_hint():
    with pytest.warns(UserWarning, match="transposed"):
        dg.cvm_statistics(np.random.default_rng(0).random((6, 80)))


@pytest.mark.parametrize("test", [dg.independence_test, dg.ks_independence_test, dg.cvm_statistics])
def test_two_arrays_get_the_right_call(test):
    with pytest.raises(TypeError, match=rf"{test.__name__}\(np.column_stack"):
        test(OTHER, CODES)


class Autumn(dt.tzinfo):
    """A zone whose clocks go back from 2:00 to 1:00."""

    def utcoffset(self, when):
        return dt.timedelta(hours=-5 if when.hour >= 2 or when.fold else -4)

    def dst(self, when):
        return self.utcoffset(when) + dt.timedelta(hours=5)


@pytest.mark.parametrize("zone", [Autumn(), None])
def test_the_hour_that_autumn_repeats(zone):
    clock = [(0, 50, 0), (1, 10, 0), (1, 50, 0), (1, 10, 1), (1, 30, 1), (2, 0, 0)]
    times = [dt.datetime(2023, 11, 5, h, m, fold=fold, tzinfo=zone) for h, m, fold in clock]
    assert dg.ranks({"x": [times[k] for k in CODES]}).ravel().tolist() == RANKS
