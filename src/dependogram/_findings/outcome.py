"""The numbers that a test produces."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from .._types import BoolArray, FloatArray, IntArray
from .effects import Effects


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
    subset_n: IntArray
    adjusted_pvalues: FloatArray
    minimal_subsets: tuple[tuple[Hashable, ...], ...]
    clusters: tuple[tuple[Hashable, ...], ...]
    _display: Display


@dataclass(frozen=True, eq=False)
class Display:
    """What the report and the plots need besides the public fields.

    A *variable* is a column, a group, a lag of one series, or one of several series. Each margin is
    a variable; between series it is one at a lag.
    """

    title: str
    noun: Literal["columns", "groups", "lags", "series"]  # what the variables are
    names: tuple[str, ...]  # of the variables: distinct, even if the labels are not
    variables: IntArray  # of each margin
    lags: IntArray | None  # of each margin, between series
    cluster_numbers: IntArray  # of each variable
    symbol: str  # of a subset statistic
    meanings: dict[str, str]  # of each statistic, in a few words
    blocks: tuple[IntArray, ...]  # the subsets as rows of margins, size by size
    scores: FloatArray
    means: FloatArray
    significant: BoolArray
    minimal: BoolArray
    #: If the verdict comes from an M with a cap, the subsets that it finds.
    significant_for_verdict: BoolArray | None
    effects: Effects
    smallest_pvalue: float | None  # that the replicates can give
    undecided: str  # why no p-value can reach alpha, or ""

    def strongest(self, count: int) -> IntArray:
        """Return the positions of the subsets with the most evidence, strongest first."""
        return np.argsort(-self.scores, kind="stable")[:count]

    def margins(self, position: int) -> IntArray:
        """Return a subset's margins."""
        for block in self.blocks:
            if position < len(block):
                return np.asarray(block[position])
            position -= len(block)
        raise IndexError(position)

    def members(self, position: int) -> list[str]:
        """Return the names of a subset's margins."""
        margins = self.margins(position)
        names = [self.names[variable] for variable in self.variables[margins]]
        if self.lags is None:
            return names
        times = (f"t{lag:+d}" if lag else "t" for lag in self.lags[margins])
        return [f"{name}[{time}]" for name, time in zip(names, times, strict=True)]
