"""The designs of a table whose columns are independent given covariates.

The margins are those of the conditional ranks. Each kernel's leading features are evaluated on the
rows and centred within strata, and the null permutes each margin within them. That is exact if the
columns are independent in every stratum.

Continuous covariates are first taken out of the features by regression. The strata are then small
neighbourhoods of like rows. Centring on those removes most of what the regression missed, and
permuting within them keeps a spread that the columns share through the covariates.
"""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from ..._core.ranks import Margin
from ..._core.subsets import Subsets
from ..._kernels.base import Kernel, QuadraticKernel
from ..._kernels.features import Features
from ..._kernels.finite import Nystrom
from ..._types import BoolArray, FloatArray, IntArray
from ..base import AnyKernel, Design, Part
from ..gaps import Gaps, SharedRows
from ..table import Columns
from ..views import SubsetSample
from .conditioning import Conditioned, condition
from .smoother import Smoother
from .strata import DECIMALS, Covariates, means_within, positions_by_size, ranks_within

# A margin's features are held for every row. Those of a group or a nominal column can be many, and
# are cut to this many values (256 MB), but not to fewer than the second number of features.
_MOST_VALUES, _FEWEST_FEATURES = 2**25, 16
# A feature is dropped if under this share of its spread is left by the centring, which is then
# rounding error, or if under the second share of what is left is not in the earlier features.
_ROUNDING, _NEW_SHARE = 1e-7, 0.1
# An ordered column's feature also goes if it keeps under this share of what the best one keeps of
# its variance, as the even features of aligned ranks do in strata of two rows.
_KEPT_SHARE = 0.01
# Beyond this many rows the features grow in number with them, up to the index at which the plain
# test cuts its own sum.
_SHORT_TABLE, _LARGEST_INDEX = 5_000, 33
# They grow only while they have this many values in all (128 MB), and while the covariances of the
# pairs' terms take this many operations.
_GROWN_VALUES, _GROWN_OPERATIONS = 2**24, 1e10
# The features of an untied column are remembered up to this many rows, where they cost most.
_REMEMBERED_ROWS = 50_000
# With gaps, fitting every subset's rows takes a minute or more beyond this many values in all, or
# beyond the second number of times those of the table.
_MOST_FITTED, _MOST_TABLES = 6_000_000, 4


@dataclass(frozen=True, eq=False)
class Strata(Design[AnyKernel]):
    """Columns or groups of columns, each permuted on its own within strata or neighbourhoods."""

    observed: IntArray  # the arrangement of the data, which says which rows each stratum holds
    strata: IntArray = field(kw_only=True)  # of each position, numbered from 0
    smoother: Smoother | None  # if any covariate is continuous
    df: FloatArray  # for each margin, the degrees of freedom that the fit of its location used up
    follows_locations: bool = False  # whether the fitted locations are among the `modifiers`

    title, reuses_rows = "conditional independence", False
    left_out: ClassVar = {"B": "it needs the whole copula, which can change with the covariates"}
    centres_each_subset = True  # strengths are those that remain given the covariates
    nulls: ClassVar = {"permutation", "limit"}
    algorithms: ClassVar = {"stratified"}

    @property
    def n_free(self) -> int:
        """The number of rows less the number of strata, on whose means they are centred."""
        return self.n - int(self.strata.max()) - 1

    @cached_property
    def strata_by_size(self) -> list[IntArray]:
        """For each size of stratum from 2 up, the positions as an array with a row a stratum."""
        return positions_by_size(self.strata)

    def shuffled(self, rng: np.random.Generator, count: int) -> IntArray:
        """Draw arrangements. The first margin may stay put, unless `modifiers` already do."""
        moving = np.s_[1:] if self.smoother is None else np.s_[:]
        return self.reshuffled(rng, self.observed.repeat(count, 0), moving)

    def reshuffled(self, rng: np.random.Generator, orders: IntArray, moving: Any) -> IntArray:
        """Permute the ``moving`` sources of some arrangements within the strata, in place."""
        some = orders[:, moving]
        for positions in self.strata_by_size:
            rows = some.take(positions, axis=2)
            some[:, :, positions] = rng.permuted(rows, axis=3, out=rows)
        orders[:, moving] = some
        return orders

    def rows_by_rank(self) -> dict[int, IntArray]:
        """List each margin's rows by stratum, and then by value; a group's by how extreme."""
        by_rank = {}
        for j, (kernel, rows) in enumerate(zip(self.sources, self.observed[0], strict=True)):
            keys = self.features[j].diagonal()[rows] if kernel.margin.width > 1 else rows
            by_rank[j] = rows[np.lexsort((rows, keys, self.strata))]
        return by_rank

    def basis(self, method: str, n_parts: int) -> str:
        """Say what the p-values rest on, in words that follow the null hypothesis."""
        return describe_basis(method, n_parts, is_smooth=self.smoother is not None)

    def sorted_orders(self) -> IntArray:
        """Return an extreme arrangement: every source sorted by value within each stratum."""
        orders = self.observed.copy()
        for positions in self.strata_by_size:
            orders[:, :, positions] = np.sort(orders[:, :, positions], axis=3)
        return orders

    @cached_property
    def largest_index(self) -> float:
        """The largest index γ of a feature. More rows can show a rougher dependence."""
        kernel: Any = self.sources[0]
        least, d = float(kernel.budgets.conditional_index), len(self.sources)
        affordable = (_GROWN_OPERATIONS / d**2 / (self.n - self.n_free)) ** 0.25
        affordable = min(affordable, _GROWN_VALUES / d / self.n, _LARGEST_INDEX)
        return float(max(min(least * self.n / _SHORT_TABLE, affordable), least))

    @cached_property
    def traces(self) -> FloatArray:
        """The variance of all of each quadratic kernel's features, if centred like the first."""
        kernels: Any = self.sources
        traces = np.array([kernel.diagonal().mean() for kernel in kernels])
        for j, centred in enumerate(self.features):
            plain = kernels[j].features.mean_squares[: len(centred)]
            traces[j] *= centred.mean_squares.sum() / plain.sum()
        return traces

    @cached_property
    def features(self) -> tuple[Features, ...]:
        """Each margin's features, centred. Their tables have a column for each position."""
        kernels: Any = self.sources
        most, centred_features = max(_MOST_VALUES // self.n, _FEWEST_FEATURES), []
        leading = [kernel.features.up_to(self.largest_index).first(most) for kernel in kernels]
        rows = self.observed[0]
        every = np.vstack([plain.values(rows[j]) for j, plain in enumerate(leading)])
        left = every if self.smoother is None else self.smoother.residuals(every)
        tables = np.split(left, np.cumsum([*map(len, leading)])[:-1])
        for kernel, order, plain, table in zip(kernels, rows, leading, tables, strict=True):
            for values in table[:, None]:
                values -= means_within(values, self.strata)
            shares = np.einsum("ki,ki->k", table, table) / (self.n * plain.mean_squares)
            least = _KEPT_SHARE * shares.max() if kernel.margin.is_ordered_column else 0.0
            table[shares < max(least, _ROUNDING**2)] = 0
            positions = np.empty(self.n, dtype=np.int32)
            positions[order] = np.arange(self.n)
            centred = Features(table, positions, plain.indices)
            if kernel.is_orthonormal and table.any():
                centred = centred.orthonormal(_NEW_SHARE)
            centred_features.append(replace(centred, indices=centred.indices / centred.indices[0]))
        return tuple(centred_features)

    @property
    def modifiers(self) -> list[FloatArray]:
        """Sets of functions of the positions with which the sign of a dependence may change.

        One holds the first cosine of each continuous covariate's ranks. If y is a curve in x, the
        slope between their residuals follows x's fitted location. So two cosines of each location's
        ranks can come first, as a set of their own. All are centred in the `given_strata`.
        """
        if self.smoother is None:
            return []
        sets = [self.smoother.covariates.continuous]
        if self.follows_locations:
            locations = self.smoother.pilot_fit.values.round(DECIMALS)
            ranks = np.array([ranks_within(x) for x in locations])
            sets.insert(0, np.vstack([ranks, 2 * ranks]))
        return [x - means_within(x, self.given_strata) for x in (np.cos(np.pi * u) for u in sets)]

    @property
    def given_strata(self) -> IntArray:
        """The strata that the covariates make, between which that sign may change as well."""
        return self.strata if self.smoother is None else self.smoother.covariates.strata

    def variance_corrections(self, subsets: Subsets) -> FloatArray:
        """Return the factors that give the data's sums of products their replicates' variance.

        If a pair's fits both used up k degrees of freedom, its residuals lie in one space of n − k
        dimensions, so the sum of their products has the variance n − k. Permuted, they do not, and
        it is (n − k)² / n. So the factor is √(1 − k / n). Products of three or more show no such
        difference. The neighbourhoods of a single covariate are intervals, whose means use up the
        same degrees of freedom as a curve does.
        """
        spent = self.df
        if self.smoother is not None and len(self.smoother.covariates.continuous) == 1:
            spent = np.maximum(spent - (self.strata.max() - self.given_strata.max()), 0.0)
        shares = spent[subsets.by_size[0]].min(axis=1) / max(self.n_free, 1)
        return np.append(np.sqrt(1 - np.minimum(shares, 1)), np.ones(len(subsets) - len(shares)))

    def subset_sample(self, orders: IntArray, margins: Sequence[int]) -> SubsetSample:
        """Return a subset's observations, with any regression that centres their products."""
        kernels, rows = tuple(self.sources[j] for j in margins), orders[0, list(margins)]
        if self.smoother is None:
            return SubsetSample(kernels, rows, self.strata)
        return SubsetSample(kernels, rows, self.strata, self.smoother.residuals, flipped=1)

    def _testable(self, subsets: Subsets) -> BoolArray:
        """Mark the subsets whose sums of products some permutation changes.

        Some stratum must have all of a subset's margins varying in it. For an odd number of
        margins it also needs three rows, since the products of two rows cancel.
        """
        varying = []
        for table in (features.table for features in self.features):
            squares = np.bincount(self.strata, np.einsum("ki,ki->i", table, table))
            varying.append(_as_bits(squares > _ROUNDING**2 * squares.sum()))
        enough = [_as_bits(np.bincount(self.strata) >= rows) for rows in (2, 3)]
        needs = ([enough[len(s) % 2], *(varying[j] for j in s)] for s in subsets.members())
        return np.array([functools.reduce(operator.and_, bits) != 0 for bits in needs], dtype=bool)


def conditional_design(
    conditioned: Conditioned, kind: type[Kernel], *, follows_locations: bool = False
) -> Strata[Kernel]:
    """Return the design that tests these conditional ranks under a kind of kernel."""
    margins, orders, strata, smoother, df, *_ = conditioned
    kernels = tuple(map(functools.cache(lambda margin: _kernel(kind, margin)), margins))
    return Strata(kernels, orders, smoother, df, follows_locations, strata=strata)


def _kernel(kind: type[Kernel], margin: Margin) -> Kernel:
    """Return a margin's kernel, approximated if its features would take a pass over its entries."""
    if margin.is_ordered_column and margin.n_distinct == margin.n <= _REMEMBERED_ROWS:
        return _untied_kernel(kind, margin.n)  # type: ignore[arg-type]
    if isinstance(kernel := kind(margin), QuadraticKernel) and kernel.needs_entry_sums:
        return Nystrom(kernel)
    return kernel


@functools.lru_cache(maxsize=4)
def _untied_kernel(kind: Callable[[Margin], Kernel], n: int) -> Kernel:
    """Keep the features of an untied column for a loop of tests, as in a search for a graph."""
    return kind(Margin.untied(n))


def describe_basis(method: str, n_parts: int, *, is_smooth: bool) -> str:
    """Say what the p-values of a test in so many parts rest on."""
    if not n_parts:
        return ""
    if is_smooth:
        return " (the p-values are approximate, and rest on a smooth fit)"
    if method != "permutation":
        which = "large-sample" if method == "asymptotic" else "large-sample or permutation"
        return f" ({which} p-values within the strata, which need no fit)"
    whose = "the p-values are" if n_parts == 1 else "each subset's own p-value is"
    return f" ({whose} exact if the order of a stratum's rows means nothing)"


def _as_bits(marks: BoolArray) -> int:
    """Write marks as the bits of one integer, which makes intersections quick."""
    return int.from_bytes(np.packbits(marks).data, "big")


@dataclass(frozen=True, eq=False)
class StrataWithGaps(Gaps[AnyKernel], Columns[AnyKernel]):
    """Each subset is ranked, fitted and centred on its own complete rows."""

    covariates: Covariates

    title = Strata.title
    left_out: ClassVar = Strata.left_out
    nulls: ClassVar = {"permutation", "limit"}
    algorithms: ClassVar = set()

    @cached_property
    def affords_every_subset(self) -> bool:
        """False also if the subsets' different sets of complete rows would need too many fits."""
        if not (super().affords_every_subset and len(self.covariates.continuous)):
            return super().affords_every_subset
        margins: dict[int, set[int]] = {}
        for subset in self.subsets(self.n_variables).members():
            margins.setdefault(self._complete(subset), set()).update(subset)
        size = sum(rows.bit_count() * len(fitted) for rows, fitted in margins.items())
        return size <= max(_MOST_FITTED, _MOST_TABLES * self.present.size)

    def ranked(self, orders: IntArray, groups: Iterable[SharedRows]) -> Iterator[Part]:
        """Make a conditional design for each set of complete rows that has enough of them."""
        for plain in super().ranked(orders, groups):
            covariates = self.covariates.on_rows(plain.rows)
            if covariates.n_free < covariates.fewest_free:
                continue
            margins = [kernel.margin for kernel in plain.design.sources]
            design = conditional_design(condition(margins, plain.orders, covariates), self.kind)
            for part in design.parts(design.observed, plain.subsets):
                positions = plain.positions[part.positions]
                yield part._replace(positions=positions, margins=plain.margins, rows=plain.rows)

    def basis(self, method: str, n_parts: int) -> str:
        """Say what the p-values rest on, in words that follow the null hypothesis."""
        return describe_basis(method, n_parts, is_smooth=len(self.covariates.continuous) > 0)
