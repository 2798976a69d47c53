"""The design of a table with gaps, given covariates that have none."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..._subsets import Subsets
from ..._types import BoolArray, IntArray
from ..covariates.conditioning import condition
from ..covariates.strata import Covariates
from .base import AnyKernel, Part
from .columns import Columns
from .gaps import Gaps, SharedRows
from .strata import Strata, conditional_design

# The parts are all held at once. Together they may have this many values (some 600 MB with their
# features), or the second number of times those of the table.
_MOST_VALUES, _MOST_TABLES = 5_000_000, 4


@dataclass(frozen=True, eq=False)
class StrataWithGaps(Gaps[AnyKernel], Columns[AnyKernel]):
    """Each subset is ranked, fitted and centred on its own complete rows."""

    covariates: Covariates

    title = Strata.title
    left_out: ClassVar = Strata.left_out
    nulls: ClassVar = {"stratified"}
    algorithms: ClassVar = {"parts"}

    def parts(self, orders: IntArray, subsets: Subsets) -> Iterator[Part]:
        """Make a conditional design for each set of complete rows."""
        return (part for _, part in self.located_parts(orders, subsets))

    def located_parts(
        self, orders: IntArray, subsets: Subsets
    ) -> Iterator[tuple[SharedRows, Part]]:
        """Yield the parts, each with its rows and margins in the table."""
        groups = self.shared_rows(orders, subsets)
        size = sum(shared.n * len(shared.margins) for shared in groups)
        if size > max(_MOST_VALUES, _MOST_TABLES * self.present.size):
            raise ValueError(
                f"The gaps give the subsets {len(groups):,} different sets of complete rows, too "
                "many to allow for the covariates in each. Pass nan_policy='omit', or test fewer "
                "columns or smaller subsets."
            )
        for shared, plain in zip(groups, self.ranked(orders, groups), strict=True):
            covariates = self.covariates.on_rows(shared.rows())
            if covariates.n_free < covariates.fewest_free:
                continue
            margins = [kernel.margin for kernel in plain.design.sources]
            design = conditional_design(condition(margins, plain.orders, covariates), self.kind)
            for part in design.parts(design.observed, plain.subsets):
                yield shared, part._replace(positions=plain.positions[part.positions])

    def untestable(self, orders: IntArray, subsets: Subsets) -> BoolArray:
        """Mark the subsets that are in no part."""
        marks = np.ones(len(subsets), dtype=bool)
        for part in self.parts(orders, subsets):
            marks[part.positions] = False
        return marks
