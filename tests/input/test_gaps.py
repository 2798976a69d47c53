"""Each policy for missing values keeps the right rows, and says what it cost."""

import numpy as np
import pytest

from dependogram._input.table import check_testable, read_table

NAN = np.nan
ENDS = {"a": [NAN, 1, 2, 3, 4, 5, 6], "b": [7, NAN, 9, 8, 5, 6, NAN], "c": np.arange(7)}


def test_pairwise_keeps_every_row():
    table = read_table(ENDS, gaps="pairwise")
    assert (table.n, table.n_dropped, table.notes) == (7, 0, ())
    assert table.columns[1].tolist() == [7, 9, 8, 5, 6]
    assert np.flatnonzero(~table.present[1]).tolist() == [1, 6]
    assert table.present[2].all()


def test_blank_cells_among_numbers_are_gaps():
    table = read_table([2.5, "", 1.5, None, " "], gaps="pairwise", nominal=True)
    assert (table.columns[0].tolist(), table.nominal) == ([2.5, 1.5], (False,))


def test_losing_over_half_the_rows_is_noted():
    assert read_table([NAN] * 4 + [1, 2, 3, 4], gaps="omit").notes == ()
    [note] = read_table([NAN] * 5 + [1, 2, 3, 4], gaps="omit").notes
    assert "5 of the 9 rows" in note
    assert "nan_policy='pairwise'" in note


def wide_table(complete_rows):
    x = np.random.default_rng(0).random((100, 60))
    rows = np.arange(complete_rows, 100)
    x[rows, rows % 60] = NAN
    return x


@pytest.mark.parametrize("complete_rows", [0, 2])
def test_too_few_complete_rows_are_blamed_on_the_gaps(complete_rows):
    with pytest.raises(ValueError, match=r"over half the rows.*pairwise") as error:
        check_testable(read_table(wide_table(complete_rows), gaps="omit"), 2)
    assert "transposed" not in str(error.value)


@pytest.mark.filterwarnings("error")
def test_a_table_made_short_by_gaps_is_not_called_transposed():
    check_testable(read_table(wide_table(6), gaps="omit"), 2)
    with pytest.warns(UserWarning, match="transposed"):
        check_testable(read_table(wide_table(6)[:6], gaps="omit"), 2)


def test_every_column_with_gaps_is_named():
    with pytest.raises(ValueError, match=r"'a' has 1 missing.*Likewise column 'b'\."):
        read_table(ENDS)
    with pytest.raises(ValueError, match="Columns 'x' and 'y' have only missing values"):
        read_table(ENDS | {"x": [None] * 7, "y": [""] * 7}, gaps="pairwise")


def test_every_untestable_column_is_named():
    x = {"a": [1, 1, NAN, 1], "good": [1, 2, 3, NAN], "b": [0] * 4, "c": [1, NAN, NAN, 2]}
    with pytest.raises(ValueError, match=r"'a' is constant.*column 'b'.*\n.*'c' has only 2") as e:
        check_testable(read_table(x, gaps="pairwise"), 2)
    assert "good" not in str(e.value)
