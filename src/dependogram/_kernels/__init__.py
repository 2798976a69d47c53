"""The kernels, by the names of the ``kernel`` and ``ties`` options."""

from __future__ import annotations

from collections.abc import Mapping

from .._input.options import check_choice
from .adaptive import Adaptive
from .base import Kernel
from .cramer_von_mises import CramerVonMises, MidRank, Multilinear
from .finite import Normal, Savage, Spearman

_TIES: dict[str, type[CramerVonMises]] = {"midrank": MidRank, "multilinear": Multilinear}
#: For each name, its kernel; or, if the rule for ties matters, one for each rule.
KERNELS: dict[str, type[Kernel] | Mapping[str, type[Kernel]]] = {
    "cvm": _TIES,
    "spearman": Spearman,
    "normal": Normal,
    "savage": Savage,
    "adaptive": Adaptive,
}


def ties_named(ties: str) -> type[CramerVonMises]:
    """Return the Cramér–von Mises kernel that has this rule for ties."""
    return _TIES[check_choice("ties", ties, _TIES)]


def kernel_named(kernel: str, ties: str) -> type[Kernel]:
    """Check the ``kernel`` and ``ties`` options, and return the class that they choose."""
    chosen = KERNELS[check_choice("kernel", kernel, KERNELS)]
    ties = check_choice("ties", ties, _TIES)
    return chosen[ties] if isinstance(chosen, Mapping) else chosen
