"""The findings of a test: which subsets carry the dependence, what they join, and how strongly."""

from __future__ import annotations

from dataclasses import dataclass

from .._margins.kernels.cramer_von_mises import CramerVonMises
from .._null.inference import Inference
from .._null.specification import Specification
from .._types import BoolArray, IntArray
from .clusters import clusters_of, minimal_among
from .effects import Effects


@dataclass(frozen=True)
class Findings:
    """What the significant subsets say about the variables."""

    minimal: BoolArray  # of each subset
    cluster_numbers: IntArray  # of each variable
    effects: Effects


def find(
    test: Specification, orders: IntArray, inference: Inference, ties: type[CramerVonMises]
) -> Findings:
    """Work out what depends on what. Strengths will be those of the kernel ``ties``."""
    minimal = minimal_among(inference.significant, test.design, test.subsets)
    return Findings(
        minimal,
        clusters_of(minimal, test.design, test.subsets),
        Effects(test.design, orders, inference.statistics, ties),
    )
