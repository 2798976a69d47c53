"""Containers give up their masks, names and types, or an error says how to convert them."""

from collections import namedtuple

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import dependogram as dg
from dependogram._input.table import read_table

pd = pytest.importorskip("pandas")
pl = pytest.importorskip("polars")
pa = pytest.importorskip("pyarrow")

FILLED = np.array([[3.0, 1.0], [-999.0, -999.0], [1.0, 2.0], [2.0, 4.0], [5.0, 3.0]])
MASKED = np.ma.masked_equal(FILLED, -999)
UNMASKED_RANKS = [[3, 1], [1, 2], [2, 4], [4, 3]]
SIZES = pd.Categorical(["low", "high", "mid", "low", "high"], ["low", "mid", "high"], ordered=True)
FRAME = pd.DataFrame({"size": SIZES, "weight": [5.0, 1.0, 4.0, 2.0, 3.0]}, index=[2, 3, 5, 8, 13])
FRAME_RANKS = [[1.5, 5], [4.5, 1], [3, 4], [1.5, 2], [4.5, 3]]


@pytest.fixture
def da():
    return pytest.importorskip("dask.array")


@pytest.fixture
def dd():
    return pytest.importorskip("dask.dataframe")


@pytest.fixture
def xr():
    return pytest.importorskip("xarray")


def holder(**members):
    return type("Holder", (), members)()


def giving(value):
    return lambda *_, **__: value


def assert_masked(x):
    assert dg.ranks(x, nan_policy="omit").tolist() == UNMASKED_RANKS


def assert_is_frame(x):
    assert read_table(x).labels == ("size", "weight")
    assert dg.ranks(x).tolist() == FRAME_RANKS


def test_a_masked_dask_array_keeps_its_mask(da):
    x = da.ma.masked_equal(da.from_array(FILLED, chunks=2), -999)
    for form in (x, {"a": x[:, 0], "b": x[:, 1]}, list(x)):
        assert_masked(form)


@pytest.mark.parametrize(
    "x",
    [
        holder(__array__=giving(MASKED)),
        holder(__array__=giving(FILLED), mask=MASKED.mask),
        {j: holder(__array__=giving(FILLED[:, j]), mask=MASKED.mask[:, j]) for j in (0, 1)},
        holder(colnames=(0, 1), __getitem__=lambda _, j: MASKED[:, j], __array__=giving(FILLED)),
    ],
)
def test_any_container_keeps_its_mask(x):
    assert_masked(x)


def test_xarray_keeps_masks_and_declared_fill_values(xr, da):
    assert_masked(xr.DataArray(da.ma.masked_equal(da.from_array(FILLED), -999)))
    undecoded = xr.DataArray(FILLED.astype(int), attrs={"_FillValue": -999})
    assert_masked(undecoded)
    assert_masked(xr.Dataset({"a": undecoded[:, 0], "b": undecoded[:, 1]}))
    assert_array_equal(undecoded, FILLED)
    single = np.where(MASKED.mask, 1e20, FILLED).astype(np.float32)
    assert_masked(xr.DataArray(single, attrs={"missing_value": 1e20}))


def test_a_dask_frame_keeps_its_names_and_categories(dd):
    x = dd.from_pandas(FRAME, npartitions=2)
    assert_is_frame(x)
    assert_is_frame({name: x[name] for name in x.columns})
    assert read_table(x["size"]).labels == ("size",)
    assert dg.ranks(x["size"]).tolist() == [1.5, 4.5, 3, 1.5, 4.5]
    unordered = read_table(x["size"].cat.as_unordered(), nominal=True)
    first, second, *others = unordered.columns[0].tolist()  # the first two are numbered by lot
    assert (unordered.nominal, {first, second}, others) == ((True,), {0, 1}, [2, first, second])


def test_dask_columns_share_one_computation(da):
    loads = []
    x = da.from_array(FILLED).map_blocks(lambda chunk: loads.append(1) or chunk, meta=FILLED[:0])
    read_table({"a": x[:, 0], "b": x[:, 1]})
    assert loads == [1]


def not_installed(_):
    raise ImportError


@pytest.mark.parametrize(
    "methods",
    [
        {"to_pandas": giving(FRAME)},
        {"to_native": giving(holder(_to_pandas=giving(FRAME)))},
        {"to_pandas": not_installed, "to_arrow": giving(pa.table(FRAME))},
    ],
)
def test_another_frame_is_read_through_its_own_conversion(methods):
    assert_is_frame(holder(__array__=giving(FRAME.to_numpy()), **methods))


@pytest.mark.parametrize(
    "x",
    [
        holder(__array__=giving(FILLED), columns=np.array(["a", "b"])),
        holder(__array__=giving(FILLED), design_info=holder(column_names=["a", "b"])),
        list(map(namedtuple("Row", "a b")._make, FILLED)),
    ],
)
def test_any_container_keeps_its_names(x):
    assert read_table(x).labels == ("a", "b")


@pytest.mark.parametrize(
    ("x", "cure"),
    [
        (holder(__arrow_c_stream__=None), r"pyarrow.table\(x\)"),
        (holder(__dataframe__=None), "from_dataframe"),
        (pa.table(FRAME).to_reader(), r"x.read_all\(\)"),
    ],
)
def test_a_container_that_cannot_be_read_gets_its_conversion(x, cure):
    with pytest.raises(TypeError, match=cure):
        read_table(x)


def test_xarray_keeps_names_and_categories(xr):
    assert_is_frame(xr.Dataset.from_dataframe(FRAME))
    x = xr.DataArray(FILLED, dims=("time", "site"), coords={"site": ["a", "b"]}, name="rain")
    assert read_table(x).labels == ("a", "b")
    assert read_table(x[:, 0]).labels == ("rain",)
    with pytest.raises(ValueError, match=r"'rain' has several dimensions.*to_dataframe"):
        read_table(x.to_dataset())
    [note] = read_table(xr.Dataset({"a": ("x", [1, 2]), "b": ("y", [2, 1])})).notes
    assert "different dimensions ('x', 'y')" in note


def test_data_arrays_must_agree_on_their_coordinates(xr):
    a, b = (xr.DataArray(column, coords={"time": FRAME.index}) for column in FILLED.T)
    unindexed = [v.swap_dims(time="row") for v in (a, b)]
    for first, second in [
        (a, b[::-1]),
        (a[1:], b[:-1]),
        (a, b[::-1].rename(time="date")),
        (a.to_series(), b[::-1]),
        (unindexed[0], unindexed[1][::-1]),
    ]:
        with pytest.raises(ValueError, match="'b' and column 'a' have different coordinates"):
            read_table({"a": first, "b": second})
    for first in (a, a.drop_vars("time"), pd.Series(a.values)):
        assert_array_equal(dg.ranks({"a": first, "b": b}), dg.ranks(FILLED))


def test_dask_series_must_agree_on_their_indexes(dd):
    a, b = (dd.from_pandas(s, 2, sort=False) for s in (FRAME["size"], FRAME["weight"][::-1]))
    with pytest.raises(ValueError, match=r"different indexes. Likewise column 'c'"):
        read_table({"a": a, "b": b, "c": b})


@pytest.mark.parametrize("name", [None, "id"])
def test_an_index_stored_in_parquet_is_left_out(name, tmp_path):
    parquet = pytest.importorskip("pyarrow.parquet")
    FRAME.rename_axis(name).to_parquet(tmp_path / "frame.parquet")
    x = parquet.read_table(tmp_path / "frame.parquet")
    for form in (x, x.to_batches()[0], x.select([0, 1])):
        assert_is_frame(form)
    [note] = read_table(x).notes
    assert f"{name or '__index_level_0__'!r} is the stored index" in note
    assert read_table(x.select([0, 1])).notes == ()


def test_an_unnamed_index_is_known_without_metadata():
    x = pl.from_arrow(pa.table(FRAME[["weight"]]))
    assert (x.width, read_table(x).labels) == (2, ("weight",))


def dictionary(indices, entries, ordered=True):
    return pa.DictionaryArray.from_arrays(pa.array(indices, "int8"), entries, ordered=ordered)


def runs(ends, values):
    return pa.RunEndEncodedArray.from_arrays(ends, values)


ENCODED = {
    "null entry": dictionary([0, 0, 1, 1, 2], ["z", None, "a"]),
    "null entry and index": dictionary([1, 1, 0, None, 2], [None, "z", "a"]),
    "NaN entry": dictionary([0, 0, 1, 1, 2], [7.0, np.nan, 1.0]),
    "unordered": dictionary([2, 2, 0, None, 1], [None, "a", "z"], ordered=False),
    "unordered chunks": pa.chunked_array(
        [dictionary([1, 1, 0], [None, "z"], False), dictionary([1, 0], ["a", None], False)]
    ),
    "runs": runs([2, 4, 5], [2**62, None, 2**62 + 1]),
    "sliced runs": runs([2, 5, 7, 9], [9, 1, None, 2]).slice(3, 5),
    "chunked runs": pa.chunked_array([runs([2, 3], [1, None]), runs([1, 2], [None, 2])]),
    "runs of text": runs([2, 4, 5], ["z", None, "a"]),
    "runs of categories": runs([2, 4, 5], dictionary([0, 1, 2], ["z", None, "a"])),
    "in pandas": pd.Series(
        pd.arrays.ArrowExtensionArray(dictionary([0, 0, 1, 1, 2], ["z", None, "a"]))
    ),
}


@pytest.mark.parametrize("name", ENCODED)
def test_nulls_inside_an_arrow_encoding_are_gaps(name):
    table = read_table(ENCODED[name], gaps="pairwise", nominal=True)
    assert table.present[0].tolist() == [True, True, False, False, True]
    first, second, third = table.columns[0]
    assert first == second < third


def test_an_encoded_arrow_array_is_one_series():
    assert dg.ranks(ENCODED["runs"], nan_policy="omit").tolist() == [1.5, 1.5, 3]


def test_plain_columns_are_not_copied():
    assert all(np.shares_memory(column, FILLED) for column in read_table(FILLED).columns)


PACKED = np.array([10, 200, 255, 130, 0], dtype=np.uint8)


@pytest.mark.parametrize(
    ("stored", "attributes", "expected"),
    [
        (PACKED.view(np.int8), {"_Unsigned": "true"}, [2, 4, 5, 3, 1]),
        (PACKED.view(np.int8), {"_Unsigned": b"true", "_FillValue": np.int8(-1)}, [2, 4, 3, 1]),
        (PACKED.view(np.int8), {"_Unsigned": "True", "missing_value": 255}, [2, 4, 3, 1]),
        (PACKED, {"_Unsigned": "false"}, [5, 2, 3, 1, 4]),
        (PACKED, {"scale_factor": -0.5, "_FillValue": 255}, [3, 1, 2, 4]),
        (PACKED.view(np.int8), {"_Unsigned": "true", "scale_factor": -1}, [4, 2, 1, 3, 5]),
        (np.array([-32768, 0, 32767], dtype=">i2"), {"scale_factor": -2.0}, [3, 2, 1]),
        (1.0 * PACKED, {"scale_factor": -2.0, "add_offset": 7}, [4, 2, 1, 3, 5]),
        (PACKED, {"scale_factor": 2.0, "_FillValue": "none"}, [2, 4, 5, 3, 1]),
    ],
)
def test_an_undecoded_netcdf_variable_has_the_ranks_of_its_values(xr, stored, attributes, expected):
    before = stored.copy()
    in_hdf5 = holder(__array__=giving(stored), attrs=attributes)
    for x in (xr.DataArray(stored, attrs=attributes), in_hdf5):
        assert dg.ranks({"x": x}, nan_policy="omit").ravel().tolist() == expected
    assert (stored == before).all()
