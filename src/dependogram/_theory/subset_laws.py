"""The limit law of one subset's statistic, under each kernel that has a theory."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar

import numpy as np

from .._core.scores import SCORE_FUNCTIONS
from .._laws.subset_law import listed_subset_spectrum, subset_spectrum
from .._laws.terms import Terms
from ..families import Family

# A score's mean is found to this share of the drift's size; below it, the two are orthogonal.
_ORTHOGONAL_SHARE = 1e-8


@dataclass(frozen=True)
class SubsetLaws(ABC):
    """What the theory needs of a kernel."""

    name: str

    #: The kernel's largest eigenvalue, whose power |A| is the largest weight in the law of B_A.
    eigenvalue: ClassVar[float]
    #: Whether the kernel has a statistic of the whole process.
    has_whole: ClassVar[bool]
    #: How a subset can have no local power.
    why_no_power: ClassVar[str]

    @abstractmethod
    def terms(self, family: Family | None, subset: tuple[int, ...], d: int) -> Terms:
        """Return the terms of B_A over its largest weight, with the non-centralities at δ = 1."""

    @abstractmethod
    def listed_terms(self, order: int) -> Terms | None:
        """Return the unmerged terms under independence, or None if `terms` merges none."""


class CvmLaws(SubsetLaws):
    """Under the Cramér–von Mises kernel, B_A is the infinite sum of Proposition 4.1."""

    eigenvalue, has_whole, why_no_power = np.pi**-2, True, "the drift is 0"

    def terms(self, family: Family | None, subset: tuple[int, ...], d: int) -> Terms:
        """Return the terms of π^(2|A|) B_A."""
        return subset_spectrum(family, subset, d)

    def listed_terms(self, order: int) -> Terms:
        """Return the first few thousand terms, and one with the mean and variance of the rest."""
        return listed_subset_spectrum(order)


class ScoreLaws(SubsetLaws):
    """Under a score kernel B_A = n r_A², and √n r_A tends to a normal with a variance of 1."""

    eigenvalue, has_whole = 1.0, False
    why_no_power = "the drift is 0, or orthogonal to the kernel's scores,"

    def terms(self, family: Family | None, subset: tuple[int, ...], d: int) -> Terms:
        """Return one chi-square term, with one degree of freedom."""
        mean = 0.0 if family is None else _score_mean(self.name, family, subset, d)
        return squared_normal(mean**2)

    def listed_terms(self, order: int) -> None:
        """Return None: the one term is exact."""


SUBSET_LAWS: dict[str, SubsetLaws] = {
    "cvm": CvmLaws("cvm"),
    **{name: ScoreLaws(name) for name in SCORE_FUNCTIONS},
}


def squared_normal(noncentrality: float) -> Terms:
    """Return the terms of the square of a normal variable with a variance of 1."""
    return Terms(np.ones(1), np.ones(1), np.array([noncentrality]))


@lru_cache(maxsize=256)
def _score_mean(kernel: str, family: Family, subset: tuple[int, ...], d: int) -> float:
    """Return the mean of √n r_A at δ = 1: the integral of ċ times the scores a(u_j), j in A.

    The scores have mean 0, so of ċ only the slope of μ_A counts.
    """
    drift = family._drift_surface(subset, d)
    mean = drift.slope_coefficient(SCORE_FUNCTIONS[kernel].value)
    size = np.pi ** len(subset) * math.sqrt(drift.squared_norm())  # the least norm of that slope
    return mean if abs(mean) > _ORTHOGONAL_SHARE * size else 0.0
