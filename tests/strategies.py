"""Generated tables for the tests of properties."""

import numpy as np
from hypothesis import strategies as st


@st.composite
def tables(draw, max_rows=25, max_columns=4):
    n, d = draw(st.integers(3, max_rows)), draw(st.integers(2, max_columns))
    columns = []
    for _ in range(d):
        values = st.integers(0, draw(st.sampled_from([1, 4, 1000])))
        columns.append(
            draw(st.lists(values, min_size=n, max_size=n).filter(lambda c: len(set(c)) > 1))
        )
    return np.array(columns, dtype=float).T
