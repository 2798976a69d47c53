"""How strong each subset's dependence is, and which way it goes.

The strength of a subset A of k variables is

    √θ,  with  θ = (B_A − E B_A) / (n Π m_j − E B_A)  and  m_j = (mean |D_j(i, l)|ᵏ)^(1/k).

By Hölder's inequality B_A is at most n Π m_j, so it lies between 0 and 1. B_A is always the
Cramér–von Mises statistic, whichever kernel the test used, so that results can be compared. The
correlation r is the mean product of the subset's standardised scores.

Both can cost more than the test did. So they are computed on first use, by the workers of the call
that made the result, and only for the subsets that are asked for.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from concurrent.futures import Executor
from typing import Any

import numpy as np

from .._algorithms.calculator import WantedStatistics
from .._algorithms.engine import use_numba
from .._algorithms.features.sums import ProductSums
from .._core.subsets import Subsets
from .._designs.base import Design, Part
from .._designs.covariates.conditional import Strata
from .._designs.gaps import Gaps
from .._designs.views import SubsetSample
from .._kernels.base import QuadraticKernel
from .._kernels.cramer_von_mises import CramerVonMises
from .._kernels.finite import ScoreKernel, Spearman
from .._kernels.invariants import centres_of
from .._kernels.terms import STRENGTH_BUDGET, variance_factor
from .._linalg import mix, product
from .._null import workload
from .._null.parts import Prepared
from .._null.truncation import affordable, sum_entries
from .._parallel.runner import Runner, checkpoint
from .._types import FloatArray, IntArray
from .splits import leading_features

EFFECTS = STRENGTH, CORRELATION = "strength", "correlation"
# A report shows strengths only if they take at most this many operations, which is a second or two.
_QUICK = 2e9
# Setting up a part, or a subset that is centred separately, takes about this many operations, and
# each row of such a subset this many.
_SETUP, _PER_ROW = 2e6, 2e3
# A part's smooth fit takes about this many, and this many more for each value of a covariate.
_FIT, _FIT_PER_VALUE = 1e7, 2e3
# Seconds for NumPy to multiply one subset's scores at one row, for the choice of an engine.
_SECONDS_PER_PRODUCT = 1e-10
# Work of fewer operations than this, about a second's, is not worth sending to an executor.
_WORTH_SENDING = 1e9
# The means of |D|³ and higher powers are taken over about this many rows. A strength is then within
# 0.2% of its value, or 1% with groups.
_REPRESENTATIVES = 256
# A strength within strata or given covariates comes from at most this many terms.
_MOST_TERMS = 1024


class Effects:
    """The strengths and correlations of a test's subsets, by their positions.

    They are NaN for a subset that could not be tested. ``statistics`` are the test's, which
    serve if its kernel is Cramér–von Mises; otherwise those of ``cvm`` are computed.
    """

    def __init__(
        self,
        test: WantedStatistics,
        orders: IntArray,
        statistics: FloatArray,
        cvm: type[CramerVonMises],
        runner: Runner,
    ) -> None:
        self.design, self.subsets, self._orders = test.design, test.subsets, orders
        self._workers, self._progress = runner.workers, runner.progress
        kind = test.design.kind
        self._statistics = statistics.copy() if issubclass(kind, CramerVonMises) else None
        score = kind if issubclass(kind, ScoreKernel) else Spearman
        self._kinds = {STRENGTH: cvm, CORRELATION: score}
        self.score_title = score.title
        # For each effect, its θ or r in every subset, and marks for those that are computed.
        self._values = {effect: np.full(len(statistics), np.nan) for effect in EFFECTS}
        self._is_known = {effect: np.zeros(len(statistics), bool) for effect in EFFECTS}

    def __getstate__(self) -> dict[str, Any]:
        """Leave an executor behind, since it cannot be pickled."""
        workers = 1 if isinstance(self._workers, Executor) else self._workers
        return vars(self) | {"_workers": workers}

    def runner(self, operations: float) -> Runner:
        """Return a runner with the test's options. An executor that is shut down is left out."""
        workers = self._workers
        if isinstance(workers, Executor) and (operations < _WORTH_SENDING or _is_closed(workers)):
            workers = 1
        return Runner(workers, self._progress)

    def has_quick_strengths(self, positions: IntArray) -> bool:
        """Say whether these strengths are worth computing unasked. Earlier use does not count.

        A part can cost more to make than its strengths do, so the first stands for all.
        """
        part = next(self.parts(positions), None)
        if part is None or part.design is self.design:
            return part is None or _SETUP + self._operations(part) <= _QUICK
        design, subsets, setup = self.design, self._chosen(positions)[0], _SETUP
        if isinstance(part.design, Strata) and part.design.smoother is not None:
            setup += _FIT + _FIT_PER_VALUE * part.design.smoother.covariates.continuous.size
        parts = design.shared_rows(self._orders, subsets) if isinstance(design, Gaps) else subsets
        multiple = design.complete_rows(subsets).sum() / (part.design.n * len(part.subsets))
        return bool(len(parts) * setup + multiple * self._operations(part) <= _QUICK)

    def strengths(self, positions: IntArray) -> FloatArray:
        """Return these subsets' strengths, between 0 and 1."""
        return strength_of(self._looked_up(STRENGTH, positions))

    def correlations(self, positions: IntArray) -> FloatArray:
        """Return the mean product of each subset's standardised scores; NaN without an order."""
        values = self._looked_up(CORRELATION, positions)
        return np.where(positions < self.subsets.n_pairs, np.clip(values, -1, 1), values)

    def _looked_up(self, effect: str, positions: IntArray) -> FloatArray:
        """Return θ or r of some subsets, after computing those that are missing."""
        values, is_known = self._values, self._is_known
        for part in self.parts(positions[~is_known[effect][positions]]):
            checkpoint()
            # The other effect comes too if it costs less than making the part again would.
            is_costly = part.design is not self.design and part.design.centres_each_subset
            for each in EFFECTS if is_costly else [effect]:
                if some := with_effect(each, part):
                    runner = self.runner(self._operations(part))
                    values[each][some.positions] = self.estimates(each, some, runner)[:, 0]
                is_known[each][part.positions] = True
        is_known[effect][positions] = True  # also those that are in no part
        return np.asarray(values[effect][positions])

    def parts(self, positions: IntArray) -> Iterator[Part]:
        """Group some subsets by the rows that they are tested on. They keep these positions."""
        if len(positions):
            subsets, places = self._chosen(positions)
            for part in self.design.parts(self._orders, subsets):
                yield part._replace(positions=places[part.positions])

    def _chosen(self, positions: IntArray) -> tuple[Subsets, IntArray]:
        """Return the subsets at some positions, and those positions in order."""
        chosen = np.zeros(len(self.subsets), dtype=bool)
        chosen[positions] = True
        subsets = self.subsets if chosen.all() else self.subsets.selected(chosen)
        return subsets, np.flatnonzero(chosen)

    def design_for(self, effect: str, design: Design[Any]) -> Design[Any]:
        """Return a design with the kernels that an effect is defined by."""
        if effect == STRENGTH and self._statistics is not None:
            return design
        return design.through(lambda kernel: kernel.as_kind(self._kinds[effect]))

    def _operations(self, part: Part) -> float:
        """Count the operations for a part's strengths, once it is made. A billion take a second."""
        if part.design.centres_each_subset:
            return len(part.subsets) * (_SETUP + _PER_ROW * part.design.n)
        if self._statistics is not None:
            return 0.0
        design = self.design_for(STRENGTH, part.design)
        wanted = WantedStatistics(design, part.subsets, with_whole=False)
        of_groups = sum(map(workload.entry_sums, set(design.sources)))
        return workload.exact_statistics(wanted, 1) + of_groups

    def estimates(
        self, effect: str, part: Part, runner: Runner, *, is_of_test: bool = True
    ) -> FloatArray:
        """Compute a row for each of a part's subsets: its `_scaled` statistic, or its r alone."""
        design, subsets = self.design_for(effect, part.design), part.subsets
        if design.centres_each_subset:
            one = functools.partial(_of_subset, effect, design, part.orders)
            return np.array([*runner.map(one, [*subsets.members()], f"{effect.title()}s")])
        if effect == CORRELATION:
            return _mean_products(design, subsets, part.orders)[:, None]
        if self._statistics is not None and is_of_test:
            return _from_statistics(design, subsets, self._statistics[part.positions])
        # As in a test, statistics may be truncated and large groups approximated.
        wanted, truncated = affordable(WantedStatistics(design, subsets, with_whole=False), runner)
        sum_entries(wanted, runner, for_null=True)
        statistics = Prepared(wanted, truncated, 0.0, 0).statistics(part.orders, runner)[:-1]
        return _from_statistics(wanted.design, subsets, statistics)


def _is_closed(executor: Executor) -> bool:
    """Say whether an executor refuses work. Only submitting some can tell."""
    try:
        executor.submit(int)
    except Exception:  # each library has an exception of its own for this
        return True
    return False


def with_effect(effect: str, part: Part) -> Part | None:
    """Keep those of a part's subsets that have an effect. A correlation needs ordered columns."""
    if effect == STRENGTH:
        return part
    is_ordered = [kernel.margin.is_ordered_column for kernel in part.design.kernels]
    if not (signed := part.subsets.products(np.array(is_ordered, dtype=float)) > 0).any():
        return None
    return part._replace(subsets=part.subsets.selected(signed), positions=part.positions[signed])


def strength_of(excess: Any) -> FloatArray:
    """Turn values of θ into strengths."""
    return np.asarray(np.sqrt(np.clip(excess, 0, 1)))


def _scaled(statistic: Any, mean: Any, second_norm: Any, bound: Any) -> FloatArray:
    """Return three shares of the room between the null mean of B_A and its bound, on the last axis.

    They are θ = B_A − E B_A, which is the squared strength before it is clipped at 0; E B_A; and
    the limit of B_A's standard deviation under the null, √(2 Π mean D_j²).
    """
    room = np.where(bound > mean, bound - mean, np.inf)
    return np.transpose([statistic - mean, mean, math.sqrt(2) * second_norm] / room)


def _of_subset(effect: str, design: Design[Any], orders: IntArray, margins: list[int]) -> Any:
    """Estimate an effect of a subset that its design centres separately."""
    sample = design.subset_sample(orders, margins)
    assert sample is not None
    return from_features(effect, sample, *centred_features(sample))


def _from_statistics(design: Design[Any], subsets: Subsets, statistics: FloatArray) -> FloatArray:
    """Scale the statistics B_A of some subsets."""
    kernels, norm, by_size = design.kernels, functools.cache(_norm), []
    for members in subsets.by_size:
        size, factors = members.shape[1], np.zeros((3, len(kernels)))
        for j in np.unique(members).tolist():
            factors[:, j] = kernels[j].invariants.scale, norm(kernels[j], 2), norm(kernels[j], size)
        diagonals, seconds, norms = factors[:, members].prod(axis=2)
        means = diagonals * variance_factor(design.length, size)
        by_size.append([means, seconds, design.n * norms])
    return _scaled(statistics, *np.hstack(by_size))


def centred_features(sample: SubsetSample) -> tuple[IntArray, list[FloatArray]]:
    """Return a subset's terms, and its features centred within strata or freed of covariates."""
    kernels: Any = sample.kernels
    features = [kernel.features for kernel in kernels]
    return leading_features(sample, features, STRENGTH_BUDGET, _MOST_TERMS)


def from_features(
    effect: str, sample: SubsetSample, terms: IntArray, values: list[FloatArray]
) -> FloatArray:
    """Estimate an effect from `centred_features`. For r those are one score for each column."""
    if effect == CORRELATION:
        scores = np.vstack(values)
        spread = np.sqrt((scores**2).mean(axis=1)).prod()
        return np.array([scores.prod(axis=0).mean() / spread if spread else math.nan])
    size, n, statistic, mean = len(values), sample.n, 0.0, 0.0
    strata = np.zeros(n, dtype=np.int64) if sample.strata is None else sample.strata
    m = np.maximum(np.bincount(strata), 2)  # a stratum of fewer rows has only zeros
    diagonals = [[np.bincount(strata, f * f) / m for f in margin] for margin in values]
    weights = m * variance_factor(m, size)
    for term in terms.tolist():
        statistic += np.sum(math.prod(values[j][k] for j, k in enumerate(term))) ** 2
        mean += np.sum(weights * math.prod(diagonals[j][k] for j, k in enumerate(term)))
    second, norm = (math.prod(_feature_norm(f, power) for f in values) for power in (2, size))
    return _scaled(statistic / n, mean / n, second, n * norm)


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
    second = float(np.linalg.norm(product(values, values.T)) / values.shape[1])
    if power == 2:
        return second
    order = np.argsort(values[0], kind="stable")
    some = values[:, order[:: max(len(order) // _REPRESENTATIVES, 1)]]
    return float(second * _norm_ratio(mix(some.T, some), None, power))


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
