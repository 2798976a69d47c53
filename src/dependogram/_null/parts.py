"""One pass over the parts of a design with gaps: their statistics, and what their null needs.

There can be a part for every subset, each nearly as long as the data. So they are not kept: the
pass keeps a few numbers of each margin, and lists the subsets anew in terms of those.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._algorithms.calculator import Calculator, WantedStatistics
from .._algorithms.engine import use_numba
from .._algorithms.truncated import Truncated
from .._core.subsets import ListedSubsets, Subsets
from .._designs.base import Design, Part
from .._designs.gaps import Gaps, SharedRows
from .._kernels.adaptive import Adaptive
from .._kernels.invariants import Invariants
from .._kernels.terms import Models
from .._parallel.runner import Runner, checkpoint
from .._types import BoolArray, FloatArray, IntArray
from .mixture_laws import SubsetModels, law_key, subset_models
from .moments.subsets import Moments, computed_moments, subset_moments
from .rows_needed import limit_rows_needed
from .truncation import affordable, variance_kept

_Output = TypeVar("_Output")

# The parts are dealt to the workers in at most this many runs, each of at least this many.
_MAX_RUNS, _MIN_RUN = 64, 4
# The time that all the parts will take is estimated from this many of them.
_TIMED_PARTS = 5
# With fewer rows than this in all the parts together, one pass cannot take long.
_QUICK_ROWS = 50_000
# Numba is about this many times as quick as NumPy on a part.
_NUMBA_GAIN = 4
#: Equal parts come nearly one after another. What they share is kept for this many kinds of part.
REMEMBERED_PARTS = 4


@dataclass(frozen=True)
class Parts:
    """The parts of a test, before they are ranked.

    Unless ``is_exact``, the statistics of a part are truncated if they would take too long.
    """

    design: Gaps[Any]
    subsets: Subsets
    orders: IntArray
    groups: Sequence[SharedRows]
    is_exact: bool

    @classmethod
    def of(cls, wanted: WantedStatistics, orders: IntArray, *, is_exact: bool) -> Parts:
        """Group the subsets of a design that declares the algorithm "parts"."""
        if not isinstance(design := wanted.design, Gaps):
            raise TypeError(f"{type(design).__name__} declares parts, so it must subclass Gaps.")
        return cls(
            design, wanted.subsets, orders, design.shared_rows(orders, wanted.subsets), is_exact
        )

    def __iter__(self) -> Iterator[tuple[SharedRows, Part]]:
        """Rank the parts one at a time, and yield each with its rows."""
        return zip(self.groups, self.design.ranked(self.orders, self.groups), strict=True)

    @functools.cached_property
    def tested(self) -> BoolArray:
        """Mark the subsets that are in some part."""
        marks = np.zeros(len(self.subsets), dtype=bool)
        for shared in self.groups:
            marks[shared.positions] = True
        return marks

    @functools.cached_property
    def n_tested(self) -> int:
        """Number of those subsets."""
        return int(self.tested.sum())

    def row_of(self, statistics: Iterable[FloatArray]) -> FloatArray:
        """Put each part's statistics in their places; an untested subset and B get 0."""
        row = np.zeros(len(self.subsets) + 1)
        for shared, own in zip(self.groups, statistics, strict=True):
            row[shared.positions] = own
        return row

    def statistics_for(
        self, design: Design[Any], subsets: Subsets
    ) -> tuple[WantedStatistics, Truncated | None]:
        """Decide whether to truncate one part's statistics, given its share of the workload."""
        wanted = WantedStatistics(design, subsets, False)
        if self.is_exact:
            return wanted, None
        return affordable(wanted, Runner(), share=len(subsets) / self.n_tested)

    def seconds(self) -> float:
        """Estimate one arrangement's cost in NumPy, from a few evenly spaced parts."""
        timed, total = self.groups[:: len(self.groups) // _TIMED_PARTS + 1], 0.0
        for part in self.design.ranked(self.orders, timed):
            wanted, truncated = self.statistics_for(part.design, part.subsets)
            total += (truncated or wanted.best(1, numba=False)).seconds() / len(timed)
        return total * len(self.groups)

    def map(
        self, function: Callable[[Iterator[Part]], _Output], runner: Runner
    ) -> Iterator[_Output]:
        """Apply a function to runs of parts on the workers; say first if that will take long."""
        groups = self.groups
        if self.design.n * len(groups) > _QUICK_ROWS:
            seconds = self.seconds()
            runner.expect(seconds / (_NUMBA_GAIN if use_numba(seconds) else 1))
        step = max(-(-len(groups) // _MAX_RUNS), _MIN_RUN)
        runs = [groups[start : start + step] for start in range(0, len(groups), step)]
        on_run = functools.partial(_on_run, function, self.design, self.orders)
        return runner.map(on_run, runs, "Statistics")


def _on_run(
    function: Callable[[Iterator[Part]], _Output],
    design: Gaps[Any],
    orders: IntArray,
    run: Sequence[SharedRows],
) -> _Output:
    """Rank a run of parts where the worker is, and apply the function to them."""
    return function(design.ranked(orders, run))


def statistics_by_parts(wanted: WantedStatistics, orders: IntArray, runner: Runner) -> FloatArray:
    """Return the exact statistics of the observed arrangement, as a row like any other."""
    parts = Parts.of(wanted, orders, is_exact=True)
    return parts.row_of(itertools.chain.from_iterable(parts.map(_exact_statistics, runner)))


def _exact_statistics(run: Iterator[Part]) -> list[FloatArray]:
    """Compute the subset statistics of each part."""

    @functools.lru_cache(REMEMBERED_PARTS)
    def calculator(design: Design[Any], subsets: Subsets) -> Calculator:
        """Choose the algorithm once for equal parts."""
        return WantedStatistics(design, subsets, False).fastest(1)

    return [calculator(part.design, part.subsets)(part.orders)[0, :-1] for part in run]


class _Facts(NamedTuple):
    """What the null needs to know of one part, which equal parts share."""

    margins: list[tuple[Hashable, Invariants]]  # of a quadratic kernel, each with its key
    models: SubsetModels  # of the adaptive kernel
    limit_need: tuple[int, str]  # the rows that its limit laws need, and why
    truncated_moments: Moments | None
    variance_kept: float  # by the truncation, in the subset that keeps least


@dataclass(frozen=True)
class Summary:
    """The observed statistics, and what the null of the tested subsets is made from."""

    parts: Parts
    observed: FloatArray  # of every subset, tested or not, and then 0 for B
    facts: list[_Facts]  # of each part

    @classmethod
    def of(cls, parts: Parts, alpha: float, runner: Runner) -> Summary:
        """Make the pass. At least one subset must be testable."""
        runs = parts.map(functools.partial(_summarise, parts, alpha), runner)
        statistics, facts = zip(*itertools.chain.from_iterable(runs), strict=True)
        return cls(parts, parts.row_of(statistics), list(facts))

    @functools.cached_property
    def subsets(self) -> Subsets:
        """The tested subsets."""
        return self.parts.subsets.selected(self.parts.tested)

    @functools.cached_property
    def places(self) -> IntArray:
        """Each tested subset's place among the tested ones, by its position among all."""
        return np.cumsum(self.parts.tested) - 1

    @functools.cached_property
    def own_margins(self) -> tuple[tuple[Invariants, ...], Subsets]:
        """Every distinct margin of every part, and the tested subsets as rows of those."""
        numbers: dict[Hashable, int] = {}
        margins: dict[Hashable, Invariants] = {}
        listed = {}
        for shared, facts in zip(self.parts.groups, self.facts, strict=True):
            margins.update(facts.margins)
            own = [numbers.setdefault(key, len(numbers)) for key, _ in facts.margins]
            for position, subset in zip(shared.positions, shared.subsets.members(), strict=True):
                listed[position] = [own[j] for j in subset]
        subsets = ListedSubsets.of(len(numbers), [listed[k] for k in sorted(listed)])
        return tuple(margins.values()), subsets

    @property
    def models(self) -> SubsetModels:
        """The adaptive kernel's models of the tested subsets."""
        distinct: dict[bytes, Models] = {}
        return [
            (distinct.setdefault(law_key(own), own), self.places[shared.positions[positions]])
            for shared, facts in zip(self.parts.groups, self.facts, strict=True)
            for own, positions in facts.models
        ]

    @functools.cached_property
    def moments(self) -> Moments:
        """The permutation moments of each tested subset's statistic, as it was computed."""
        moments = np.array(subset_moments(*self.own_margins))
        for shared, facts in zip(self.parts.groups, self.facts, strict=True):
            if facts.truncated_moments is not None:
                moments[:, self.places[shared.positions]] = facts.truncated_moments
        return Moments(*moments)


def _summarise(parts: Parts, alpha: float, run: Iterator[Part]) -> list[tuple[FloatArray, _Facts]]:
    """Return each part's statistics, and what the null needs to know of it."""
    distinct: dict[bytes, Models] = {}  # they are large, so equal ones are kept once

    @functools.lru_cache(REMEMBERED_PARTS)
    def prepared(design: Design[Any], subsets: Subsets) -> tuple[Calculator | Truncated, _Facts]:
        """Do once what equal parts share."""
        (wanted, truncated), margins, models = parts.statistics_for(design, subsets), [], []
        if design.has_only(Adaptive):
            found = subset_models(design, subsets)
            models = [(distinct.setdefault(law_key(own), own), places) for own, places in found]
        else:
            margins = [(kernel.key, kernel.invariants) for kernel in wanted.design.kernels]
        need = limit_rows_needed(wanted, alpha, parts.n_tested)
        if truncated is None:
            return wanted.fastest(1), _Facts(margins, models, need, None, 1.0)
        moments = computed_moments(wanted, truncated)
        return truncated, _Facts(margins, models, need, moments, variance_kept(truncated))

    found = []
    for part in run:
        checkpoint()
        calculator, facts = prepared(part.design, part.subsets)
        found.append((calculator(part.orders)[0, :-1], facts))
    return found
