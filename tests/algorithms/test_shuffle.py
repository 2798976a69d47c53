"""The compiled shuffle gives NumPy's permutations, and leaves its stream where NumPy does."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

pytest.importorskip("numba")

from dependogram._algorithms import shuffle_numba


@given(st.integers(0, 2**32), st.integers(1, 300), st.integers(0, 1))
def test_it_is_numpys(seed, n, fixed):
    draws, seed = [], np.random.SeedSequence(seed)
    for rng in shuffle_numba.generator(seed), np.random.default_rng(seed):
        orders = np.tile(np.arange(n), (3, 2, 1))
        for _ in range(3):
            rng.permuted(orders[:, fixed:], axis=2, out=orders[:, fixed:])
        draws.append(np.append(orders, rng.integers(1000, size=3)))
    assert_array_equal(*draws)


def test_it_is_in_use():
    assert shuffle_numba._matches_numpy()
