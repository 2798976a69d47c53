"""One subset's variables on their own, from which its splits are tested and its strength found."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from ..._types import FloatArray, IntArray
from ..kernels.base import Kernel


@dataclass(frozen=True, eq=False)
class SubsetSample:
    """The rows that one subset is tested on, and what its design assumes about them.

    A split of the subset into two parts is always set against permutations of one part's rows.
    Where the rows are not exchangeable, ``rotated`` and ``flipped`` each name a further null that
    must reject the split as well.
    """

    #: A kernel for each of the subset's margins.
    kernels: tuple[Kernel, ...]
    #: For each margin and each observation, the row of the margin's kernel. There are no gaps.
    rows: IntArray
    #: Each observation's stratum, numbered from 0. Rows are centred and permuted within strata.
    strata: IntArray | None = None
    #: Takes the covariates out of functions of the observations, of shape (functions, n).
    residuals: Callable[[FloatArray], FloatArray] | None = None
    #: Whether the margins are different time series, so that one part is rotated against the other.
    rotated: bool = False
    #: If positive, the signs of the products are flipped in runs of this many observations: 1 if
    #: the spreads may follow covariates, and more if neighbouring observations are dependent.
    flipped: int = 0
