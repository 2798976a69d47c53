"""The combinations L_n, M_n, T_n and W_n of Section 4.3, and B_n: one class for each letter.

They serve the tests on data and their theory alike.
"""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, Protocol, TypeAlias

import numpy as np

from .._types import FloatArray, IntArray
from .subsets import Subsets

#: A survival function.
Tail: TypeAlias = Callable[[FloatArray], FloatArray]


class LimitLaws(Protocol):
    """The large-sample laws from which a combination picks its own."""

    def of_whole(self) -> Tail:
        """Return the tail of the statistic of the whole process."""

    def of_sum(self, weights: FloatArray) -> Tail:
        """Return the tail of Σ weights[A] B_A, over as many subsets as there are weights."""

    def of_largest_evidence(self, count: int) -> Tail:
        """Return the tail of the largest evidence among the first ``count`` subsets."""

    def of_evidence_sum(self, count: int) -> Tail:
        """Return the tail of twice the sum of their evidence."""


@dataclass(frozen=True)
class Combination(ABC):
    """A statistic of the subsets of up to ``cap`` margins, or of all that were computed."""

    cap: int | None = None

    letter: ClassVar[str]
    #: A few words for the report.
    meaning: ClassVar[str]
    #: Whether it is made of the subsets' evidence, which puts any statistics on one scale.
    uses_evidence: ClassVar[bool] = False
    #: Whether it needs the statistic of the whole process, and takes no cap.
    uses_whole: ClassVar[bool] = False

    @property
    def name(self) -> str:
        """The name that `parse_statistic` reads."""
        return f"{self.letter}{self.cap or ''}"

    @property
    def has_tail(self) -> bool:
        """Whether its class gives it a large-sample law."""
        return type(self).tail is not Combination.tail

    def count(self, sizes: IntArray) -> int:
        """Return how many of the subsets, whose sizes are ``sizes``, it uses: they come first."""
        return len(sizes) if self.cap is None else int(sizes.searchsorted(self.cap, "right"))

    def bound(self, subsets: Subsets) -> Combination:
        """Return the combination of exactly these subsets, if it treats those of one size apart."""
        return self

    @abstractmethod
    def value(
        self, statistics: FloatArray, evidence: FloatArray, sizes: IntArray, whole: FloatArray
    ) -> FloatArray:
        """Combine the subsets that it uses, along the last axis. It must increase with each.

        ``evidence`` is each subset's −log p, and ``whole`` is the statistic of the whole process.
        """

    def tail(self, laws: LimitLaws, sizes: IntArray) -> Tail:
        """Return its large-sample survival function, given the sizes of the subsets that it uses.

        A combination without one gets its p-value by resampling only.
        """
        raise NotImplementedError(f"{self.name} has no large-sample law.")


class Whole(Combination):
    """B, the integral of the squared copula process (Section 4.1)."""

    letter, meaning, uses_whole = "B", "the whole copula at once", True

    def value(
        self, statistics: FloatArray, evidence: FloatArray, sizes: IntArray, whole: FloatArray
    ) -> FloatArray:
        """Return the whole process's statistic as it was computed."""
        return whole

    def tail(self, laws: LimitLaws, sizes: IntArray) -> Tail:
        """Return the tail of the weighted chi-square of equation (4.1)."""
        return laws.of_whole()


class Supremum(Whole):
    """S, the largest absolute value of the copula process (Section 4)."""

    letter, meaning = "S", "the copula's largest gap"


class Linear(Combination):
    """L, the sum of the B_A (Section 4.3.1)."""

    letter, meaning = "L", "sum of the subsets"

    def weight(self, order: int) -> float:
        """Return the weight of B_A for a subset of this size."""
        return 1.0

    def value(
        self, statistics: FloatArray, evidence: FloatArray, sizes: IntArray, whole: FloatArray
    ) -> FloatArray:
        """Add up the weighted statistics."""
        if sizes[0] == sizes[-1]:
            return np.asarray(self.weight(int(sizes[0])) * statistics.sum(axis=-1))
        return np.asarray(np.einsum("...k,k", statistics, self._weights(sizes)))

    def tail(self, laws: LimitLaws, sizes: IntArray) -> Tail:
        """Return the tail of the sum of the subsets' limits (Propositions 5.1 and 5.3)."""
        return laws.of_sum(self._weights(sizes))

    def _weights(self, sizes: IntArray) -> FloatArray:
        """Return the weight of each subset."""
        return np.array([*map(self.weight, range(2, sizes[-1] + 1))])[sizes - 2]


@dataclass(frozen=True)
class Weighted(Linear):
    """W, the sum of the B_A, each over the largest weight of its limit law (Section 4.3.4)."""

    #: The first eigenvalue of an untied column's kernel, which is 1 under the score kernels.
    eigenvalue: float = np.pi**-2

    letter, meaning = "W", "sum, all sizes on one scale"

    def weight(self, order: int) -> float:
        """Return π^(2|A|) under the Cramér–von Mises kernel."""
        return float(self.eigenvalue**-order)


class Maximum(Combination):
    """M, which rejects if any subset does at the level α′ (Section 4.3.2)."""

    letter, meaning, uses_evidence = "M", "the most extreme subset", True

    def value(
        self, statistics: FloatArray, evidence: FloatArray, sizes: IntArray, whole: FloatArray
    ) -> FloatArray:
        """Return the largest evidence, which orders samples as M does at every level at once.

        M_n = max B_A,n / q_|A|(α′) exceeds 1 exactly when this exceeds −log α′.
        """
        return np.asarray(evidence.max(axis=-1))

    def tail(self, laws: LimitLaws, sizes: IntArray) -> Tail:
        """Return the tail of the most extreme of independent subsets (equation 4.5)."""
        return laws.of_largest_evidence(len(sizes))


class Fisher(Combination):
    """T, which is −2 times the sum of the logarithms of the p-values (Section 4.3.3)."""

    letter, meaning, uses_evidence = "T", "all p-values combined", True

    def value(
        self, statistics: FloatArray, evidence: FloatArray, sizes: IntArray, whole: FloatArray
    ) -> FloatArray:
        """Add up twice the evidence."""
        return np.asarray(2 * evidence.sum(axis=-1))

    def tail(self, laws: LimitLaws, sizes: IntArray) -> Tail:
        """Return a chi-square tail."""
        return laws.of_evidence_sum(len(sizes))


class SingleSubset(Combination):
    """A2, A3, ...: B_A for the first ``cap`` variables (Section 4.2)."""

    letter, meaning = "A", "one subset"

    def value(
        self, statistics: FloatArray, evidence: FloatArray, sizes: IntArray, whole: FloatArray
    ) -> FloatArray:
        """Return the first statistic of that size."""
        return np.asarray(statistics[..., np.searchsorted(sizes, sizes[-1])])


def combine(
    combinations: Sequence[Combination],
    subsets: Subsets,
    statistics: FloatArray,
    evidence: FloatArray,
) -> FloatArray:
    """Return each combination's value, along the last axis.

    ``statistics`` has the subsets', and then the whole process's.
    """
    values, sizes = np.empty((*statistics.shape[:-1], len(combinations))), subsets.sizes
    for k, combination in enumerate(combinations):
        used = np.s_[..., : combination.count(sizes)]
        values[..., k] = combination.bound(subsets).value(
            statistics[used], evidence[used], sizes[used], statistics[..., -1]
        )
    return values


Letters: TypeAlias = Mapping[str, type[Combination]]

#: The letters of the tests on data, and of their theory.
COMBINATIONS: dict[str, type[Combination]] = {
    kind.letter: kind for kind in (Whole, Linear, Weighted, Maximum, Fisher)
}


def with_single_subset() -> Letters:
    """Return the letters of the theory and of simulated power."""
    return {**COMBINATIONS, SingleSubset.letter: SingleSubset}


def parse_statistic(name: object, letters: Letters = COMBINATIONS) -> Combination:
    """Read a name such as "T", "L2" or "A3"."""
    match = re.fullmatch("([A-Z])([2-9]|[1-9][0-9]{1,8}|)", name) if isinstance(name, str) else None
    if match and (kind := letters.get(match[1])):
        cap = int(match[2]) if match[2] else None
        if not (kind.uses_whole if cap else kind is SingleSubset):
            return kind(cap)
    plain = ", ".join(repr(letter) for letter in letters if letter != SingleSubset.letter)
    single = " 'A3' is one subset of three variables." if SingleSubset.letter in letters else ""
    raise ValueError(
        f"statistic must be one of {plain}, not {name!r}. A number after a combination caps the "
        f"subset size, as in 'M2' or 'T2'.{single}"
    )
