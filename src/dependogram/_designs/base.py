"""What every design offers.

A *source* is what the null moves as one: a column, a group or a series. An *arrangement* says which
row of each source's margin stands at each position. A batch of them is an integer array ``orders``
of shape (arrangements, sources, positions). Each of the test's margins is a window of n positions
on one source.
"""

from __future__ import annotations

import dataclasses
import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence, Set
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, ClassVar, Generic, Literal, NamedTuple, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from .._core.subsets import ALL_SUBSETS_UP_TO, AllSubsets, Subsets
from .._kernels.base import Kernel, QuadraticKernel
from .._kernels.features import Features
from .._types import BoolArray, FloatArray, IntArray
from .views import SubsetSample, TimeSeries

#: The nulls. "permutation" needs only `Design.shuffled`. "moments" says that those arrangements are
#: uniform over all orders of each source's rows, so that the exact moments hold. "limit" and
#: "hybrid" need the laws of every part, and "pair_law" also that each source is one margin, with no
#: gaps. "rotation" needs series.
NullName: TypeAlias = Literal["permutation", "moments", "limit", "hybrid", "pair_law", "rotation"]
#: The kinds of algorithm. "quadratic" visits every pair of rows, and centres each kernel by
#: `Design.row_means`. "features" centres each feature on all but the rows `Design.outside`.
#: "sorting" centres on the rows of a window, and "grid" on all rows. "stratified" sums the features
#: that a conditional design has centred itself. A design with gaps has none, but its parts do.
AlgorithmName: TypeAlias = Literal["quadratic", "features", "sorting", "grid", "stratified"]

AnyKernel = TypeVar("AnyKernel", bound=Kernel, covariant=True)
_Other = TypeVar("_Other", bound=Kernel)


class Part(NamedTuple):
    """Some of a test's subsets, as a design without gaps on the rows and strata that they share."""

    design: Design[Any]
    subsets: Subsets  # of the margins of that design
    positions: IntArray  # of those subsets, among all that were asked for
    orders: IntArray  # the observed arrangement of that design, as a batch of one
    #: If it was cut from a design with gaps, which of that one's margins and rows it holds.
    margins: tuple[int, ...] = ()
    rows: IntArray = np.arange(0)


@dataclass(frozen=True, eq=False)
class Design(ABC, Generic[AnyKernel]):
    """Sources, each seen through its kernel."""

    sources: tuple[AnyKernel, ...]
    #: For each position, the number of the stratum within which the null moves its row.
    strata: IntArray | int = dataclasses.field(default=0, kw_only=True)

    #: What the report calls the hypothesis.
    title: ClassVar[str]
    #: The letters that have no meaning in this design, with the reason.
    left_out: ClassVar[Mapping[str, str]] = {}
    #: Whether different subsets are made of the same values, which the moments leave out.
    reuses_rows: ClassVar[bool]
    #: Whether statistics that would take minutes may be truncated.
    may_truncate: ClassVar[bool] = True
    #: If a design has no algorithm but sums of features: the most terms that are summed in full.
    max_terms: ClassVar[float] = math.inf
    #: Whether strengths and correlations must come from each subset's `subset_sample`. Otherwise
    #: they are computed for many subsets at once, from the margins' own kernels.
    centres_each_subset: ClassVar[bool] = False
    #: A caution for when several subsets are significant, if any.
    after_a_finding: ClassVar[str] = ""
    #: The nulls and the algorithms that are valid for the design. They are never inherited.
    nulls: ClassVar[Set[NullName]]
    algorithms: ClassVar[Set[AlgorithmName]]

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        missing = [name for name in ("nulls", "algorithms") if name not in vars(cls)]
        if missing and not inspect.isabstract(cls):
            raise TypeError(
                f"The design {cls.__name__} must declare which {' and '.join(missing)} hold for "
                'it. Start with nulls = {"permutation"} and algorithms = {"quadratic", "features"}.'
            )

    @property
    def n(self) -> int:
        """Number of positions in a window; by default, all of them."""
        return self.length

    @cached_property
    def windows(self) -> IntArray:
        """For each margin, its source and its first position; by default, each source whole."""
        return np.outer(np.arange(len(self.sources)), [1, 0])

    def subsets(self, max_order: int) -> Subsets:
        """Return the subsets of up to this size that the test covers; by default, every one."""
        return AllSubsets(len(self.sources), max_order)

    @abstractmethod
    def shuffled(self, rng: np.random.Generator, count: int) -> IntArray:
        """Draw arrangements by permutation."""

    def reshuffled(self, rng: np.random.Generator, orders: IntArray, moving: Any) -> IntArray:
        """Permute at least the ``moving`` sources of some arrangements, perhaps in place."""
        return self.shuffled(rng, len(orders))

    def shuffled_cheaply(self, rng: np.random.Generator, count: int) -> IntArray:
        """Draw arrangements that are each uniform, but may be only nearly independent."""
        return self.shuffled(rng, count)

    def rows_by_rank(self) -> dict[int, IntArray]:
        """List each margin's rows by stratum, and then in the order that ranks of random keys take.

        That is from the least to the greatest value, which is the margin's own order and need not
        be listed. A group has no such order, and goes from its least extreme row to its most, by
        D(i, i): that is the term which overlapping subsets share.
        """
        groups: Any = ((j, k) for j, k in enumerate(self.sources) if k.margin.width > 1)
        return {j: np.argsort(k.diagonal(), kind="stable").astype(np.int32) for j, k in groups}

    def basis(self, method: str, n_parts: int) -> str:
        """Say what the p-values rest on, if the report's null hypothesis should go on to that."""
        return ""

    @property
    def n_variables(self) -> int:
        """The size of the largest subset that there could be."""
        return int(self.variables()[-1]) + 1

    @property
    def affords_every_subset(self) -> bool:
        """Whether a test covers every subset by default, and not the pairs alone."""
        return self.n_variables <= ALL_SUBSETS_UP_TO

    @property
    def without_limit(self) -> Mapping[str, str]:
        """The letters that have no large-sample p-value in this design, with the reason."""
        return {}

    def variables(self) -> IntArray:
        """Return, for each margin, the variable that it stands for in a cluster."""
        return np.arange(len(self.windows))

    def lags(self) -> IntArray | None:
        """Return each margin's lag, if margins are variables at lags."""
        return None

    def time_series(self, orders: IntArray) -> TimeSeries | None:
        """Return the sources of one arrangement in time order, if they are several series.

        A design that declares rotations must. The report then also looks for a series that leads.
        """
        return None

    def labels(self, variables: Sequence[Hashable]) -> tuple[Hashable, ...]:
        """Label the margins, given the variables' labels."""
        if (lags := self.lags()) is None:
            return tuple(variables)
        return tuple(zip([variables[j] for j in self.variables()], lags.tolist(), strict=True))

    def wrapped(self, orders: NDArray[Any]) -> NDArray[Any]:
        """Make arrangements of orderings of the rows, by repeating their ends if lags wrap."""
        return orders

    def pattern(self, margins: Sequence[int]) -> Hashable:
        """Return what the subsets that test the same hypothesis have in common."""
        return tuple(margins)

    @cached_property
    def features(self) -> tuple[Features, ...]:
        """Each margin's features, centred as this design's statistics take them."""
        return tuple(kernel.features for kernel in self.kernels)  # type: ignore[attr-defined]

    def outside(self, orders: IntArray, margin: int) -> IntArray:
        """Return the rows of a margin's kernel that its centring leaves out."""
        return orders[:, 0, :0]

    def row_means(self: Design[QuadraticKernel], orders: IntArray, out: FloatArray) -> FloatArray:
        """Fill ``out`` with K at each arrangement, margin and position."""
        for j, kernel in enumerate(self.kernels):
            out[:, j] = kernel.row_means.take(self.rows(orders, j))
        return out

    # What the findings may say of a single subset.

    def subset_sample(self, orders: IntArray, margins: Sequence[int]) -> SubsetSample | None:
        """Return one subset's observations, and how its splits are to be tested.

        None says that no test of a split is known to be valid. A subset of three or more is then
        never a link.
        """
        return None

    def parts(self, orders: IntArray, subsets: Subsets) -> Iterator[Part]:
        """Group the subsets by the rows on which they are tested; an untestable one is in none.

        ``orders`` is the observed arrangement. A design without gaps is its own single part.
        """
        if (is_tested := self._testable(subsets)).any():
            tested = subsets if is_tested.all() else subsets.selected(is_tested)
            yield Part(self, tested, np.flatnonzero(is_tested), orders)

    def _testable(self, subsets: Subsets) -> BoolArray:
        """Mark the subsets that the data can say something about."""
        return np.ones(len(subsets), dtype=bool)

    # The rest follows from the above.

    @property
    def kind(self) -> type[Kernel]:
        """The kind of test."""
        return self.sources[0].kind

    def has_only(self, kind: type[Kernel]) -> bool:
        """Say whether every kernel can do what this class can."""
        return all(isinstance(kernel, kind) for kernel in set(self.sources))

    @cached_property
    def kernels(self) -> tuple[AnyKernel, ...]:
        """The kernel of each margin."""
        return tuple(self.sources[source] for source in self.windows[:, 0].tolist())

    @property
    def length(self) -> int:
        """Number of rows of the data."""
        return self.sources[0].n

    def rows(self, orders: IntArray, margin: int) -> IntArray:
        """Return a margin's rows in each arrangement."""
        source, start = self.windows[margin]
        return orders[:, source, start : start + self.n]

    def complete_rows(self, subsets: Subsets) -> IntArray:
        """Count the rows on which each subset is tested."""
        return np.full(len(subsets), self.n)

    def sorted_orders(self) -> IntArray:
        """Return two extreme arrangements: every source sorted by value, and by rarity."""
        rarity = [np.repeat(-k.margin.run_lengths, k.margin.run_lengths) for k in self.sources]
        rising = np.tile(np.arange(self.length), (len(self.sources), 1))
        return self.wrapped(np.array([rising, np.argsort(rarity, axis=1, kind="stable")]))

    def through(self, make: Callable[[AnyKernel], _Other]) -> Design[_Other]:
        """Return the same design with other kernels; equal ones stay one object."""
        sources = tuple(map(cache(make), self.sources))
        return dataclasses.replace(self, sources=sources)  # type: ignore[arg-type, return-value]

    def _permuted(self, rng: np.random.Generator, count: int, fixed: int) -> IntArray:
        """Permute the rows of each source but the first ``fixed``."""
        orders = np.tile(np.arange(self.length), (count, len(self.sources), 1))
        rng.permuted(orders[:, fixed:], axis=2, out=orders[:, fixed:])
        return orders

    def __getstate__(self) -> dict[str, object]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
