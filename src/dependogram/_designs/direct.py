"""The design of direct links, in which each pair is tested given all the other margins.

Each pair is a part, whose covariates are the other margins and any that the user gave. If their
combinations repeat often enough they make strata, and the test is exact. Otherwise they enter a
smooth fit, a nominal column as the indicators of its levels: crossing even a few such columns would
leave strata of a row or two.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from .._core.subsets import AllSubsets, Subsets
from .._input.table import Table
from .._types import BoolArray, IntArray
from .base import AnyKernel, Part
from .covariates.conditional import StrataWithGaps, conditional_design, describe_basis
from .covariates.conditioning import Conditioned, condition
from .covariates.ridge import SharedRidge
from .covariates.strata import ROWS_PER_STRATUM, Covariates, crossed, means_within, ranks_within
from .gaps import SharedRows

#: A nominal column with more levels than this, such as a subject's name, always makes strata.
MOST_INDICATED_LEVELS = 12
# A column is fixed by others if a linear fit on them leaves under this share of its variance.
_FIXED = 1e-6
_PAIR = AllSubsets(2, 2)


@dataclass(frozen=True, eq=False)
class Direct(StrataWithGaps[AnyKernel]):
    """A table without gaps. Its ``covariates`` hold the user's, and the margins' own columns."""

    owners: IntArray  # the margin of each continuous covariate; −1 for the user's
    codes: IntArray  # (columns, rows): the values of every column, numbered from 0
    margin_of: IntArray  # each of those columns; −1 for the user's
    makes_strata: BoolArray  # marks those that are nominal and have too many levels to indicate

    title = "direct dependence"
    nulls: ClassVar = {"permutation", "limit"}
    algorithms: ClassVar = set()

    @classmethod
    def of(
        cls,
        sources: tuple[AnyKernel, ...],
        table: Table,
        members: Sequence[Sequence[int]],
        given: Covariates,
    ) -> Direct[Any]:
        """Make the design of margins that are these ``members`` of a table's columns."""
        columns = [(-1, given.strata, True), *((-1, values, False) for values in given.values)]
        for margin, group in enumerate(members):
            columns += [(margin, table.columns[j], table.nominal[j]) for j in group]
        margin_of, keys, nominal = zip(*columns, strict=True)
        codes = np.array([np.unique(column, return_inverse=True)[1] for column in keys])
        largest, one_stratum = codes.max(axis=1), 0 * given.strata
        makes_strata = np.array(nominal) & (largest >= MOST_INDICATED_LEVELS)
        ranks, values, owners = [], [], []
        for k in np.flatnonzero(~makes_strata & (largest > 0)):
            for x in 1.0 * (codes[k] == np.c_[1 : largest[k] + 1]) if nominal[k] else [keys[k]]:
                ranks.append(ranks_within(x, one_stratum))
                size = float(np.abs(x).max())
                values.append(x / size if np.isfinite(size) else ranks[-1])
                owners.append(margin_of[k])
        every = Covariates(one_stratum, *np.array([ranks, values], float).reshape(2, -1, table.n))
        fields = np.array(owners, int), codes, np.array(margin_of), makes_strata
        return cls(sources, every, *fields, present=np.ones((len(members), table.n), dtype=bool))

    def shared_rows(self, orders: IntArray, subsets: Subsets) -> list[SharedRows]:
        """Put each pair in a group of its own, which has all the rows."""
        pairs, bits = enumerate(subsets.members()), (1 << self.n) - 1
        return [SharedRows(bits, tuple(pair), _PAIR, np.array([k])) for k, pair in pairs]

    def ranked(self, orders: IntArray, groups: Iterable[SharedRows]) -> Iterator[Part]:
        """Make a conditional design for each pair of which the other margins leave something."""
        for _, pair, _, positions in groups:
            if any(self.is_fixed[j] and self._is_fixed_by(j, self.others(pair)) for j in pair):
                continue
            if conditioned := self.conditioned(orders, pair):
                design = conditional_design(conditioned, self.kind, follows_locations=True)
                for part in design.parts(design.observed, _PAIR):
                    yield part._replace(positions=positions, margins=pair, rows=np.arange(self.n))

    def conditioned(self, orders: IntArray, margins: Sequence[int]) -> Conditioned | None:
        """Rank some margins given all the others; None if there are too few rows for that."""
        others, pilot_fit = self.others(margins), None
        if others.n_free < others.fewest_free:
            return None
        if len(others.continuous) and not others.strata.any():
            pilot_fit = functools.partial(self.ridge.pilot_fit, ~np.isin(self.owners, margins))
        ranks = [self.sources[j].margin for j in margins]
        return condition(ranks, orders[:, list(margins)], others, pilot_fit)

    def others(self, margins: Sequence[int]) -> Covariates:
        """Return the covariates of some margins: the user's, and all the other margins."""
        is_other, strata = ~np.isin(self.margin_of, margins), self.covariates.strata
        is_kept = ~np.isin(self.owners, margins)
        cells = itertools.accumulate(self.codes[is_other], crossed)
        if all(ROWS_PER_STRATUM * (codes.max() + 1) <= self.n for codes in cells):
            is_kept[:] = False
        else:
            is_other &= self.makes_strata
        strata = functools.reduce(crossed, self.codes[is_other], strata)
        ranks, values = self.covariates.continuous, self.covariates.values
        return Covariates(strata, ranks[is_kept], values[is_kept])

    @cached_property
    def ridge(self) -> SharedRidge:
        """The regression that serves every pair whose covariates make no strata."""
        return SharedRidge.of(self.covariates, self.owners)

    @cached_property
    def is_fixed(self) -> list[bool]:
        """For each margin, whether all the others together fix it."""
        return [self._is_fixed_by(j, self.others([j])) for j in range(len(self.sources))]

    def _is_fixed_by(self, margin: int, others: Covariates) -> bool:
        """Say whether a margin is constant, or linear in some covariates' values and ranks.

        That is so of a total and its terms, of shares that add up to 1, and of a monotone copy.
        """
        if not (is_own := self.owners == margin).any():
            return self.sources[margin].margin.n_distinct == 1
        own = np.vstack([self.covariates.values[is_own], self.covariates.continuous[is_own]])
        lines = np.vstack([others.values, others.continuous])
        y, x = (f - means_within(f, others.strata) for f in (own, lines))
        y -= np.linalg.lstsq(x @ x.T, x @ y.T, rcond=None)[0].T @ x
        return bool((y.var(axis=1) < _FIXED * own.var(axis=1)).reshape(2, -1).any(axis=0).all())

    def basis(self, method: str, n_parts: int) -> str:
        """Say what the p-values rest on, in words that follow the null hypothesis."""
        is_smooth = any(len(self.others(pair).continuous) for pair in self.subsets(2).members())
        return describe_basis(method, n_parts, is_smooth=is_smooth)
