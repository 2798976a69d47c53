"""How strong each subset's dependence is, and which way it goes.

Both can cost more than the test did. So they are computed on first use, and only for the subsets
that are asked for.

The workers of a call that has returned, for what its result computes on first use.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from .._algorithms.calculator import WantedStatistics
from .._algorithms.engine import use_numba
from .._algorithms.features.sums import ProductSums
from .._core.subsets import Subsets
from .._designs.base import Design, Part
from .._kernels.cramer_von_mises import CramerVonMises
from .._kernels.finite import ScoreKernel, Spearman
from .._parallel.runner import Runner, checkpoint
from .._types import FloatArray, IntArray, Workers
from .strength import strength_from_features, strengths_from_statistics

# A report shows strengths only if they take at most this many operations, which is a second or two.
_QUICK = 2e9
# Setting up a part, or a subset that is centred on its own, takes about this many operations, and
# each row of such a subset this many.
_SETUP, _PER_ROW = 2e6, 2e3
# Seconds for NumPy to multiply one subset's scores at one row, for the choice of an engine.
_SECONDS_PER_PRODUCT = 1e-10
# Work of fewer operations than this, about a second's, is not worth sending to an executor.
_WORTH_SENDING = 1e9


class StatisticSource(Protocol):
    """What computes the statistics for the strengths, as it would for a Cramér–von Mises test."""

    def operations(self, wanted: WantedStatistics) -> float:
        """Count the operations that one arrangement's statistics take; a billion is a second."""

    def compute(
        self, wanted: WantedStatistics, orders: IntArray, runner: Runner
    ) -> tuple[Design[Any], FloatArray]:
        """Return the design, in which large groups may be approximated, and its statistics."""


class Effects:
    """The strengths and correlations of a test's subsets, by their positions.

    They are NaN for a subset that could not be tested. ``statistics`` are the test's own, which
    serve if its kernel is Cramér–von Mises; otherwise ``source`` computes those of ``cvm``.
    """

    def __init__(
        self,
        design: Design[Any],
        subsets: Subsets,
        orders: IntArray,
        statistics: FloatArray,
        cvm: type[CramerVonMises],
        source: StatisticSource,
        runner: LaterRunner,
    ) -> None:
        self._design, self._subsets, self._orders = design, subsets, orders
        self._statistics = statistics.copy() if issubclass(design.kind, CramerVonMises) else None
        self._cvm, self._source, self._runner = cvm, source, runner
        self._score = design.kind if issubclass(design.kind, ScoreKernel) else Spearman

    @property
    def score_title(self) -> str:
        """The name of the correlations."""
        return self._score.title

    def has_quick_strengths(self, positions: IntArray) -> bool:
        """Say whether these strengths are worth computing unasked. Earlier use does not count."""
        total = 0.0
        for part, _ in self._parts(positions):
            if (total := total + self._operations(part)) > _QUICK:
                return False
        return True

    def strengths(self, positions: IntArray) -> FloatArray:
        """Return these subsets' strengths, between 0 and 1."""
        return self._looked_up(self._known[0], positions, self._strengths)

    def correlations(self, positions: IntArray) -> FloatArray:
        """Return the mean product of each subset's standardised scores; NaN without an order."""
        values = self._looked_up(self._known[1], positions, self._correlations)
        return np.where(positions < self._subsets.n_pairs, np.clip(values, -1, 1), values)

    @cached_property
    def _known(self) -> FloatArray:
        """A row of strengths and a row of correlations, infinite until they are computed."""
        return np.full((2, len(self._subsets)), np.inf)

    def _looked_up(
        self,
        known: FloatArray,
        positions: IntArray,
        compute: Callable[[Part, IntArray], FloatArray],
    ) -> FloatArray:
        """Return some entries of ``known``, after computing those that are missing."""
        missing = positions[np.isinf(known[positions])]
        for part, own in self._parts(missing):
            checkpoint()
            known[own] = compute(part, own)
        known[missing[np.isinf(known[missing])]] = np.nan  # these are in no part
        return known[positions]

    def _parts(self, positions: IntArray) -> Iterator[tuple[Part, IntArray]]:
        """Group some subsets by the rows that they are tested on; also yield their positions."""
        if len(positions):
            chosen = np.zeros(len(self._subsets), dtype=bool)
            chosen[positions] = True
            places = np.flatnonzero(chosen)
            subsets = self._subsets if chosen.all() else self._subsets.selected(chosen)
            for part in self._design.parts(self._orders, subsets):
                yield part, places[part.positions]

    def _with_cvm(self, design: Design[Any]) -> Design[Any]:
        """Return a design with the Cramér–von Mises kernels that strengths are defined by."""
        if self._statistics is not None:
            return design
        return design.through(lambda kernel: kernel.as_kind(self._cvm))

    def _operations(self, part: Part) -> float:
        """Count the operations for a part's strengths."""
        if part.design.centres_each_subset:
            return len(part.subsets) * (_SETUP + _PER_ROW * part.design.n)
        if self._statistics is not None:
            return _SETUP
        wanted = WantedStatistics(self._with_cvm(part.design), part.subsets, with_whole=False)
        return _SETUP + self._source.operations(wanted)

    def _strengths(self, part: Part, positions: IntArray) -> FloatArray:
        """Compute the strengths of a part, whose subsets are at these positions."""
        design, runner = self._with_cvm(part.design), self._runner.for_work(self._operations(part))
        if design.centres_each_subset:
            one = functools.partial(_own_strength, design, part.orders)
            return np.array([*runner.map(one, [*part.subsets.members()], "Strengths")])
        if self._statistics is not None:
            return strengths_from_statistics(design, part.subsets, self._statistics[positions])
        wanted = WantedStatistics(design, part.subsets, with_whole=False)
        design, statistics = self._source.compute(wanted, part.orders, runner)
        return strengths_from_statistics(design, part.subsets, statistics)

    def _correlations(self, part: Part, positions: IntArray) -> FloatArray:
        """Compute the correlations of a part, whose subsets are at these positions."""
        is_ordered = [kernel.margin.is_ordered_column for kernel in part.design.kernels]
        signed = part.subsets.products(np.array(is_ordered, dtype=float)) > 0
        values = np.full(len(positions), np.nan)
        if not signed.any():
            return values
        design = part.design.through(lambda kernel: kernel.as_kind(self._score))
        subsets = part.subsets.selected(signed)
        if design.centres_each_subset:
            one = functools.partial(_own_correlation, design, part.orders)
            runner = self._runner.for_work(self._operations(part))
            values[signed] = [*runner.map(one, [*subsets.members()], "Correlations")]
        else:
            values[signed] = _mean_products(design, subsets, part.orders)
        return values


def _mean_products(design: Design[ScoreKernel], subsets: Subsets, orders: IntArray) -> FloatArray:
    """Return the mean product of the scores of each subset, whose columns are all ordered."""
    used = np.unique(np.concatenate(subsets.by_size, axis=None))
    scores = [design.kernels[j].features for j in used]
    terms = [
        np.searchsorted(used, block).astype(np.int32) for block in subsets.by_size if len(block)
    ]
    sums = ProductSums(scores, terms, use_numba(_SECONDS_PER_PRODUCT * design.n * len(subsets)))
    # A window of a series leaves some rows out, and its scores are centred on the others.
    outside = (
        own.values(design.outside(orders, j)[0]) for own, j in zip(scores, used, strict=True)
    )
    means = np.array([[-own.sum() / design.n for own in outside]])
    return np.asarray(sums(orders, design.windows[used], range(design.n), means)[0] / design.n)


def _own_strength(design: Design[Any], orders: IntArray, margins: list[int]) -> float:
    """Compute the strength of a subset that its design centres on its own."""
    if (own := design.own_effects(orders, margins)) is not None:
        return own[0]
    sample = design.subset_sample(orders, margins)
    return math.nan if sample is None else strength_from_features(sample)


def _own_correlation(design: Design[Any], orders: IntArray, margins: list[int]) -> float:
    """Compute the correlation of a subset that its design centres on its own."""
    if (own := design.own_effects(orders, margins)) is not None:
        return own[1]
    if (sample := design.subset_sample(orders, margins)) is None:
        return math.nan
    columns: Any = zip(sample.kernels, sample.rows, strict=True)
    scores = sample.centred(np.vstack([kernel.features.values(rows) for kernel, rows in columns]))
    spread = np.sqrt((scores**2).mean(axis=1)).prod()
    return float(scores.prod(axis=0).mean() / spread) if spread else math.nan


@dataclass(frozen=True)
class LaterRunner:
    """The ``workers`` and ``progress`` of the call that made a result."""

    workers: Workers
    progress: bool | None

    def for_work(self, operations: float) -> Runner:
        """Return a runner with those options. An executor that has been shut down is left out."""
        workers = self.workers
        if isinstance(workers, Executor) and (operations < _WORTH_SENDING or _is_closed(workers)):
            workers = 1
        return Runner(workers, self.progress)

    def __reduce__(self) -> tuple[Any, ...]:
        """Leave an executor behind, since it cannot be pickled."""
        workers = 1 if isinstance(self.workers, Executor) else self.workers
        return LaterRunner, (workers, self.progress)


def _is_closed(executor: Executor) -> bool:
    """Say whether an executor refuses work. Only submitting some can tell."""
    try:
        executor.submit(int)
    except Exception:  # each library has an exception of its own for this
        return True
    return False
