"""Every test is a list of parts: some subsets on the same rows and strata.

A part gives its subsets' statistics, the rows that their limit laws need, and those laws. A table
or a series without gaps is one part. With gaps there can be a part for every subset, each nearly as
long as the data. One pass makes each in turn, and keeps a summary of it.
"""

from __future__ import annotations

import dataclasses
import functools
import itertools
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._algorithms.calculator import Calculator, Truncated, WantedStatistics
from .._algorithms.engine import use_numba
from .._algorithms.features.components import Mixture, leaves_out_levels
from .._algorithms.features.stratified import Stratified
from .._core.subsets import Subsets
from .._designs.base import Design, Part
from .._designs.gaps import Gaps, SharedRows
from .._kernels.base import QuadraticKernel
from .._parallel.runner import Runner, checkpoint
from .._types import BoolArray, FloatArray, IntArray
from . import workload
from .chi_square_laws import ExchangeableLaws, StratifiedLaws
from .mixture_laws import MixtureLaws
from .rows_needed import Need, limit_rows_needed
from .specification import Specification
from .truncation import affordable, sum_entries, variance_kept

#: What is known of the null laws of some subsets' statistics. Each kind gives a `scale` of evidence
#: for replicates and a `limit`, and the laws of several parts can be `joined`.
Laws: TypeAlias = ExchangeableLaws | StratifiedLaws | MixtureLaws

_NO_NEED = Need(0, "", np.empty(0), np.empty(0))

#: Equal parts come nearly one after another. What they share is kept for this many kinds of part.
REMEMBERED_PARTS = 4
# The parts are shared among the workers in at most this many runs, each of at least this many.
_MAX_RUNS, _MIN_RUN = 64, 4
# Parts are kept for their replicates, rather than made again, up to so many of them and so many
# values in all, which take some 300 MB.
_MOST_KEPT, _MOST_KEPT_VALUES = 1024, 2_000_000
# The time that all the parts will take is estimated from this many of them.
_TIMED_PARTS = 5
# With fewer rows than this in all the parts together, one pass cannot take long.
_QUICK_ROWS = 50_000
# Under this many rows, choosing a part's algorithm takes longer than running it.
_SHORT_PART = 2000
# A target has no hybrid null, so its statistics are computed at least this many times.
_TARGET_REPLICATES = 200
# Numba is about this many times as quick as NumPy on a part.
_NUMBA_GAIN = 4


def laws_of(wanted: WantedStatistics, truncated: Truncated | None = None) -> Laws | None:
    """Return the null laws of one part's statistics; None if only replicates can show them."""
    design, subsets = wanted.design, wanted.subsets
    if stratified := _stratified(wanted):
        if design.kind.has_models:
            return MixtureLaws.of(stratified.models())
        positions = (group.positions for group in stratified.terms.groups)
        groups = [*zip(stratified.covariances(), positions, strict=True)]
        return StratifiedLaws.of(groups, stratified.means_left_out, subsets)
    if design.has_only(QuadraticKernel) and "moments" in design.nulls:
        return ExchangeableLaws.of(wanted, truncated)
    if design.kind.has_models and "limit" in design.nulls:
        mixture = Mixture(design, subsets, with_whole=False, numba=False)
        positions = (group.positions for group in mixture.terms.groups)
        return MixtureLaws.of(zip(mixture.models, positions, strict=True))
    return None


def _stratified(wanted: WantedStatistics) -> Stratified | None:
    """Return the algorithm of a part whose features are centred in strata, which has its laws."""
    if "stratified" not in wanted.design.algorithms:
        return None
    algorithm = wanted.fastest(1).algorithm
    return algorithm if isinstance(algorithm, Stratified) else None


@dataclass(frozen=True, eq=False)
class Prepared:
    """A part's statistics, ready to be computed. What its null needs is found on first use."""

    wanted: WantedStatistics  # in which a Nyström approximation may have replaced a large group
    truncated: Truncated | None
    #: The level and the number of subsets of the whole test, on which the rows needed depend.
    alpha: float
    n_tested: int

    def statistics(self, orders: IntArray, runner: Runner, n_more: int = 0) -> FloatArray:
        """Compute one arrangement's row of statistics, with ``n_more`` permutations to follow."""
        if self.truncated is not None:
            runner.expect(self.truncated.seconds())
            return self.truncated(orders, runner).ravel()
        calculator = self.wanted.fastest(1 + n_more)
        shuffling = n_more * workload.shuffle(self.wanted.design) / workload.OPERATIONS_PER_SECOND
        runner.expect(calculator.algorithm.total_seconds(1 + n_more) + shuffling)
        return calculator(orders, runner).ravel()

    def calculator(self, count: int) -> Calculator | Truncated:
        """Return what computes the statistics of about that many arrangements."""
        return self.truncated or self.wanted.fastest(count)

    def numpy_seconds(self) -> float:
        """Estimate one arrangement's cost in NumPy."""
        return (self.truncated or self.wanted.best(1, numba=False)).seconds()

    @property
    def n(self) -> int:
        """Number of rows."""
        return self.wanted.design.n

    @cached_property
    def laws(self) -> Laws | None:
        """The null laws of the statistics, if they are known."""
        return laws_of(self.wanted, self.truncated)

    @cached_property
    def need(self) -> Need:
        """The rows that the limit laws need, and why."""
        return limit_rows_needed(self.wanted, self.alpha, self.n_tested)

    @property
    def variance_kept(self) -> float | None:
        """The least share of its variance that a truncated statistic keeps; None if exact."""
        return None if self.truncated is None else variance_kept(self.truncated)

    @property
    def omits_levels(self) -> bool:
        """Whether some subset has fewer terms than combinations of nominal levels."""
        if not any(any(kernel.margin.nominal) for kernel in self.wanted.design.sources):
            return False
        if stratified := _stratified(self.wanted):
            return stratified.leaves_out_levels()
        return leaves_out_levels(self.wanted.design, self.wanted.subsets)


class Summary(NamedTuple):
    """What is kept of a `Prepared` part once its statistics are computed."""

    n: int
    laws: Laws | None
    need: Need
    variance_kept: float | None
    omits_levels: bool


@dataclass(frozen=True, eq=False)
class Parts:
    """The parts of a test. Nothing is computed until it is asked for.

    Unless ``is_exact``, the statistics of a part are truncated if they would take too long. Unless
    ``for_null``, only the statistics are wanted.
    """

    test: Specification
    orders: IntArray  # the observed arrangement
    alpha: float
    runner: Runner
    is_exact: bool
    for_null: bool = True

    @cached_property
    def groups(self) -> Sequence[SharedRows] | None:
        """The subsets, grouped by their complete rows; None if the design has no gaps."""
        design = self.test.design
        if isinstance(design, Gaps):
            return design.shared_rows(self.orders, self.test.subsets)
        return None

    @cached_property
    def single(self) -> Prepared | None:
        """The one part of a design without gaps, if anything can be tested."""
        return self._single[0][0] if self._single else None

    @property
    def located(self) -> Sequence[tuple[Prepared | Summary, IntArray]]:
        """What is known of each part, with the positions of its subsets."""
        return self._single if self.groups is None else self._pass[1]

    @cached_property
    def tested(self) -> BoolArray:
        """Mark the subsets that are in some part."""
        marks = np.zeros(len(self.test.subsets), dtype=bool)
        for _, positions in self.located:
            marks[positions] = True
        return marks

    @cached_property
    def subsets(self) -> Subsets:
        """The subsets that are tested, of which there must be some."""
        return self.test.subsets if self.tested.all() else self.test.subsets.selected(self.tested)

    @cached_property
    def laws(self) -> Laws | None:
        """The null laws of all the tested subsets, if they are known."""
        places = np.cumsum(self.tested) - 1
        located: Any = [(part.laws, places[positions]) for part, positions in self.located]
        laws: Laws | None = located[0][0]
        if laws is None or not isinstance(design := self.test.design, Gaps):
            return laws
        return laws.joined(located, (design, self.subsets))

    def statistics(self, n_more: int = 0) -> FloatArray:
        """Return each subset's statistic, 0 if it is not tested, and then the whole process's.

        Under a quadratic kernel they are B_A,n and B_n of `_core.cramer_von_mises`. The algorithm
        is chosen for ``n_more`` permutations to follow.
        """
        if self.groups is not None:
            return self._pass[0]
        row = np.zeros(len(self.test.subsets) + 1)
        if self.single is not None:
            computed = self.single.statistics(self.orders, self.runner, n_more)
            row[np.append(self.tested, True)] = computed
        return row

    def prepared(self, wanted: WantedStatistics, runner: Runner) -> Prepared:
        """Decide whether to truncate one part's statistics, given its share of the workload."""
        truncated, total = None, self._n_planned or len(wanted.subsets)
        if not self.is_exact and self.test.design.may_truncate:
            repeats = _TARGET_REPLICATES if self.test.has_target else 1
            wanted, truncated = affordable(wanted, runner, len(wanted.subsets) / total / repeats)
        if truncated is None:
            sum_entries(wanted, runner, for_null=self.for_null)
        return Prepared(wanted, truncated, self.alpha, total)

    def total(self, groups: Sequence[SharedRows], cost: Callable[[Prepared], float]) -> float:
        """Estimate the sum of a cost over the parts of some groups, from a few evenly spaced."""
        timed = groups[:: len(groups) // _TIMED_PARTS + 1]
        wanted = (WantedStatistics(part.design, part.subsets, False) for part in self.made(timed))
        costs = (cost(self.prepared(each, Runner())) for each in wanted)
        return sum(costs) * len(groups) / len(timed)

    def made(self, groups: Sequence[SharedRows]) -> Iterator[Part]:
        """Make the one part, or those of some `groups` in turn, unless the pass has kept them."""
        if not isinstance(self.test.design, Gaps):
            return self.test.design.parts(self.orders, self.test.subsets)
        if self._kept:
            positions = (k for shared in groups for k in shared.positions.tolist())
            return (self._kept[k] for k in positions if k in self._kept)
        return self.test.design.ranked(self.orders, groups)

    @cached_property
    def _kept(self) -> dict[int, Part]:
        """The parts that the pass has kept, each by the position of its first subset."""
        return {}

    @cached_property
    def _n_planned(self) -> int:
        """The number of subsets in the `groups`."""
        return sum(len(shared.positions) for shared in self.groups or ())

    @cached_property
    def _single(self) -> list[tuple[Prepared, IntArray]]:
        """The part of a design without gaps, with the positions of its subsets."""
        located = []
        test = self.test
        for part in test.design.parts(self.orders, test.subsets) if self.groups is None else ():
            if part.subsets is not test.subsets:
                test = dataclasses.replace(test, subsets=part.subsets)
            located.append((self.prepared(test, self.runner), part.positions))
        return located

    @cached_property
    def _pass(self) -> tuple[FloatArray, list[tuple[Summary, IntArray]]]:
        """The row of statistics and each part's summary, computed on the workers."""
        groups = self.groups or ()
        if self.test.design.n * len(groups) > _QUICK_ROWS:
            seconds = self.total(groups, Prepared.numpy_seconds)
            self.runner.expect(seconds / (_NUMBA_GAIN if use_numba(seconds) else 1))
        step = max(-(-len(groups) // _MAX_RUNS), _MIN_RUN)
        runs = [groups[start : start + step] for start in range(0, len(groups), step)]
        for_workers = dataclasses.replace(self, runner=Runner())
        vars(for_workers)["_n_planned"] = self._n_planned
        keeps = len(groups) <= _MOST_KEPT and sum(g.size for g in groups) <= _MOST_KEPT_VALUES
        summarise = functools.partial(for_workers._summarise, keeps and self.for_null)
        row, located = np.zeros(len(self.test.subsets) + 1), []
        summarised = self.runner.map(summarise, runs, "Statistics")
        for statistics, summary, positions, part in itertools.chain.from_iterable(summarised):
            row[positions] = statistics
            located.append((summary, positions))
            if part is not None:
                self._kept[int(positions[0])] = part
        return row, located

    def _summarise(self, keeps: bool, run: Sequence[SharedRows]) -> list[Any]:
        """Make a run of parts where the worker is; return their statistics and summaries."""
        quickest: dict[Hashable, type[Any]] = {}

        @functools.lru_cache(REMEMBERED_PARTS)
        def shared(design: Design[Any], subsets: Subsets) -> tuple[Calculator | Truncated, Summary]:
            """Do once what equal parts share."""
            part = self.prepared(WantedStatistics(design, subsets, False), self.runner)
            has_laws = self.for_null and "limit" in self.test.design.nulls
            laws, need = (part.laws, part.need) if has_laws else (None, _NO_NEED)
            summary = Summary(part.n, laws, need, part.variance_kept, part.omits_levels)
            return part.truncated or _calculator(part.wanted, quickest), summary

        summarised = []
        for part in self.made(run):
            checkpoint()
            calculator, summary = shared(part.design, part.subsets)
            statistics = calculator(part.orders)[0, :-1]
            summarised.append((statistics, summary, part.positions, part if keeps else None))
        return summarised


def _calculator(wanted: WantedStatistics, quickest: dict[Hashable, type[Any]]) -> Calculator:
    """Choose the algorithm of one of many parts: for a short one, that of the last one like it."""
    design, numba = wanted.design, use_numba(0.0)
    sizes = (design.n, *(kernel.margin.n_distinct for kernel in design.sources))
    key = wanted.subsets, numba, *(size.bit_length() for size in sizes)
    if design.n < _SHORT_PART and len(design.algorithms) > 1 and key in quickest:
        algorithm = quickest[key](design, wanted.subsets, False, numba)
        if algorithm.applies():
            return Calculator(algorithm, wanted.whole_is_pair)
    quickest[key] = type((calculator := wanted.fastest(1)).algorithm)
    return calculator


@dataclass(frozen=True, eq=False)
class Selection:
    """The tested subsets that share one kind of null: all of them, or those that are ``chosen``."""

    parts: Parts
    chosen: BoolArray  # of every subset of the test

    @classmethod
    def of(cls, parts: Parts) -> Selection:
        """Select all the tested subsets."""
        return cls(parts, parts.tested)

    @cached_property
    def _among_tested(self) -> BoolArray | None:
        """Mark the chosen ones among the tested subsets; None if they are all."""
        return None if (marks := self.chosen[self.parts.tested]).all() else marks

    @cached_property
    def test(self) -> Specification:
        """The test of these subsets alone, with the combinations that use any of them."""
        parts, marks = self.parts, self._among_tested
        test: Any = parts.single.wanted if parts.single else parts.test
        if marks is None and test.subsets is parts.subsets:
            return test  # type: ignore[no-any-return]
        subsets = parts.subsets if marks is None else parts.subsets.selected(marks, same_test=True)
        used = tuple(c for c in test.combinations if c.count(subsets.sizes))
        return dataclasses.replace(
            parts.test, design=test.design, subsets=subsets, combinations=used
        )

    @cached_property
    def laws(self) -> Laws | None:
        """Their null laws, if those are known."""
        laws, marks = self.parts.laws, self._among_tested
        return laws if laws is None or marks is None else laws.selected(marks)

    @cached_property
    def places(self) -> IntArray:
        """Each chosen subset's place among the chosen ones, by its position; else −1."""
        return np.where(self.chosen, np.cumsum(self.chosen) - 1, -1)

    @cached_property
    def groups(self) -> list[SharedRows]:
        """With gaps, the groups that hold any of them."""
        return [shared for shared in self.parts.groups or () if self.chosen[shared.positions].any()]

    def made(self, groups: Sequence[SharedRows]) -> Iterator[Part]:
        """Make the one part, or those of some of the groups, with the chosen subsets alone."""
        for part in self.parts.made(groups):
            if (marks := self.chosen[part.positions]).all():
                yield part
            elif marks.any():
                subsets = part.subsets.selected(marks, same_test=True)
                yield part._replace(subsets=subsets, positions=part.positions[marks])
