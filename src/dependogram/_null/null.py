"""What a null distribution answers, whichever way it was obtained."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple, Protocol

from .._types import FloatArray
from .rules import Rule


class Evidence(NamedTuple):
    """A batch of samples, set against the null. The first axis of each array is the sample."""

    values: dict[Rule, FloatArray]
    pvalues: dict[Rule, FloatArray]
    subset_pvalues: FloatArray
    subset_log_pvalues: FloatArray
    scores: FloatArray  # about −log p, and free of any floor: the order of the subsets' strength


class Null(Protocol):
    """The null distribution of the subset statistics and of their combinations."""

    @property
    def means(self) -> FloatArray:
        """The mean of each subset statistic."""

    @property
    def left_out(self) -> Mapping[Rule, str]:
        """The rules that get no p-value, with the reason."""

    def weigh(self, statistics: FloatArray) -> Evidence:
        """Return the p-values of each row of statistics."""

    def critical_values(self, rule: Rule, alpha: float) -> FloatArray:
        """Return the limits that the subsets of an M rule all respect, but for a chance alpha."""
