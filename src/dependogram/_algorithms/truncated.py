"""Statistics for tables too long for the exact ones: expansions cut short, and exact pairs.

`features.expansion` says what is kept of each expansion, and why that is enough.
"""

from __future__ import annotations

from dataclasses import dataclass

from .._parallel.runner import Runner
from .._types import FloatArray, IntArray
from .calculator import Calculator, WantedStatistics
from .features.expansion import Expansion


@dataclass(frozen=True)
class Truncated:
    """Computes every subset's leading terms in linear time, and ``pairs`` of columns exactly."""

    expansion: Expansion
    pairs: WantedStatistics | None
    whole_is_pair: bool

    @classmethod
    def of(cls, wanted: WantedStatistics, expansion: Expansion) -> Truncated:
        """Add exact pairs to an ``expansion``, if the margins are single columns."""
        design = wanted.design
        pairs = None
        if wanted.subsets.n_pairs and all(kernel.margin.width == 1 for kernel in design.sources):
            pairs = WantedStatistics(
                design, wanted.subsets.selected(wanted.subsets.sizes == 2), False
            )
        return cls(expansion, pairs, wanted.whole_is_pair)

    @property
    def n_exact(self) -> int:
        """Number of subsets whose statistics are exact; they come first."""
        return 0 if self.pairs is None else len(self.pairs.subsets)

    def seconds(self) -> float:
        """Estimate one arrangement's cost on one core."""
        pairs = self.pairs.best(1, self.expansion.numba).total_seconds(1) if self.pairs else 0.0
        return self.expansion.total_seconds(1) + pairs

    def __call__(self, orders: IntArray, runner: Runner | None = None) -> FloatArray:
        """Compute a batch of arrangements, on the workers of ``runner`` if it is given."""
        statistics = Calculator(self.expansion, self.whole_is_pair)(orders, runner)
        if self.pairs is not None:
            statistics[:, : self.n_exact] = self.pairs.fastest(len(orders))(orders, runner)[:, :-1]
        return statistics
