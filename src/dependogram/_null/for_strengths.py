"""The statistics behind the strengths, exact or truncated by the rule that a test follows."""

from __future__ import annotations

from typing import Any

from .._algorithms.calculator import WantedStatistics
from .._designs.base import Design
from .._parallel.runner import Runner
from .._types import FloatArray, IntArray
from . import workload
from .stages import statistics_of
from .truncation import affordable, sum_entries


class AffordableStatistics:
    """The `StatisticSource` that the pipeline hands to the findings."""

    def operations(self, wanted: WantedStatistics) -> float:
        """Count the operations for the exact statistics and the groups' moments."""
        groups = sum(map(workload.entry_sums, set(wanted.design.sources)))
        return workload.exact_statistics(wanted, 1) + groups

    def compute(
        self, wanted: WantedStatistics, orders: IntArray, runner: Runner
    ) -> tuple[Design[Any], FloatArray]:
        """Return the design, in which large groups may be approximated, and its statistics."""
        wanted, truncated = affordable(wanted, runner)
        sum_entries(wanted, runner, for_null=True)
        return wanted.design, statistics_of(orders, wanted, truncated, runner)[:-1]
