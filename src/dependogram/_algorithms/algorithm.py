"""What every way of computing the statistics has in common."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

from .._subsets import Subsets
from .._types import FloatArray, IntArray
from .designs import Design


@dataclass(frozen=True)
class Algorithm(ABC):
    """Turns a batch of arrangements into a row of statistics each.

    A row holds the subset statistics, then the global statistic, which is meaningful only
    ``with_global``. The work comes in ``n_units`` units whose outputs add up, so that it can be
    shared between workers and interrupted.
    """

    design: Design
    subsets: Subsets
    with_global: bool

    @property
    @abstractmethod
    def n_units(self) -> int:
        """Number of units of work."""

    @abstractmethod
    def seconds(self) -> float:
        """Estimate one arrangement's cost on one core, from ``benchmarks/crossovers.py``."""

    def prepare(self, rows: IntArray) -> Any:
        """Return what every unit needs."""
        return rows

    @abstractmethod
    def run(self, prepared: Any, units: range) -> FloatArray:
        """Return these units' share of the statistics."""

    def finish(self, prepared: Any, totals: FloatArray) -> FloatArray:
        """Turn the sum over all units into the statistics."""
        return totals
