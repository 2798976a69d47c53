"""Writing many products of features as the cells of a few matrix products.

A *monomial* is a product of features. Each term is split into a left monomial times a right one, so
its sum over the rows is a cell of the matrix product of all left monomials with all right ones. Few
of that matrix's cells are wanted: a monomial of smooth features goes with many others, and a rough
one with the smooth ones only. With both sides sorted by how often they are used, the wanted cells
form a staircase, which a few rectangles cover.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._types import BoolArray, IntArray

#: A rectangle is made of tiles of this many left and right monomials, whose sums fit in registers.
TILE_LEFT, TILE_RIGHT = 4, 3
# A rectangle ends where the staircase has fallen below this share of its width: longer
# ones would compute many unwanted cells, and shorter ones add calls.
_STEP = 0.9


class Monomials(NamedTuple):
    """How to form the monomials and multiply them.

    A *slot* is a row of the work array. The slots hold the features, the rows' weights, ones, and
    then the monomials.
    """

    parents: IntArray  # a monomial is the slot of its parent times ...
    factors: IntArray  # ... that of a feature
    generations: IntArray  # the edges of runs of monomials whose parents are all earlier
    lefts: IntArray  # slots
    rights: IntArray
    rectangles: IntArray  # rows of: first and last left, number of rights, first cell
    cells: IntArray  # where each term falls, when the rectangles are laid end to end

    @property
    def n_cells(self) -> int:
        """Number of sums that are computed."""
        first, last, width, start = self.rectangles[-1].tolist()
        return int(start + (last - first) * width)


def plan_monomials(terms: Sequence[IntArray], margin_of: IntArray) -> Monomials:
    """Plan for arrays of terms, each a row of features in the order of their margins."""
    largest, d = max(rows.shape[1] for rows in terms), int(margin_of[-1]) + 1
    # Halve the margins if the terms hold many of them; else halve each term.
    on_left = [
        margin_of[rows] < d // 2
        if d <= 2 * largest + 2
        else np.broadcast_to(2 * np.arange(rows.shape[1]) < rows.shape[1], rows.shape)
        for rows in terms
    ]
    halves = _packed([*terms, *terms], on_left + [~mask for mask in on_left])
    # A left half starts from the weights and a right one from the ones. Each distinct monomial
    # gets a slot, as a shorter monomial times one more feature.
    n_features, generations = len(margin_of), [np.zeros(0, dtype=np.int64)]
    slots = np.repeat([n_features, n_features + 1], len(halves) // 2)
    for features in halves.T:
        growing = np.flatnonzero(features >= 0)
        keys = slots[growing] * n_features + features[growing]
        distinct, which = np.unique(keys, return_inverse=True)
        slots[growing] = n_features + 2 + sum(map(len, generations)) + which
        generations.append(distinct)
    left, right = np.split(slots, 2)

    rights, column = _sorted_slots(right, np.bincount(right))
    reach = np.zeros(left.max() + 1, dtype=np.int64)
    np.maximum.at(reach, left, column + 1)
    lefts, row = _sorted_slots(left, reach)
    rectangles = _cover(reach[lefts])
    first, _, width, start = rectangles[np.searchsorted(rectangles[:, 1], row, side="right")].T
    parents, factors = np.divmod(np.concatenate(generations), n_features)
    return Monomials(
        parents,
        factors,
        np.cumsum([*map(len, generations)]),
        np.resize(lefts, rectangles[-1, 1]),
        np.resize(rights, rectangles[0, 2]),
        rectangles,
        start + (row - first) * width + column,
    )


def _packed(terms: Sequence[IntArray], masks: Sequence[BoolArray]) -> IntArray:
    """Return the marked features of each term as a row, moved to its front and padded with −1."""
    sizes = np.concatenate([mask.sum(axis=1) for mask in masks])
    packed = np.full((len(sizes), sizes.max()), -1, dtype=np.int32)
    chosen = [rows[mask] for rows, mask in zip(terms, masks, strict=True)]
    packed[np.arange(sizes.max()) < sizes[:, None]] = np.concatenate(chosen)
    return packed


def _sorted_slots(slots: IntArray, uses: IntArray) -> tuple[IntArray, IntArray]:
    """List the distinct slots by decreasing ``uses``, and the place there of each slot."""
    order = np.argsort(-uses, kind="stable")
    return order[: np.count_nonzero(uses)], np.argsort(order)[slots]


def _cover(reach: IntArray) -> IntArray:
    """Cover a staircase, whose row k is ``reach[k]`` cells wide, with rectangles of whole tiles."""
    widths, rectangles, first, start = -(-reach[::TILE_LEFT] // TILE_RIGHT) * TILE_RIGHT, [], 0, 0
    while first < len(widths):
        last = int(np.searchsorted(-widths, -_STEP * widths[first]))
        rectangles.append((first * TILE_LEFT, last * TILE_LEFT, widths[first], start))
        first, start = last, start + (last - first) * TILE_LEFT * widths[first]
    return np.array(rectangles, dtype=np.int64)
