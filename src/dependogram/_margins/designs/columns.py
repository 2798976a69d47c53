"""The design of a table whose rows are independent draws."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..._subsets import AllSubsets
from ..._types import IntArray
from .base import AnyKernel, Design


class Columns(Design[AnyKernel]):
    """Columns or groups of columns, each permuted on its own."""

    title, reuses_rows = "independence", False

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
