"""The numbers that a test produces."""

from __future__ import annotations

from collections.abc import Callable, Hashable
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
    evidence: FloatArray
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
        return np.argsort(-self.evidence, kind="stable")[:count]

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
        if self.noun == "lags":
            return [_at_lag("x", lag) for lag in margins]
        if self.lags is None or not self.max_lag:
            return names
        return [_at_lag(name, lag) for name, lag in zip(names, self.lags[margins], strict=True)]

    def variables_of(self, position: int) -> tuple[int, ...]:
        """Return a subset's variables."""
        return tuple(self.variables[self.margins(position)].tolist())

    @property
    def max_lag(self) -> int:
        """The largest lag between series; 0 in any other test."""
        return 0 if self.lags is None else int(self.lags.max())

    @property
    def sizes(self) -> IntArray:
        """The size of each subset."""
        counts, sizes = zip(*(block.shape for block in self.blocks), strict=True)
        return np.repeat(np.array(sizes, dtype=np.int64), counts)

    def strengths(self, positions: IntArray) -> FloatArray:
        """Return some subsets' strengths, without computing those of any larger size."""
        return self._effect(self.effects.strengths, positions)

    def correlations(self, positions: IntArray) -> FloatArray:
        """Return some subsets' correlations, without computing those of any larger size."""
        return self._effect(self.effects.correlations, positions)

    def links(self) -> IntArray:
        """Return the positions of the minimal subsets, by falling strength.

        Series that are dependent at several lags appear once, at the lag with the most evidence.
        """
        found = np.flatnonzero(self.minimal)
        found = found[np.argsort(-self.evidence[found], kind="stable")]
        if self.max_lag:
            best = {self.variables_of(k): k for k in reversed(found.tolist())}
            found = found[np.isin(found, list(best.values()))]
        return found[np.argsort(-self.strengths(found), kind="stable")]

    def pairs_by_lag(self, count: int) -> IntArray:
        """Return positions: a column for each lag, and a row for each pair of series, in order.

        Only the ``count`` pairs with the most evidence get a row.
        """
        positions = np.arange(len(self.blocks[0])).reshape(-1, 2 * self.max_lag + 1)
        best = np.argsort(-self.evidence[positions].max(axis=1), kind="stable")[:count]
        return positions[np.sort(best)]

    def _effect(self, up_to: Callable[[int], FloatArray], positions: IntArray) -> FloatArray:
        if not len(positions):
            return np.empty(0)
        return up_to(len(self.margins(int(positions.max()))))[positions]


def _at_lag(name: str, lag: int) -> str:
    return f"{name}[t{lag:+d}]" if lag else f"{name}[t]"
