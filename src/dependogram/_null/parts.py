"""Every test is a list of parts: some subsets on the same rows and strata.

A part gives its subsets' statistics, the rows that their limit laws need, and those laws. A table
or a series without gaps is one part. With gaps there can be a part for every subset, each nearly as
long as the data. Those are not kept: one pass makes each in turn, and keeps a summary of it.
"""

from __future__ import annotations

import dataclasses
import functools
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._algorithms.calculator import Calculator, Truncated, WantedStatistics
from .._algorithms.engine import use_numba
from .._algorithms.features.components import adaptive_models, leaves_out_levels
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
from .rows_needed import limit_rows_needed
from .specification import Specification
from .truncation import affordable, sum_entries, variance_kept

#: What is known of the null laws of some subsets' statistics. Each kind gives a `scale` of evidence
#: for replicates and a `limit`, and the laws of several parts can be `joined`.
Laws: TypeAlias = ExchangeableLaws | StratifiedLaws | MixtureLaws

#: Equal parts come nearly one after another. What they share is kept for this many kinds of part.
REMEMBERED_PARTS = 4
# The parts are shared among the workers in at most this many runs, each of at least this many.
_MAX_RUNS, _MIN_RUN = 64, 4
# The time that all the parts will take is estimated from this many of them.
_TIMED_PARTS = 5
# With fewer rows than this in all the parts together, one pass cannot take long.
_QUICK_ROWS = 50_000
# Numba is about this many times as quick as NumPy on a part.
_NUMBA_GAIN = 4


def laws_of(wanted: WantedStatistics, truncated: Truncated | None = None) -> Laws | None:
    """Return the null laws of one part's statistics; None if only replicates can show them."""
    design, subsets = wanted.design, wanted.subsets
    if stratified := _stratified(wanted):
        if design.kind.has_models:
            return MixtureLaws.of(stratified.models())
        positions = (group.positions for group in stratified.terms.groups)
        return StratifiedLaws.of([*zip(stratified.covariances(), positions, strict=True)], subsets)
    if design.has_only(QuadraticKernel) and "moments" in design.nulls:
        return ExchangeableLaws.of(wanted, truncated)
    if design.kind.has_models and "limit" in design.nulls:
        terms, models = adaptive_models(design, subsets)
        return MixtureLaws.of(zip(models, (group.positions for group in terms.groups), strict=True))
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

    @property
    def n(self) -> int:
        """Number of rows."""
        return self.wanted.design.n

    @cached_property
    def laws(self) -> Laws | None:
        """The null laws of the statistics, if they are known."""
        return laws_of(self.wanted, self.truncated)

    @cached_property
    def need(self) -> tuple[int, str]:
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
    need: tuple[int, str]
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

    def __iter__(self) -> Iterator[Part]:
        """Make the parts, one at a time."""
        return self.test.design.parts(self.orders, self.test.subsets)

    @cached_property
    def single(self) -> Prepared | None:
        """The one part of a design without gaps, if anything can be tested."""
        return self._single[0][0] if self._single else None

    @property
    def located(self) -> Sequence[tuple[Prepared | Summary, IntArray]]:
        """What is known of each part, with the positions of its subsets."""
        return self._single if self.groups is None else self._pass[1]

    def shapes(self) -> list[tuple[int, Subsets]]:
        """Return each part's number of rows and its subsets."""
        if self.groups is None:
            return [(part.n, part.wanted.subsets) for part, _ in self._single]
        return [(shared.n, shared.subsets) for shared in self.groups]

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
    def places(self) -> IntArray:
        """Each tested subset's place among the tested ones, by its position among all."""
        return np.cumsum(self.tested) - 1

    @cached_property
    def laws(self) -> Laws | None:
        """The null laws of all the tested subsets, if they are known."""
        located: Any = [(part.laws, self.places[positions]) for part, positions in self.located]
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
            row[np.append(self.tested, True)] = self.single.statistics(
                self.orders, self.runner, n_more
            )
        return row

    def prepared(self, wanted: WantedStatistics, runner: Runner) -> Prepared:
        """Decide whether to truncate one part's statistics, given its share of the workload."""
        truncated, total = None, self._n_planned or len(wanted.subsets)
        if not self.is_exact and self.test.design.may_truncate:
            wanted, truncated = affordable(wanted, runner, share=len(wanted.subsets) / total)
        if truncated is None:
            sum_entries(wanted, runner, for_null=self.for_null)
        return Prepared(wanted, truncated, self.alpha, total)

    @cached_property
    def seconds(self) -> float:
        """An estimate of one arrangement's cost in NumPy, from a few evenly spaced parts."""
        groups, total = self.groups or (), 0.0
        timed = groups[:: len(groups) // _TIMED_PARTS + 1]
        for part in self.made(timed):
            prepared = self.prepared(WantedStatistics(part.design, part.subsets, False), Runner())
            total += (prepared.truncated or prepared.wanted.best(1, numba=False)).seconds()
        return total * len(groups) / len(timed)

    def made(self, groups: Sequence[SharedRows]) -> Iterator[Part]:
        """Make the parts of some of the `groups`, one at a time."""
        assert isinstance(self.test.design, Gaps)
        return self.test.design.ranked(self.orders, groups)

    @cached_property
    def _n_planned(self) -> int:
        """The number of subsets in the `groups`."""
        return sum(len(shared.positions) for shared in self.groups or ())

    @cached_property
    def _single(self) -> list[tuple[Prepared, IntArray]]:
        """The part of a design without gaps, with the positions of its subsets."""
        located = []
        for part in self if self.groups is None else ():
            test = self.test
            if part.subsets is not test.subsets:
                test = dataclasses.replace(test, subsets=part.subsets)
            located.append((self.prepared(test, self.runner), part.positions))
        return located

    @cached_property
    def _pass(self) -> tuple[FloatArray, list[tuple[Summary, IntArray]]]:
        """The row of statistics and each part's summary, computed on the workers."""
        groups = self.groups or ()
        if self.test.design.n * len(groups) > _QUICK_ROWS:
            self.runner.expect(self.seconds / (_NUMBA_GAIN if use_numba(self.seconds) else 1))
        step = max(-(-len(groups) // _MAX_RUNS), _MIN_RUN)
        runs = [groups[start : start + step] for start in range(0, len(groups), step)]
        for_workers = dataclasses.replace(self, runner=Runner())
        vars(for_workers)["_n_planned"] = self._n_planned
        row, located = np.zeros(len(self.test.subsets) + 1), []
        summarised = self.runner.map(for_workers._summarise, runs, "Statistics")
        for statistics, summary, positions in itertools.chain.from_iterable(summarised):
            row[positions] = statistics
            located.append((summary, positions))
        return row, located

    def _summarise(self, run: Sequence[SharedRows]) -> list[tuple[FloatArray, Summary, IntArray]]:
        """Make a run of parts where the worker is; return their statistics and summaries."""

        @functools.lru_cache(REMEMBERED_PARTS)
        def shared(design: Design[Any], subsets: Subsets) -> tuple[Calculator | Truncated, Summary]:
            """Do once what equal parts share."""
            part = self.prepared(WantedStatistics(design, subsets, False), self.runner)
            has_laws = self.for_null and "limit" in self.test.design.nulls
            laws, need = (part.laws, part.need) if has_laws else (None, (0, ""))
            summary = Summary(part.n, laws, need, part.variance_kept, part.omits_levels)
            return part.truncated or part.wanted.fastest(1), summary

        summarised = []
        for part in self.made(run):
            checkpoint()
            calculator, summary = shared(part.design, part.subsets)
            summarised.append((calculator(part.orders)[0, :-1], summary, part.positions))
        return summarised


class AffordableStatistics:
    """Computes the statistics behind the strengths, exact or truncated as a test's would be."""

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
        return wanted.design, Prepared(wanted, truncated, 0.0, 0).statistics(orders, runner)[:-1]
