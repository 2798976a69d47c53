"""The numbers that a test produces."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from .._types import BoolArray, FloatArray, IntArray


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Outcome:
    """The fields of `dependogram.IndependenceResult`, which documents them."""

    statistic: float
    pvalue: float
    statistics: dict[str, float]
    pvalues: dict[str, float]
    subsets: tuple[tuple[Hashable, ...], ...]
    subset_statistics: FloatArray
    subset_pvalues: FloatArray
    subset_log_pvalues: FloatArray
    critical_values: FloatArray
    significant_subsets: tuple[tuple[Hashable, ...], ...]
    statistic_name: str
    method: str
    n: int
    n_dropped: int
    n_resamples: int | None
    max_order: int
    alpha: float
    notes: tuple[str, ...]
    _display: Display


@dataclass(frozen=True, eq=False)
class Display:
    """What the report and the plots need besides the public fields."""

    title: str
    noun: str  # what the margins are: "columns", "groups" or "lags"
    names: tuple[str, ...]  # distinct, even if the labels are not
    symbol: str  # of a subset statistic
    blocks: tuple[IntArray, ...]  # the subsets as positions, size by size
    scores: FloatArray
    means: FloatArray
    significant: BoolArray

    def strongest(self, count: int) -> IntArray:
        """Return the positions of the subsets with the most evidence, strongest first."""
        return np.argsort(-self.scores, kind="stable")[:count]

    def members(self, position: int) -> list[str]:
        """Return the names of a subset's margins."""
        for block in self.blocks:
            if position < len(block):
                return [self.names[j] for j in block[position]]
            position -= len(block)
        raise IndexError(position)
