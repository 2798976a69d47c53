"""Type aliases and numerical limits shared by the whole package."""

from __future__ import annotations

from collections.abc import Mapping
from concurrent.futures import Executor
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

FloatArray: TypeAlias = NDArray[np.float64]
IntArray: TypeAlias = NDArray[np.signedinteger[Any]]
BoolArray: TypeAlias = NDArray[np.bool_]
Seed: TypeAlias = int | np.integer[Any] | np.random.SeedSequence | np.random.Generator | None
Workers: TypeAlias = int | Executor

# The choices of each option, for editors to offer. A `str` held in a variable type-checks too.
KernelName: TypeAlias = Literal["cvm", "spearman", "normal", "savage", "adaptive"] | str
TiesName: TypeAlias = Literal["midrank", "multilinear"] | str
MethodName: TypeAlias = Literal["auto", "permutation", "asymptotic", "hybrid"] | str
NanPolicy: TypeAlias = Literal["raise", "omit", "pairwise"] | str
StatisticName: TypeAlias = Literal["B", "L", "W", "M", "T", "L2", "W2", "M2", "T2"] | str
#: A name, or weights by size or by subset.
Statistic: TypeAlias = StatisticName | Mapping[Any, float]

#: P-values are never reported as zero; below this, read their logarithms.
SMALLEST_PVALUE = float(np.finfo(np.float64).tiny)
