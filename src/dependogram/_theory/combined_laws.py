"""The tests of Section 4.3 in the limit: the laws of L, W, M and T, and their critical values.

The limits of the B_A are independent (Corollary 2.2), so each law follows from Proposition 4.1.
B, a single B_A and the optimal test are described in the same way. `check_statistic` turns a user's
name for a test into its `Limit`, for every function of the theory.
"""

from __future__ import annotations

import itertools
import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .._core import combinations
from .._core.scores import SCORE_FUNCTIONS
from .._core.subsets import subset_level
from .._input.options import (
    check_choice,
    check_finite,
    check_integer,
    check_number,
    check_probability,
)
from .._types import FloatArray, KernelName, Statistic
from ..families import Family
from ..families._registry import resolve_family
from .limit_laws import (
    THEORY_KERNELS,
    diagonalise,
    global_spectrum,
    law_at,
    listed_spectrum,
    squared_normal,
    subset_spectrum,
)
from .terms import Terms, largest_trusted_tilt
from .weighted_chi_square import WeightedChiSquare

# The sizes up to which the accuracy of the laws has been checked.
_MAX_ORDER, _MAX_DIMENSION = 10, 100
# T's power needs a lattice as long as its number of subsets; this admits the pairs of d = 100.
_MAX_FISHER_SUBSETS = 5000
# Below this level, rounding in T's convolutions would pass 0.1% of the power. One limit serves all.
_SMALLEST_ALPHA = 1e-10
# Far beyond the δ at which every test has power 1, and far below an overflow of δ².
_LARGEST_DELTA = 1e12
OPTIMAL, _ADAPTIVE = "optimal", "adaptive"


class _AlikeSubsets(NamedTuple):
    """Subsets of one size whose statistics have the same law and the same weight."""

    order: int
    number: int
    terms: Terms  # of w_A B_A


@dataclass(frozen=True)
class Limit(ABC):
    """The large-sample behaviour of a test on the subsets of up to ``order`` variables of ``d``."""

    d: int
    order: int
    kernel: str  # or OPTIMAL, whose test has none
    #: The w_A. M and T do not depend on them and take W's, which scale each largest weight to 1.
    weights: combinations.WeightedSum

    @property
    def size(self) -> int:
        """The number of subsets that have a weight."""
        return sum(number for _, number, _ in self.representatives(None))

    def representatives(
        self, family: Family | None
    ) -> Iterator[tuple[tuple[int, ...], int, float]]:
        """Yield one subset for each law and weight, with the number of subsets that share them.

        The third item is the factor that turns the kernel's terms into those of w_A B_A.
        """
        for order in range(2, self.order + 1):
            usual, first = self.weights.weight(order), tuple(range(order))
            named = {a: weight for a, weight in self.weights.by_subset if len(a) == order}
            if family is None or family._exchangeable:
                numbers = Counter((first, weight) for weight in named.values())
                numbers[first, usual] += math.comb(self.d, order) - len(named)
            else:
                every = itertools.combinations(range(self.d), order) if usual else named
                numbers = Counter((subset, named.get(subset, usual)) for subset in every)
            for (subset, weight), number in numbers.items():
                if weight and number:  # dividing makes the factor exactly 1 for W
                    yield subset, number, weight / _eigenvalue(self.kernel) ** -order

    def subsets(self, family: Family | None) -> list[_AlikeSubsets]:
        """Group the subsets by weight, and by their law under ``family`` or under independence."""
        if family is not None:
            family._check_subsets(self.size, self.order)
        groups = []
        for subset, number, factor in self.representatives(family):
            terms = subset_spectrum(self.kernel, family, subset, self.d)
            groups.append(_AlikeSubsets(len(subset), number, terms.repeated(1, factor)))
        return groups

    def thresholds(self, alpha: float) -> dict[int, float]:
        """Return q_|A|(α′) for a subset's terms, for each size, with the α′ of equation (4.5)."""
        level = subset_level(alpha, self.size)
        return {order: law_at(terms).isf(level) for order, _, terms in self.subsets(None)}

    def has_power(self, family: Family) -> bool:
        """Tell whether the family changes the limit law at all."""
        return any(alike.terms.noncentrality.any() for alike in self.subsets(family))

    def is_certain(self, family: Family) -> bool:
        """Tell whether the power is 1 at every δ but 0, so that there is no law to shift."""
        return False

    @abstractmethod
    def critical_value(self, alpha: float) -> float:
        """Return the value above which the test rejects."""


class QuadraticLimit(Limit):
    """A test whose statistic has a weighted chi-square law.

    Unless a subclass says otherwise, that statistic is Σ w_A B_A: L, W (Sections 4.3.1 and 4.3.4),
    one B_A, or the user's sum.
    """

    def terms(self, family: Family | None) -> Terms:
        """Return the statistic's terms under ``family``, or under independence."""
        return _summed_terms(self, family)

    def critical_value(self, alpha: float) -> float:
        """Return the upper quantile under independence."""
        return float(law_at(self.terms(None)).isf(alpha))


class WholeLimit(QuadraticLimit):
    """B, the squared norm of the whole copula process (Section 4.1, equation (4.1))."""

    def terms(self, family: Family | None) -> Terms:
        """Return the terms of B, which for two variables are those of their one subset."""
        return super().terms(family) if self.d == 2 else global_spectrum(family, self.d)

    def has_power(self, family: Family) -> bool:
        """Tell whether Ċ is anything but 0."""
        return bool(self.terms(family).noncentrality.any())


class MaximumLimit(Limit):
    """M, which rejects if any subset does at the level α′ (Section 4.3.2)."""

    def critical_value(self, alpha: float) -> float:
        """Return 1: each subset's statistic is divided by its own critical value."""
        return 1.0


class FisherLimit(Limit):
    """T, which is -2 times the sum of the logarithms of the p-values (Section 4.3.3)."""

    def critical_value(self, alpha: float) -> float:
        """Return the upper quantile of a chi-square with two degrees of freedom a subset."""
        return float(special.chdtri(2 * self.size, alpha))


class OptimalLimit(QuadraticLimit):
    """The best two-sided test for one who knows the family: the square of Rao's score statistic.

    Its limit is a chi-square with one degree of freedom and the non-centrality δ² ∫ ċ², whatever
    the kernel. The slopes of the drifts are orthogonal and add up to ċ, so that information is a
    sum over the subsets.
    """

    @property
    def size(self) -> int:
        """The number of statistics to combine."""
        return 1

    def subsets(self, family: Family | None) -> list[_AlikeSubsets]:
        """Return the full set, with the information of all its subsets."""
        information = 0.0 if family is None else _information(self, family)
        return [_AlikeSubsets(self.d, 1, squared_normal(information))]

    def is_certain(self, family: Family) -> bool:
        """Tell whether the information is infinite."""
        return _information(self, family) == math.inf


@lru_cache(maxsize=64)
def _summed_terms(limit: QuadraticLimit, family: Family | None) -> Terms:
    """Return the terms of the weighted sum of the subsets' statistics, which are independent."""
    summands = (terms.repeated(number, 1.0) for _, number, terms in limit.subsets(family))
    return Terms.sum(summands).compressed()


@lru_cache(maxsize=64)
def _trusted_tilt(limit: QuadraticLimit) -> float:
    """Return the `largest_trusted_tilt` of a null law under the Cramér–von Mises kernel."""
    if isinstance(limit, WholeLimit) and limit.d > 2:
        return largest_trusted_tilt(limit.terms(None), [diagonalise(limit.d).null])
    listed = [
        listed_spectrum(len(subset)).repeated(number, factor)
        for subset, number, factor in limit.representatives(None)
    ]
    return largest_trusted_tilt(limit.terms(None), listed)


@lru_cache(maxsize=64)
def _information(limit: OptimalLimit, family: Family) -> float:
    """Return the Fisher information ∫ ċ², as the sum of its subsets' shares."""
    total = 0.0
    for subset, number, _ in limit.representatives(family):
        total += number * family._drift_information(subset, limit.d)
        if total == math.inf:
            break
    return total


#: The theory of each letter, by its exact class: a subclass does not inherit its parent's numbers.
LIMITS: dict[type[combinations.Combination], type[Limit]] = {
    combinations.Whole: WholeLimit,
    combinations.Linear: QuadraticLimit,
    combinations.Weighted: QuadraticLimit,
    combinations.Maximum: MaximumLimit,
    combinations.Fisher: FisherLimit,
    combinations.SingleSubset: QuadraticLimit,
    combinations.WeightedSum: QuadraticLimit,
}


def critical_value(
    statistic: Statistic, d: int, alpha: float = 0.05, *, kernel: KernelName = "cvm"
) -> float:
    """Return the large-sample critical value of a statistic (Section 4.3, Tables 1 and 2).

    The values that Genest, Quessy and Rémillard (2007) print in those tables were simulated, and
    are up to 9% from these limits.

    Parameters
    ----------
    statistic, d, kernel
        As in `local_power`.
    alpha : float, default 0.05
        Level of the test.

    Returns
    -------
    float
        The value that the limit exceeds with probability ``alpha`` under independence. For M it
        is 1, since each subset's statistic is divided by its own critical value.

    Examples
    --------
    >>> round(dg.critical_value("L", 3), 6)
    0.140036
    >>> round(dg.critical_value("L", 3, kernel="spearman"), 4)  # chi-square, 4 subsets
    9.4877
    """
    return check_statistic(statistic, d, kernel).critical_value(check_probability("alpha", alpha))


def limit_law(
    statistic: Statistic,
    d: int,
    family: str | Family | None = None,
    delta: float = 0.0,
    *,
    kernel: KernelName = "cvm",
) -> WeightedChiSquare:
    """Return the limit law of a statistic, by equation (4.1) or Proposition 4.1.

    Parameters
    ----------
    statistic, d, kernel
        As in `local_power`, except that M and T have no such law.
    family : str or Family, optional
        The alternative; independence by default.
    delta : float, default 0
        Its strength: the copula's parameter is theta = delta / sqrt(n).

    Returns
    -------
    WeightedChiSquare
        The law. With a score kernel, and for ``"optimal"``, it is one non-central chi-square.

    Notes
    -----
    The numbering is that of Genest, Quessy and Rémillard (2007). With ``kernel="cvm"`` the law is
    an infinite sum, whose small terms are merged here, not dropped. Far in the lower tail only
    its absolute accuracy holds: ``cdf``, ``logcdf``, ``logpdf`` and ``ppf`` issue an
    `AccuracyWarning` where the relative error passes 1%.

    Examples
    --------
    >>> law = dg.limit_law("A2", 2)
    >>> print(f"{law.mean() * 36:.6f} {law.sf(2.0):.4e}")
    1.000000 6.9974e-44
    >>> round(dg.limit_law("A2", 2, "gaussian", delta=2).sf(law.isf(0.05)), 4)
    0.4307
    """
    limit = check_statistic(statistic, d, kernel)
    if not isinstance(limit, QuadraticLimit):
        raise ValueError(
            f"The limit of {statistic!r} is not a weighted chi-square; those of B, L, W, Ak "
            "and weights are. Use critical_value and local_power for M and T."
        )
    delta = check_number("delta", delta)
    if abs(delta) > _LARGEST_DELTA:
        raise ValueError(f"delta must be at most {_LARGEST_DELTA:g} in size, not {delta}.")
    if family is not None:
        family = resolve_family(family)
        check_deltas(delta, family, limit.d)
    elif delta:
        raise ValueError("A delta other than 0 needs a family, such as family='gaussian'.")
    if family is not None and limit.is_certain(family):
        if delta:
            raise ValueError(
                f"{certainty_message(family)} So its statistic has no limit law at delta = "
                f"{delta:g}, and its local power is 1."
            )
        family = None
    law = law_at(limit.terms(family), delta)
    if limit.kernel == "cvm":  # the other laws are exact
        law._trust_up_to(_trusted_tilt(limit))
    return law


def check_statistic(statistic: Statistic, d: int, kernel: KernelName = "cvm") -> Limit:
    """Return the limit of the test that weights, or a name such as "T" or "A3", stand for."""
    d = check_integer("d", d, 2, _MAX_DIMENSION)
    if isinstance(statistic, str) and statistic == OPTIMAL:
        check_choice("kernel", kernel, (*THEORY_KERNELS, _ADAPTIVE))
        return OptimalLimit(d, d, OPTIMAL, combinations.Linear())
    kernel, advice = _check_kernel(kernel), f" {OPTIMAL!r} is the best test for a known family."
    combination = combinations.parse_for_power(statistic, d, advice)
    if type(combination) not in LIMITS:
        raise ValueError(
            f"The statistic {statistic!r} has no large-sample theory. Use simulate_power for its "
            "power, and a permutation test for its p-value."
        )
    if combination.uses_whole and kernel in SCORE_FUNCTIONS:
        raise ValueError(f"{_no_whole_message(kernel)} Use 'L' or 'T', or kernel='cvm'.")
    weights: combinations.WeightedSum = combinations.Weighted(eigenvalue=_eigenvalue(kernel))
    if combination.uses_whole:
        weights = combinations.Linear()
    elif isinstance(combination, combinations.WeightedSum) and combination.letter != "W":
        weights = combination
    limit = LIMITS[type(combination)](d, min(combination.cap or d, d), kernel, weights)
    if limit.order > _MAX_ORDER:
        raise ValueError(
            f"{statistic!r} with d = {d} has subsets of {limit.order} variables, and the limit is "
            f"{_MAX_ORDER}. Use a statistic of smaller subsets, such as 'L2' or 'T2'."
        )
    if isinstance(limit, FisherLimit) and limit.size > _MAX_FISHER_SUBSETS:
        raise ValueError(
            f"{statistic!r} with d = {d} combines {limit.size} subsets, and the limit for T is "
            f"{_MAX_FISHER_SUBSETS}. Use 'T2', or 'W{limit.order}', which is close to T."
        )
    return limit


def statistics_for_kernel(
    defaults: tuple[str, ...], kernel: KernelName
) -> tuple[tuple[str, ...], list[str]]:
    """Return the default statistics that a kernel has, and why B is left out if it is."""
    if _check_kernel(kernel) in SCORE_FUNCTIONS:
        return tuple(name for name in defaults if name != "B"), [_no_whole_message(kernel)]
    return defaults, []


def check_level(alpha: float) -> float:
    """Return ``alpha`` as a level at which power can be computed."""
    alpha = check_probability("alpha", alpha)
    if alpha < _SMALLEST_ALPHA:
        raise ValueError(f"alpha must be at least {_SMALLEST_ALPHA:g} for a power, not {alpha}.")
    return alpha


def check_deltas(delta: ArrayLike, family: Family, d: int) -> FloatArray:
    """Return ``delta`` as finite floats, of the signs that the family's theta can have."""
    deltas = check_finite("delta", delta)
    for sign, word in ((-1, "negative"), (1, "positive")):
        if (np.sign(deltas) == sign).any() and not family._has_sign(sign, d):
            raise ValueError(
                f"delta cannot be {word}: it stands for theta * sqrt(n), and the family "
                f"{family.name!r} has no {word} theta."
            )
    return deltas


def check_several(name: str, value: object) -> tuple[Any, ...]:
    """Return one item, or a collection of them, as a tuple that is not empty."""
    if isinstance(value, str | Mapping) or not isinstance(value, Iterable):
        return (value,)
    if not (items := tuple(value)):
        raise ValueError(f"{name} must not be empty.")
    return items


def label_of(statistic: Statistic) -> str:
    """Return a statistic's name in a table or a legend."""
    if not isinstance(statistic, Mapping):
        return statistic
    return "{" + ", ".join(f"{key}: {weight:g}" for key, weight in statistic.items()) + "}"


def no_power_message(statistic: Statistic, family: Family, d: int, kernel: KernelName) -> str:
    """Say that a statistic has no local power against a family, and why."""
    has_scores = check_statistic(statistic, d, kernel).kernel in SCORE_FUNCTIONS
    why = "0, or orthogonal to the kernel's scores," if has_scores else "0"
    return (
        f"{statistic!r} has no local power against the family {family.name!r} with d = {d}: "
        f"the drift is {why} in every subset that it uses."
    )


def certainty_message(family: Family) -> str:
    """Say what infinite information means."""
    return (
        f"The family {family.name!a} has infinite information at independence: the optimal test "
        "detects a theta smaller than any delta / sqrt(n)."
    )


def _eigenvalue(kernel: str) -> float:
    """Return the largest eigenvalue, whose power |A| is the largest weight in the law of B_A."""
    return np.pi**-2 if kernel == "cvm" else 1.0


def _check_kernel(kernel: KernelName) -> str:
    """Return a kernel's name, or say why it has no limit laws."""
    if isinstance(kernel, str) and kernel == _ADAPTIVE:
        raise ValueError(
            f"kernel={_ADAPTIVE!r} has no local-power theory, as its statistic is not a weighted "
            f"chi-square in the limit. Use simulate_power(..., kernel={_ADAPTIVE!r})."
        )
    return check_choice("kernel", kernel, THEORY_KERNELS)


def _no_whole_message(kernel: str) -> str:
    """Say why a score kernel has no statistic B."""
    return (
        f"'B' has no meaning with kernel={kernel!r}: it measures the whole copula "
        "process, and a score kernel has only a correlation for each subset."
    )
