"""What every way of computing the statistics has in common."""

from __future__ import annotations

import dataclasses
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Generic

from .._core.subsets import Subsets
from .._designs.base import AlgorithmName, AnyKernel, Design
from .._kernels.base import Kernel
from .._types import FloatArray, IntArray


@dataclass(frozen=True)
class Algorithm(ABC, Generic[AnyKernel]):
    """Turns a batch of arrangements into a row of statistics each.

    A row holds the subset statistics, then that of the whole process, which is meaningful only
    ``with_whole``. The work comes in ``n_units`` units whose outputs add up, so that it can be
    shared between workers and interrupted.
    """

    design: Design[AnyKernel]
    subsets: Subsets
    with_whole: bool
    numba: bool

    #: The name under which a design declares that the algorithm holds for it.
    family: ClassVar[AlgorithmName]
    #: What it needs every kernel to be.
    kernel_class: ClassVar[type[Kernel]]

    def applies(self) -> bool:
        """Say whether this algorithm can compute these statistics, on this engine."""
        return self.design.has_only(self.kernel_class)

    @property
    @abstractmethod
    def n_units(self) -> int:
        """Number of units of work."""

    @abstractmethod
    def seconds(self) -> float:
        """Estimate one arrangement's cost on one core, from ``benchmarks/speed/crossovers.py``."""

    def setup_seconds(self) -> float:
        """Estimate the cost that is paid once, for any number of arrangements."""
        return 0.0

    def total_seconds(self, count: int) -> float:
        """Estimate the cost of that many arrangements."""
        setup, each = self.costs
        return setup + count * each

    @cached_property
    def costs(self) -> tuple[float, float]:
        """The estimates `setup_seconds` and `seconds`, which are asked for with every batch."""
        return self.setup_seconds(), self.seconds()

    def prepare(self, orders: IntArray) -> Any:
        """Compute, once for a batch of arrangements, what every unit of work needs."""
        return orders

    @abstractmethod
    def run(self, prepared: Any, units: range) -> FloatArray:
        """Return these units' share of the sums."""

    def finish(self, prepared: Any, totals: FloatArray) -> FloatArray:
        """Turn the sum over all units into the statistics."""
        return totals

    def __getstate__(self) -> dict[str, Any]:
        # What is cached is large, and quicker to rebuild than to send.
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
