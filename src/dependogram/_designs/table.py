"""The design of a table whose rows are independent draws."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._core.subsets import AllSubsets
from .._types import IntArray
from .base import AnyKernel, Design
from .views import SubsetSample


class Columns(Design[AnyKernel]):
    """Columns or groups of columns, each permuted on its own."""

    title, reuses_rows = "independence", False
    nulls: ClassVar = {"permutation", "moments", "limit", "hybrid", "pair_law"}
    algorithms: ClassVar = {"quadratic", "features", "sorting", "grid"}

    @property
    def n(self) -> int:
        """Number of rows."""
        return self.length

    @cached_property
    def windows(self) -> IntArray:
        """Each source is a margin, whole."""
        return np.outer(np.arange(len(self.sources)), [1, 0])

    def subsets(self, max_order: int) -> AllSubsets:
        """Return every subset up to this size."""
        return AllSubsets(len(self.sources), max_order)

    def shuffled(self, rng: np.random.Generator, count: int) -> IntArray:
        """Draw arrangements. Only relative order matters, so the first margin may stay put."""
        return self._permuted(rng, count, fixed=1)

    def shuffled_cheaply(self, rng: np.random.Generator, count: int) -> IntArray:
        """Shuffle once, and rotate each source by its own offset; that decorrelates them."""
        twice, d = np.tile(self.shuffled(rng, 1)[0].astype(np.int32), 2), len(self.sources)
        rotations = sliding_window_view(twice, self.n, axis=1)
        return np.asarray(rotations[np.arange(d), rng.integers(self.n, size=(count, d))])

    def subset_sample(self, orders: IntArray, margins: Sequence[int]) -> SubsetSample | None:
        """Return the subset's columns, whose rows are exchangeable."""
        return SubsetSample(tuple(self.kernels[j] for j in margins), orders[0, list(margins)])
