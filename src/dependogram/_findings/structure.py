"""The findings of a test: which subsets carry the dependence, what they join, and how strongly."""

from __future__ import annotations

from dataclasses import dataclass

from .._algorithms.calculator import WantedStatistics
from .._kernels.cramer_von_mises import CramerVonMises
from .._null.base import Inference
from .._parallel.runner import Runner
from .._types import BoolArray, IntArray
from .clusters import Links, find_links, minimal_among
from .effects import Effects, LaterRunner, StatisticSource
from .levels import Levels


@dataclass(frozen=True)
class Findings:
    """What the significant subsets say about the variables."""

    minimal: BoolArray  # of each subset
    links: Links
    effects: Effects
    levels: Levels


def find(
    test: WantedStatistics,
    orders: IntArray,
    inference: Inference,
    cvm: type[CramerVonMises],
    source: StatisticSource,
    runner: Runner,
) -> Findings:
    """Work out what depends on what, and prepare what is computed on first use.

    Strengths will be those of the kernel ``cvm``, whose statistics ``source`` computes if needed.
    """
    design, subsets = test.design, test.subsets
    significant, alpha = inference.significant, inference.alpha
    minimal = minimal_among(significant, design, subsets)
    links = find_links(design, orders, subsets, significant, minimal, alpha, runner)
    later = LaterRunner(runner.workers, runner.progress)
    effects = Effects(design, subsets, orders, inference.statistics, cvm, source, later)
    levels = Levels(design, orders, subsets.by_size[0], links.confirmed[: subsets.n_pairs], alpha)
    return Findings(minimal, links, effects, levels)
