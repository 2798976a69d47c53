"""The combinations L_n, M_n, T_n and W_n of Section 4.3, and B_n: one class for each letter.

They serve the tests on data and their theory alike.
"""

from __future__ import annotations

import functools
import math
import numbers
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Protocol, TypeAlias

import numpy as np

from .._input.options import check_number, find_columns
from .._types import FloatArray, IntArray, Statistic
from .subsets import Subsets

#: A survival function.
Tail: TypeAlias = Callable[[FloatArray], FloatArray]

# The largest of a user's weights lies in this range, far from where a sum's moments would overflow
# or be taken for rounding errors.
_WEIGHT_RANGE = (1e-9, 1e30)
_WEIGHTS_EXAMPLE = "{2: 1, 3: 40, (0, 2): 5}"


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


@dataclass(frozen=True)
class WeightedSum(Combination):
    """Σ w_A B_A, with weights by size or by subset. L and W are cases of it; a user's is U."""

    by_size: tuple[tuple[int, float], ...] = ()
    #: These replace the weights of their sizes. A subset's margins are in increasing order.
    by_subset: tuple[tuple[tuple[int, ...], float], ...] = ()
    #: The weight of each of the subsets to which it is `bound`.
    bound_weights: FloatArray | None = field(default=None, compare=False)

    letter, meaning = "U", "sum with the weights given"

    @property
    def name(self) -> str:
        """Its letter, with no cap if the weights say which sizes count."""
        return self.letter if self.by_size or self.by_subset else super().name

    def weight(self, order: int) -> float:
        """Return the weight of B_A for a subset of this size that has no weight of its own."""
        return dict(self.by_size).get(order, 0.0)

    def bound(self, subsets: Subsets) -> Combination:
        """Look up the weight of each of these subsets."""
        return _bound_sum(self, subsets) if self.by_subset else self

    def value(
        self, statistics: FloatArray, evidence: FloatArray, sizes: IntArray, whole: FloatArray
    ) -> FloatArray:
        """Add up the weighted statistics."""
        if not self.by_subset and sizes[0] == sizes[-1]:
            return np.asarray(self.weight(int(sizes[0])) * statistics.sum(axis=-1))
        return np.asarray(np.einsum("...k,k", statistics, self._weights(sizes)))

    def tail(self, laws: LimitLaws, sizes: IntArray) -> Tail:
        """Return the tail of the sum of the subsets' limits (Propositions 5.1 and 5.3)."""
        weights = self._weights(sizes)
        return laws.of_sum(weights) if weights.any() else np.ones_like

    def _weights(self, sizes: IntArray) -> FloatArray:
        """Return the weight of each subset."""
        if self.by_subset:
            assert self.bound_weights is not None, "Weights by subset need `bound` first."
            return self.bound_weights[: len(sizes)]
        return np.array([*map(self.weight, range(2, sizes[-1] + 1))])[sizes - 2]


@functools.lru_cache(maxsize=8)  # every block of replicates asks again
def _bound_sum(total: WeightedSum, subsets: Subsets) -> WeightedSum:
    """Give a sum the weight of each of these subsets."""
    named = dict(total.by_subset)
    weights = [named.get(tuple(sorted(a)), total.weight(len(a))) for a in subsets.members()]
    return replace(total, bound_weights=np.array(weights))


class Linear(WeightedSum):
    """L, the sum of the B_A (Section 4.3.1)."""

    letter, meaning = "L", "sum of the subsets"

    def weight(self, order: int) -> float:
        """Return 1."""
        return 1.0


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


class SingleSubset(WeightedSum):
    """A2, A3, ...: B_A for the first ``cap`` variables (Section 4.2), as a sum of one term."""

    letter, meaning = "A", "one subset"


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


def parse_statistic(name: object, letters: Letters = COMBINATIONS, advice: str = "") -> Combination:
    """Read a name such as "T", "L2" or "A3". The error for any other ends with ``advice``."""
    match = re.fullmatch("([A-Z])([2-9]|[1-9][0-9]{1,8}|)", name) if isinstance(name, str) else None
    if match and (kind := letters.get(match[1])):
        cap = int(match[2]) if match[2] else None
        if not (kind.uses_whole if cap else kind is SingleSubset):
            return kind(cap)
    plain = ", ".join(repr(letter) for letter in letters if letter != SingleSubset.letter)
    single = " 'A3' is one subset of three variables." if SingleSubset.letter in letters else ""
    weights = f" A dict gives weights, as in {_WEIGHTS_EXAMPLE}." if "L" in letters else ""
    raise ValueError(
        f"statistic must be one of {plain}, not {name!r}. A number after a combination caps the "
        f"subset size, as in 'M2' or 'T2'.{single}{weights}{advice}"
    )


def parse_for_power(statistic: Statistic, d: int, advice: str = "") -> Combination:
    """Read a statistic of ``d`` variables, for the theory or a simulation of its power."""
    if isinstance(statistic, Mapping):
        return parse_weights(statistic, range(d))
    asked = parse_statistic(statistic, {**COMBINATIONS, SingleSubset.letter: SingleSubset}, advice)
    if not isinstance(asked, SingleSubset):
        return asked
    if (size := asked.cap or d) > d:
        raise ValueError(f"{statistic!r} is a subset of {size} variables, but d is only {d}.")
    return replace(asked, by_subset=((tuple(range(size)), 1.0),))


def parse_weights(
    weights: Mapping[Any, float], labels: Sequence[Hashable], columns: Sequence[Hashable] = ()
) -> WeightedSum:
    """Read weights by size or by subset, for the margins that have these ``labels``.

    Positions count the user's ``columns``, if those are not just the margins.
    """

    @functools.lru_cache(maxsize=None, typed=True)
    def margin(reference: Hashable) -> int:
        if columns and tuple(columns) != tuple(labels):
            reference = columns[find_columns([reference], columns, "statistic")[0]]
        return find_columns([reference], labels, "statistic")[0]

    sizes: dict[int, float] = {}
    subsets: dict[tuple[int, ...], float] = {}
    for key, value in weights.items():
        if (weight := check_number(f"The weight of {key!r} in statistic", value)) < 0:
            raise ValueError(f"The weight of {key!r} in statistic must be 0 or more, not {value}.")
        if isinstance(key, numbers.Integral) and 2 <= int(key) <= len(labels):
            sizes[int(key)] = weight
        elif isinstance(key, tuple | frozenset) and len(set(map(margin, key))) == len(key) > 1:
            if (subset := tuple(sorted(map(margin, key)))) in subsets:
                raise ValueError(f"statistic names the subset {key!r} twice. Give it one weight.")
            subsets[subset] = weight
        else:
            raise ValueError(
                f"Each key of statistic must be a size from 2 to {len(labels)}, or a tuple of two "
                f"or more different variables, as in {_WEIGHTS_EXAMPLE}; not {key!r}."
            )
    in_use = [(len(subset), weight) for subset, weight in subsets.items() if weight]
    for size, weight in sizes.items():
        if weight and sum(len(subset) == size for subset in subsets) < math.comb(len(labels), size):
            in_use.append((size, weight))
    if not in_use:
        raise ValueError(f"statistic must give some subset a weight, as in {_WEIGHTS_EXAMPLE}.")
    cap, largest = map(max, zip(*in_use, strict=True))
    if not _WEIGHT_RANGE[0] <= largest <= _WEIGHT_RANGE[1]:
        raise ValueError(
            f"The largest weight in statistic must be from {_WEIGHT_RANGE[0]:g} to "
            f"{_WEIGHT_RANGE[1]:g}, not {largest:g}. Rescale them all: only their ratios matter."
        )
    return WeightedSum(cap, tuple(sorted(sizes.items())), tuple(sorted(subsets.items())))
