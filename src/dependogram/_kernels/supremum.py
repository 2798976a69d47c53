"""The kernel of the Kolmogorov–Smirnov statistics."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import ClassVar

from .._core.combinations import Fisher, Maximum, Supremum
from .._core.ranks import Margin
from .base import Kernel

# A grid of this size takes 80 MB, and a test passes over it thousands of times.
_MAX_GRID_CELLS = 10_000_000


class KolmogorovSmirnov(Kernel):
    """The indicators 1{R ≤ n u}, whose Möbius terms are measured by their suprema S_A."""

    title = "Kolmogorov-Smirnov"
    letters: ClassVar = {kind.letter: kind for kind in (Supremum, Maximum, Fisher)}
    takes_nominal, whole_is_free = False, True

    @classmethod
    def check_size(cls, margins: Sequence[Margin], largest: int) -> None:
        """Refuse columns with too many distinct values: the suprema visit every combination."""
        shape = [margin.n_distinct for margin in margins]
        if math.prod(shape) > _MAX_GRID_CELLS:
            sizes = " x ".join(map(str, shape[:8])) + (" x ..." if len(shape) > 8 else "")
            raise ValueError(
                f"The columns' distinct values make a grid of {sizes} cells, above the limit of "
                f"{_MAX_GRID_CELLS:,}. Use independence_test, which needs no grid, or fewer rows "
                "or columns."
            )
