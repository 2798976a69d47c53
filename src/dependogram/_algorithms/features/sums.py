"""Σ_i Π_j f_j(i), for many choices of one feature from each of some margins."""

from __future__ import annotations

import copy
import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._designs.base import Design
from ..._kernels.features import Features
from ..._linalg import product, work_array
from ..._parallel.runner import checkpoint
from ..._types import FloatArray, IntArray
from ..engine import can_compile, unless_numba_fails
from .monomials import Monomials, plan_monomials

# Entries of all the monomials at the rows that are handled at once: they should stay in the second
# cache with numba, and in the last with NumPy. A run of rows is never so short that the sums at
# its end, or NumPy's overhead, would dominate.
_NUMBA_ENTRIES, _NUMBA_ROWS = 2**16, (192, 512)
_NUMPY_ENTRIES, _NUMPY_ROWS = 2**19, (128, 8192)


class Lookup(NamedTuple):
    """Feature f at row i of margin j is ``values[value_starts[f] + bins[bin_starts[j] + i]]``."""

    bins: IntArray
    bin_starts: IntArray
    values: FloatArray
    value_starts: IntArray
    edges: IntArray  # margin j has the features edges[j] to edges[j + 1]

    @classmethod
    def of(cls, features: Sequence[Features]) -> Lookup:
        """Lay the distinct tables end to end, each with a last bin of zeros for the gaps."""
        distinct = {f: k for k, f in enumerate(dict.fromkeys(features))}
        bins = [np.append(f.bins, np.int32(f.table.shape[1])) for f in distinct]
        tables = [np.column_stack([f.table, np.zeros(len(f))]) for f in distinct]
        which = [distinct[f] for f in features]
        starts = np.cumsum([0, *(table.size for table in tables)])
        by_feature = [starts[k] + tables[k].shape[1] * np.arange(len(tables[k])) for k in which]
        values, value_starts = np.concatenate(tables, axis=None), np.concatenate(by_feature)
        bin_starts = np.cumsum([0, *map(len, bins)])[which]
        edges = np.cumsum([0, *map(len, features)])
        return cls(np.concatenate(bins), bin_starts, values, value_starts, edges)


class ProductSums:
    """The sums of some terms over the rows of any arrangement.

    Features are numbered through the margins in turn, and a term is a row of their numbers.
    """

    def __init__(
        self, features: Sequence[Features], terms: Sequence[IntArray], numba: bool
    ) -> None:
        self.features, self._lookup, self._numba = tuple(features), Lookup.of(features), numba
        self._margin_of = np.repeat(np.arange(len(features)), np.diff(self._lookup.edges))
        self._monomials = plan_monomials(terms, self._margin_of)

    def __len__(self) -> int:
        return len(self._monomials.cells)

    def of_squares(self) -> ProductSums:
        """Return the sums of the same terms with every feature squared, on the same plan."""
        squares = copy.copy(self)
        made = {f: f.squared() for f in set(self.features)}
        squares.features = tuple(made[f] for f in self.features)
        squares._lookup = self._lookup._replace(values=self._lookup.values**2)
        return squares

    def means(self, design: Design[Any], orders: IntArray) -> FloatArray:
        """Return each feature's mean over the rows on which its margin is centred."""
        means = np.empty((len(orders), len(self._margin_of)))
        for j, features in enumerate(self.features):
            rows, n = design.outside(orders, j), len(features.bins)
            totals = n * features.means - features.values(rows).sum(axis=2).T
            means[:, slice(*self._lookup.edges[j : j + 2])] = totals / (n - rows.shape[1])
        return means

    def __call__(
        self,
        orders: IntArray,
        windows: IntArray,
        positions: range,
        shifts: FloatArray | None = None,
        weights: FloatArray | None = None,
    ) -> FloatArray:
        """Sum over some positions, with ``shifts`` taken from the features, and ``weights``."""
        if shifts is None:
            shifts = np.zeros((len(orders), len(self._margin_of)))
        weights = np.ones(len(positions)) if weights is None else weights
        lookup, monomials, n_features = self._lookup, self._monomials, len(self._margin_of)
        n_slots = n_features + 2 + len(monomials.parents)
        cells = np.zeros((len(orders), monomials.n_cells))
        starts = windows + np.array([0, positions.start])
        if self._numba and can_compile():
            with unless_numba_fails():
                from .sums_numba import add_sums

                run = int(np.clip(_NUMBA_ENTRIES // n_slots // 64 * 64, *_NUMBA_ROWS))
                work = work_array(n_slots, run)
                orders = np.require(orders, np.int32, ["C", "W"])
                add_sums(orders, starts, shifts, weights, *lookup, monomials, run, work, cells)
                return cells.take(monomials.cells, axis=1)
        run = min(int(np.clip(_NUMPY_ENTRIES // n_slots, *_NUMPY_ROWS)), len(positions))
        batch = max(_NUMPY_ENTRIES // (n_slots * run), 1)
        for r, at in itertools.product(range(0, len(orders), batch), range(0, len(weights), run)):
            checkpoint()
            some, steps = np.s_[r : r + batch], np.arange(at, min(at + run, len(weights)))
            rows = orders[some, starts[:, :1], starts[:, 1:] + steps].swapaxes(0, 1)
            work = np.empty((n_slots, *rows.shape[1:]))
            self._look_up(rows, out=work[:n_features])
            work[:n_features] -= shifts[some].T[:, :, None]
            work[n_features], work[n_features + 1] = weights[steps], 1.0
            _add_products(work, monomials, cells[some])
        return cells.take(monomials.cells, axis=1)

    def _look_up(self, rows: IntArray, out: FloatArray) -> None:
        """Evaluate each feature at its margin's ``rows``, of shape (margins, arrangements, run)."""
        bins = self._lookup.bins.take(rows + self._lookup.bin_starts[:, None, None])
        places = bins[self._margin_of] + self._lookup.value_starts[:, None, None]
        self._lookup.values.take(places, out=out, mode="clip")


def _add_products(work: FloatArray, monomials: Monomials, cells: FloatArray) -> None:
    """Fill the monomials' slots, and add each rectangle's matrix product to the cells."""
    products = work[len(work) - len(monomials.parents) :]
    for low, high in zip(monomials.generations, monomials.generations[1:], strict=False):
        parents, factors = monomials.parents[low:high], monomials.factors[low:high]
        np.multiply(work[parents], work[factors], out=products[low:high])
    lefts, rights = work[monomials.lefts].swapaxes(0, 1), work[monomials.rights].transpose(1, 2, 0)
    for first, last, width, start in monomials.rectangles.tolist():
        sums = product(lefts[:, first:last], rights[:, :, :width]).reshape(len(cells), -1)
        cells[:, start : start + sums.shape[1]] += sums
