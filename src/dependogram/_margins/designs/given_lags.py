"""The designs of the tests on series, given covariates.

Their kernels are centred on the covariates once and for all. A gap adds nothing to a sum of
features, so it needs no other care, and gaps between sites keep a lag from joining two of them.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar

import numpy as np

from ..._subsets import Subsets
from ..._types import BoolArray, IntArray
from ..covariates.smoother import Smoother
from .base import AnyKernel, Design, Part
from .cross_lags import CrossLags
from .lags import Lags, lagged_sample
from .subset_sample import SubsetSample

# A subset on fewer complete rows has no strength worth giving.
_MIN_ROWS = 3


@dataclass(frozen=True, eq=False, kw_only=True)
class _Given(Design[AnyKernel]):
    """Series whose values the null moves only within blocks of positions."""

    observed: IntArray  # (sources, positions): a row of each source's kernel; its n marks a gap
    blocks: IntArray  # the number of each position's block

    @property
    def length(self) -> int:
        """Number of positions, gaps included."""
        return int(self.observed.shape[1])

    @cached_property
    def _is_present(self) -> BoolArray:
        """For each margin, mark the positions at which it has a value, and not a gap."""
        orders = self.wrapped(self.observed[None])
        return np.array([self.rows(orders, j)[0] < k.n for j, k in enumerate(self.kernels)])

    def complete_rows(self, subsets: Subsets) -> IntArray:
        """Count the positions at which all of a subset's margins have a value."""
        return np.array(
            [self._is_present[list(own)].all(axis=0).sum() for own in subsets.members()]
        )

    def untestable(self, orders: IntArray, subsets: Subsets) -> BoolArray:
        """Mark the subsets that have hardly any complete rows."""
        return self.complete_rows(subsets) < _MIN_ROWS

    def parts(self, orders: IntArray, subsets: Subsets) -> Iterator[Part]:
        """Yield the subsets that can be tested, as one part."""
        if (is_tested := ~self.untestable(orders, subsets)).any():
            yield Part(self, subsets.selected(is_tested), np.flatnonzero(is_tested), orders)

    def outside(self, orders: IntArray, margin: int) -> IntArray:
        """Return no rows: a window is not centred again."""
        return orders[:, 0, :0]

    def sorted_orders(self) -> IntArray:
        """Return the observed arrangement, since sorting would move values between blocks."""
        return self.wrapped(self.observed[None])

    @property
    def centres_each_subset(self) -> bool:
        """True: with gaps, each subset's strength is that of its own rows."""
        return True

    def _places(self, source: int) -> tuple[IntArray, IntArray]:
        """Return the positions of a source's values, block by block, and the block of each."""
        places = np.flatnonzero(self.observed[source] < self.sources[source].n)
        places = places[np.argsort(self.blocks[places], kind="stable")]
        return places, self.blocks[places]


@dataclass(frozen=True, eq=False)
class GivenLags(_Given[AnyKernel], Lags[AnyKernel]):
    """One series against its own past, permuted within strata or within neighbourhoods.

    Taking out an estimated season leaves a negative autocorrelation. Within strata the permutations
    have it too, and the test is exact. Within neighbourhoods of continuous covariates they lose
    some of it. So each is smoothed as the data were, and is ranked by what that fit leaves.
    """

    smoother: Smoother | None = field(kw_only=True)  # if any covariate is continuous

    title = "serial independence given covariates"
    left_out: ClassVar = {"B": "it is defined for ranks that no covariate has been taken out of"}
    nulls: ClassVar = {"permutation"}
    algorithms: ClassVar = {"features"}

    def shuffled(self, rng: np.random.Generator, count: int) -> IntArray:
        """Draw arrangements that permute the values within each block."""
        places, blocks = self._places(0)
        orders = np.tile(self.observed, (count, 1, 1))
        moved = np.argsort(blocks + rng.random((count, len(places))) / 2, axis=1)
        orders[:, 0, places] = self.observed[0, places[moved]]
        if self.smoother is not None:
            places.sort()
            orders[:, 0, places] = self._refitted(orders[:, 0, places], self.smoother)
        return orders

    def _refitted(self, rows: IntArray, smoother: Smoother) -> IntArray:
        """Rearrange each series so that its first feature has the ranks of its own residuals."""
        first = self.sources[0].features.values()[0]  # type: ignore[attr-defined]
        values = first[rows]
        values -= smoother.fit(values, like_guide=True).values
        refitted = np.empty_like(rows)
        np.put_along_axis(refitted, values.argsort(axis=1), first.argsort(kind="stable"), axis=1)
        return refitted

    def subset_sample(self, orders: IntArray, margins: Sequence[int]) -> SubsetSample:
        """Return the windows, at the positions where all of them hold a row."""
        is_complete = self._is_present[list(margins)].all(axis=0)
        rows = np.array([self.rows(orders, j)[0, is_complete] for j in margins])
        return lagged_sample(self.sources * len(margins), rows, margins)


@dataclass(frozen=True, eq=False)
class GivenCrossLags(_Given[AnyKernel], CrossLags[AnyKernel]):
    """Several series against each other. The blocks are sites, each rotated by its own offsets."""

    nulls: ClassVar = {"rotation"}
    algorithms: ClassVar = {"features"}

    @property
    def draws_rotations(self) -> bool:
        """Whether there are several sites."""
        return bool(self.blocks.max() > 0)

    def shuffled(self, rng: np.random.Generator, count: int) -> IntArray:
        """Draw arrangements that rotate each series within each site; gaps stay where they are."""
        orders = np.tile(self.observed, (count, 1, 1))
        for source in range(1, len(self.sources)):
            places, blocks = self._places(source)
            sizes = np.bincount(site := np.unique(blocks, return_inverse=True)[1])
            starts = np.cumsum(sizes) - sizes
            offsets = rng.integers(sizes, size=(count, len(sizes)))[:, site]
            moved: IntArray = starts[site] + (np.arange(len(places)) + offsets) % sizes[site]
            orders[:, source, places] = self.observed[source, places[moved]]
        return self.wrapped(orders)
