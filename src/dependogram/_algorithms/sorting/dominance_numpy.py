"""The inner loop of the sub-quadratic algorithms, in NumPy."""

from __future__ import annotations

import numpy as np

from ..._parallel.runner import checkpoint
from ..._types import FloatArray, IntArray


def dominance_sums(ranks: IntArray, weights: FloatArray) -> FloatArray:
    """Return Σ ``weights[:, l]`` over l < i with ``ranks[l] < ranks[i]``, in O(n log n).

    ``ranks`` is a permutation. Bit by bit from the top, the rows that agree on all higher bits
    form a block, in their first order. A row with the bit set collects the weights of the earlier
    rows of its block without it, and the block splits in two. Padded to a power of two, all
    blocks have one size, so each step is a few passes over whole arrays.
    """
    n = len(ranks)
    size = 1 << (n - 1).bit_length()
    keys = np.concatenate([ranks, np.arange(n, size)]).astype(np.int32)
    # A row's weights and its sums side by side, so that one gather moves them all.
    width = len(weights)
    state = np.zeros((size, 2 * width))
    state[:n, :width] = weights.T
    spare, half = np.empty_like(state), size // 2
    ones_before = np.arange(half)
    for bit in reversed(range(size.bit_length() - 1)):
        checkpoint()
        is_set = (keys & (1 << bit)) != 0
        ones = np.flatnonzero(is_set)
        order = np.concatenate([np.flatnonzero(~is_set), ones])
        keys = keys.take(order)
        state, spare = state.take(order, axis=0, out=spare, mode="clip"), state
        # Each block's running sums start with a zero, hence one more place for each block.
        running = np.zeros((half >> bit, (1 << bit) + 1, width))
        np.cumsum(state[:half, :width].reshape(-1, 1 << bit, width), axis=1, out=running[:, 1:])
        places = ones - ones_before + (ones_before >> bit)
        state[half:, width:] += running.reshape(-1, width).take(places, axis=0)
    by_rank = np.empty(size, dtype=np.intp)
    by_rank[keys] = np.arange(size)
    return state.take(by_rank[ranks], axis=0)[:, width:].T
