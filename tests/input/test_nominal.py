"""Text and unordered categories become codes, unless the text stands for a quantity."""

import io

import numpy as np
import pytest

from dependogram._input.table import check_testable, read_table

pd = pytest.importorskip("pandas")
pl = pytest.importorskip("polars")
pa = pytest.importorskip("pyarrow")

REGIONS = ["west", "south", None, "east", "north", "east", "south", "east", "north"]
BLANKED = [region or " " for region in REGIONS]
COLUMNS = {
    "list": REGIONS,
    "NumPy": np.array(BLANKED),
    "bytes": np.array(BLANKED, dtype="S"),
    "object": pd.Series(REGIONS, dtype=object),
    "string": pd.Series(REGIONS, dtype="string"),
    "category": pd.Series(REGIONS, dtype="category"),
    "unused category": pd.Categorical(BLANKED, ["up", *sorted(set(BLANKED))]),
    "numbered category": pd.Categorical([7, 5, None, 9, 1, 9, 5, 9, 1]),
    "polars": pl.Series(REGIONS),
    "polars category": pl.Series(REGIONS, dtype=pl.Categorical),
    "arrow": pa.array(REGIONS),
    "arrow view": pa.chunked_array(pl.Series(REGIONS)),
    "arrow category": pa.array(REGIONS).dictionary_encode(),
    "arrow category of views": pa.chunked_array(pl.Series(REGIONS, dtype=pl.Categorical)),
}


def decoded(table, j):
    return [table.levels[j][code] for code in table.columns[j]]


@pytest.mark.parametrize("name", COLUMNS)
def test_codes_go_by_frequency_and_are_the_same_from_any_container(name):
    table = read_table({"region": COLUMNS[name], "y": np.arange(9)}, gaps="omit", nominal=True)
    plain = read_table({"region": REGIONS, "y": np.arange(9)}, gaps="omit", nominal=True)
    assert (table.columns[0].tolist(), table.nominal) == (plain.columns[0].tolist(), (True, False))
    assert np.bincount(table.columns[0]).tolist() == [3, 2, 2, 1]
    if name != "numbered category":
        assert decoded(table, 0) == list(filter(None, REGIONS))
    [note] = table.notes
    assert "'region' (4 levels)" in note
    assert "ordered=True" in note
    with pytest.raises(TypeError, match=r"'region' holds (text|unordered).*ordered=True"):
        read_table({"region": COLUMNS[name]}, gaps="omit")


def test_codes_count_only_the_rows_that_are_kept():
    x = {"a": list("aaabbcc"), "b": [None, None, None, None, 1, 2, 3]}
    table = read_table(x, gaps="omit", nominal=True)
    assert table.columns[0].tolist() == [1, 0, 0]
    assert "'a' (2 levels)" in table.notes[-1]


@pytest.mark.parametrize(
    "levels",
    [
        ["18-24", "25-34", "35-44", "65+"],
        ["0", "1", "2", "3+"],
        [0, 1, 2, "3 or more"],
        ["1 - Disagree", "2", "3", "4", "5 - Agree"],
        ["$0-$999", "$1,000-$4,999", "$5,000+"],
        ["< 1 year", "1 year", "2 years", "10+ years"],
        ["1st", "2nd", "3rd"],
        ["Jan", "Feb", "May"],
        ["none", "1", "several"],
        [f"{low}-{low + 4}" for low in range(0, 100, 5)],
        [f"Q{k}" for k in range(30)],
    ],
)
def test_the_answers_of_a_survey_are_levels(levels):
    table = read_table(levels * 3, nominal=True)
    assert decoded(table, 0) == list(map(str, levels)) * 3


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (["1", "2", "3"], "numbers.*make the column categorical"),
        (["3,5", "4,0", "1.200,5", "1 200"], "numbers.*decimal=','"),
        (["1.5", "-2e3", "n/a", "refused", "7"], "numbers.*beside 'refused'.*errors='coerce'"),
        ([1, 2, 3, *["unknown"] * 9], "numbers.*beside 'unknown'"),
        (["1", *["NA"] * 9], "numbers"),
        (["<0.5", *map(str, range(20))], "numbers.*beside '<0.5'"),
        (["$1,200", "-$30", "($5.50)"], "amounts.*Strip"),
        (["12%", "7.5 %"], "amounts"),
        (["12 €", "3,50 €"], "amounts"),
        (["USD 12", "USD 30"], "amounts"),
        ([f"{k} kg" for k in range(50, 70)], "amounts"),
        (["2024-01-05", "2024-02-05"], "dates.*to_datetime"),
        (["2024-01-05T10:00:00Z", "2024-01-05 10:00:00+01:00"], "dates"),
        (["1/5/2024 3:15 PM", "2/5/2024 4:15 PM"], "dates"),
        (["05.01.2024", "06.01.2024"], "dates"),
        (["Jan 5, 2024", "Monday, March 4, 2024"], "dates"),
        (["5 January 2024", "05-Feb-24"], "dates"),
        (["2024-01", "2024Q2"], "dates"),
        (["9:30", "10:15"], "dates or times"),
    ],
)
def test_quantities_written_as_text_are_refused(values, message):
    with pytest.raises(TypeError, match=f"Column 'bad' holds {message}"):
        read_table({"bad": values * 5}, nominal=True)


def test_values_that_do_not_repeat_are_refused():
    names = [f"person {k}" for k in range(40)]
    with pytest.raises(TypeError, match=r"nearly all distinct \(40 values in 42 rows"):
        read_table(names + names[:2], nominal=True)
    with pytest.raises(ValueError, match="a different category in every row"):
        check_testable(read_table(pd.Categorical(names), nominal=True), 1)


def test_doubtful_levels_are_kept_and_named():
    x = {"smokes": ["yes", "no", "Yes "] * 3, "region": ["EU", "NA", "EU"] * 3}
    table = read_table(x, nominal=True)
    assert [int(column.max()) for column in table.columns] == [2, 1]
    assert "'Yes ' and 'yes' in column 'smokes'" in table.notes[1]
    assert "not as missing values: 'NA' in column 'region'" in table.notes[2]


@pytest.mark.parametrize(
    ("odd", "message"),
    [("Su\u0308d", "kept apart"), ("Süd\u200b", "kept apart"), ("Total", "sum the others")],
)
def test_a_stray_level_is_named(odd, message):
    _, note = read_table(["Nord", "Süd"] * 4 + [odd], nominal=True).notes
    assert message in note
    assert repr(odd) in note


def test_a_file_read_with_the_wrong_separator():
    with pytest.raises(TypeError, match="sep=';'"):
        read_table(pd.read_csv(io.BytesIO(SURVEY.replace(b",", b";"))), nominal=True)


SURVEY = b"""age,member,region,score
18-24,True,north,3
25-34,,south,1
18-24,False,,2
65+,True,south,
25-34,False,south,5
"""


@pytest.mark.parametrize("module", ["pandas", "polars", "pyarrow.csv"])
def test_a_survey_is_the_same_from_any_reader(module):
    x = pytest.importorskip(module).read_csv(io.BytesIO(SURVEY))
    table = read_table(x, gaps="pairwise", nominal=True)
    assert table.nominal == (True, False, True, False)
    assert decoded(table, 0) == ["18-24", "25-34", "18-24", "65+", "25-34"]
    columns = [column.tolist() for column in table.columns[1:]]
    assert columns == [[1, 0, 1, 0], [1, 0, 0, 0], [3, 1, 2, 5]]
    assert [rows.argmin() for rows in table.present[1:]] == [1, 2, 3]


def test_one_error_names_every_unreadable_column():
    x = {"a": ["1", "2"], "b": [1j, 2j], "good": [1, 2], "c": ["3", "4"], "d": ["5", "6"]}
    with pytest.raises(TypeError, match=r"'a' holds numbers.*columns 'c' and 'd'.*\n.*'b'.*compl"):
        read_table(x)
