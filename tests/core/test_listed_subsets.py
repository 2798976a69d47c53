"""Subsets that are chosen one by one."""

import numpy as np

from dependogram._core.subsets import AllSubsets, ListedSubsets


def test_selected_subsets_keep_their_order_and_end_at_the_largest():
    every = AllSubsets(4, 4)
    chosen = np.isin(np.arange(len(every)), [6, 9])
    for some in (every.selected(chosen), ListedSubsets.of(4, [(0, 1, 2), (1, 2, 3)])):
        assert list(some.members()) == [[0, 1, 2], [1, 2, 3]]
        assert (some.n_pairs, some.max_order, some.sizes.tolist()) == (0, 3, [3, 3])
        assert some.products(np.array([2.0, 3.0, 5.0, 7.0])).tolist() == [30, 105]
