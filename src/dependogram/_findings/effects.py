"""How strong each subset's dependence is, and which way it goes.

The strength of a subset A of k variables is

    √{(B_A − E B_A) / (n Π m_j − E B_A)},  with  m_j = (mean |D_j(i, l)|ᵏ)^(1/k).

By Hölder's inequality B_A is at most n Π m_j, so it lies between 0 and 1. B_A is always the
Cramér–von Mises statistic, whichever kernel the test used, so that results can be compared. The
correlation is the mean product of the subset's standardised scores.

Both can cost more than the test did. So they are computed on first use, by the workers of the call
that made the result, and only for the subsets that are asked for.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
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
from .._designs.views import SubsetSample
from .._kernels.base import QuadraticKernel
from .._kernels.cramer_von_mises import CramerVonMises
from .._kernels.finite import ScoreKernel, Spearman
from .._kernels.invariants import centres_of
from .._kernels.terms import STRENGTH_BUDGET
from .._linalg import mix, product
from .._parallel.runner import Runner, checkpoint
from .._types import FloatArray, IntArray, Workers
from .splits import leading_features

# The places of the two effects, wherever they stand together.
_STRENGTH, _CORRELATION = 0, 1
# A report shows strengths only if they take at most this many operations, which is a second or two.
_QUICK = 2e9
# Setting up a part, or a subset that is centred separately, takes about this many operations, and
# each row of such a subset this many.
_SETUP, _PER_ROW = 2e6, 2e3
# Seconds for NumPy to multiply one subset's scores at one row, for the choice of an engine.
_SECONDS_PER_PRODUCT = 1e-10
# Work of fewer operations than this, about a second's, is not worth sending to an executor.
_WORTH_SENDING = 1e9
# The means of |D|³ and higher powers are taken over about this many rows. A strength is then within
# 0.2% of its value, or 1% with groups.
_REPRESENTATIVES = 256
# A strength within strata or given covariates comes from at most this many terms.
_MOST_TERMS = 1024


class StatisticSource(Protocol):
    """What computes the statistics for the strengths, as it would for a Cramér–von Mises test."""

    def operations(self, wanted: WantedStatistics) -> float:
        """Count the operations that one arrangement's statistics take; a billion is a second."""

    def compute(
        self, wanted: WantedStatistics, orders: IntArray, runner: Runner
    ) -> tuple[Design[Any], FloatArray]:
        """Return the design, in which large groups may be approximated, and its statistics."""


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


class Effects:
    """The strengths and correlations of a test's subsets, by their positions.

    They are NaN for a subset that could not be tested. ``statistics`` are the test's, which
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
        return self._looked_up(_STRENGTH, positions)

    def correlations(self, positions: IntArray) -> FloatArray:
        """Return the mean product of each subset's standardised scores; NaN without an order."""
        values = self._looked_up(_CORRELATION, positions)
        return np.where(positions < self._subsets.n_pairs, np.clip(values, -1, 1), values)

    @cached_property
    def _known(self) -> FloatArray:
        """A row of strengths and a row of correlations, infinite until they are computed."""
        return np.full((2, len(self._subsets)), np.inf)

    def _looked_up(self, effect: int, positions: IntArray) -> FloatArray:
        """Return one effect of some subsets, after computing those that are missing."""
        known, compute = self._known[effect], (self._strengths, self._correlations)[effect]
        missing = positions[np.isinf(known[positions])]
        for part, places in self._parts(missing):
            checkpoint()
            known[places] = compute(part, places)
        known[missing[np.isinf(known[missing])]] = np.nan  # these are in no part
        return np.asarray(known[positions])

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
            one = functools.partial(_effect_of_subset, _STRENGTH, design, part.orders)
            return np.array([*runner.map(one, [*part.subsets.members()], "Strengths")])
        if self._statistics is not None:
            statistics = self._statistics[positions]
        else:
            wanted = WantedStatistics(design, part.subsets, with_whole=False)
            design, statistics = self._source.compute(wanted, part.orders, runner)
        return _strengths_from_statistics(design, part.subsets, statistics)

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
            one = functools.partial(_effect_of_subset, _CORRELATION, design, part.orders)
            runner = self._runner.for_work(self._operations(part))
            values[signed] = [*runner.map(one, [*subsets.members()], "Correlations")]
        else:
            values[signed] = _mean_products(design, subsets, part.orders)
        return values


def _effect_of_subset(
    effect: int, design: Design[Any], orders: IntArray, margins: list[int]
) -> float:
    """Compute the strength or the correlation of a subset that its design centres separately."""
    if (sample := design.subset_sample(orders, margins)) is None:
        return math.nan
    return (_strength_from_features, _correlation_from_features)[effect](sample)


def _strengths_from_statistics(
    design: Design[QuadraticKernel], subsets: Subsets, statistics: FloatArray
) -> FloatArray:
    """Turn the statistics B_A of some subsets into their strengths."""
    kernels, norm, means, bounds = design.kernels, functools.cache(_norm), [], []
    for members in subsets.by_size:
        size, (diagonals, norms) = members.shape[1], np.zeros((2, len(kernels)))
        for j in np.unique(members).tolist():
            diagonals[j], norms[j] = kernels[j].invariants.scale, norm(kernels[j], size)
        means.append(diagonals[members].prod(axis=1) * _mean_factor(design.length, size))
        bounds.append(design.n * norms[members].prod(axis=1))
    return _scaled(statistics, np.concatenate(means), np.concatenate(bounds))


def _strength_from_features(sample: SubsetSample) -> float:
    """Compute a strength from features that are centred within strata, or freed of covariates."""
    kernels: Any = sample.kernels
    features = [kernel.features for kernel in kernels]
    terms, values = leading_features(sample, features, STRENGTH_BUDGET, _MOST_TERMS)
    statistic = mean = 0.0
    for term in terms:
        factors = np.array([margin[choice] for margin, choice in zip(values, term, strict=True)])
        statistic += factors.prod(axis=0).sum() ** 2
        squares = factors**2
        for rows in sample.strata_by_size:
            m, diagonals = rows.shape[1], squares[:, rows].mean(axis=2).prod(axis=0)
            mean += m * _mean_factor(m, len(values)) * diagonals.sum()
    bound = math.prod(_feature_norm(margin, len(values)) for margin in values)
    return float(_scaled(statistic / sample.n, mean / sample.n, sample.n * bound))


def _mean_factor(n: int, size: int) -> float:
    """Return the permutation mean of B_A on n rows, over the product of the mean D_j(i, i)."""
    return 1 + (n - 1) * (-1 / (n - 1)) ** size


def _scaled(statistic: Any, mean: Any, bound: Any) -> FloatArray:
    """Place statistics between their null mean and their bound, and take the square root."""
    room = np.where(bound > mean, bound - mean, np.inf)
    return np.asarray(np.sqrt(np.clip((statistic - mean) / room, 0, 1)))


def _norm(kernel: QuadraticKernel, power: int) -> float:
    """Return (mean |D|^power)^(1/power); exactly for the power 2, or if there are few values."""
    scale = kernel.invariants.scale
    second = float(scale * kernel.invariants.energy**0.5)
    if power == 2:
        return second
    starts = kernel.margin.fine_bin_starts(_REPRESENTATIVES)
    sizes = np.diff(starts, append=kernel.n)
    rows = starts + sizes // 2
    centres = centres_of(kernel.row_means)[rows]
    centred = (kernel.entries(rows[:, None], rows) - centres - centres[:, None]) / scale
    return second * _norm_ratio(centred, np.outer(sizes, sizes), power)


def _norm_ratio(entries: FloatArray, weights: Any, power: int) -> float:
    """Return a norm of some of a kernel's entries, over their second norm.

    The error from leaving rows out is much the same in every norm, and the second is known exactly.
    """
    second, higher = (np.average(np.abs(entries) ** k, weights=weights) for k in (2, power))
    return float(higher ** (1 / power) / second**0.5) if second else 1.0


def _feature_norm(values: FloatArray, power: int) -> float:
    """Return `_norm` for the kernel whose features have these values at the observations."""
    second = float(np.linalg.norm(product(values, values.T))) / values.shape[1]
    if power == 2:
        return float(second)
    order = np.argsort(values[0], kind="stable")
    some = values[:, order[:: max(len(order) // _REPRESENTATIVES, 1)]]
    return float(second * _norm_ratio(mix(some.T, some), None, power))


def _correlation_from_features(sample: SubsetSample) -> float:
    """Compute a correlation from scores that are centred within strata, or freed of covariates."""
    columns: Any = zip(sample.kernels, sample.rows, strict=True)
    scores = sample.centred(np.vstack([kernel.features.values(rows) for kernel, rows in columns]))
    spread = np.sqrt((scores**2).mean(axis=1)).prod()
    return float(scores.prod(axis=0).mean() / spread) if spread else math.nan


def _mean_products(design: Design[ScoreKernel], subsets: Subsets, orders: IntArray) -> FloatArray:
    """Return the mean product of the scores of each subset, whose columns are all ordered."""
    used = np.unique(np.concatenate(subsets.by_size, axis=None))
    scores = [design.kernels[j].features for j in used]
    terms = [np.searchsorted(used, rows).astype(np.int32) for rows in subsets.by_size if len(rows)]
    sums = ProductSums(scores, terms, use_numba(_SECONDS_PER_PRODUCT * design.n * len(subsets)))
    # A window of a series leaves some rows out, and its scores are centred on the others.
    outside = (design.kernels[j].features.values(design.outside(orders, j)[0]) for j in used)
    means = np.array([[-values.sum() / design.n for values in outside]])
    return np.asarray(sums(orders, design.windows[used], range(design.n), means)[0] / design.n)
