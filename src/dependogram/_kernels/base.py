"""The base classes of the kernels, which say how a margin's rows enter a statistic."""

from __future__ import annotations

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar, TypeVar

import numpy as np

from .._core.combinations import COMBINATIONS, Letters
from .._core.ranks import Margin
from .._linalg import eigenpairs, mix
from .._parallel.runner import Runner
from .._types import FloatArray, IntArray
from .features import Features
from .invariants import Compressed, EntrySums, Invariants, centres_of, finite_edges
from .nominal import on_pooled_levels
from .terms import QUADRATIC_BUDGETS, Budgets

_Kind = TypeVar("_Kind", bound="Kernel")
# A product of more columns' kernels than this can underflow. The limit holds for every kernel,
# since strengths always come from Cramér–von Mises kernels.
_MAX_FACTORS = 200
# Invariants take some 30 kB each; a loop of tests on like columns reuses them.
_CACHE_SIZE = 256
_known_invariants: dict[Hashable, Invariants] = {}


class Kernel:
    """A margin as one kind of test sees it. Each value of ``kernel=`` has a subclass."""

    #: What the report calls the test.
    title: ClassVar[str]
    #: The statistics that the test knows, and those that it leaves out, with the reason.
    letters: ClassVar[Letters] = COMBINATIONS
    left_out: ClassVar[Mapping[str, str]] = {}
    #: Whether columns may be without an order.
    takes_nominal: ClassVar[bool] = True
    #: Whether the statistic of the whole process costs nothing more, and so is always reported.
    whole_is_free: ClassVar[bool] = False
    #: Whether the statistic weighs `Models` of its components, whose limit law is then tabulated.
    has_models: ClassVar[bool] = False
    #: Whether it has orthonormal features, which must be made so again once they are centred.
    #: Those of a nominal column are its `level_indicators`.
    is_orthonormal: ClassVar[bool] = False

    def __init__(self, margin: Margin) -> None:
        self.margin = margin
        #: The class that the user's options chose. An approximation gives the one it replaces.
        self.kind: type[Kernel] = type(self)

    def __getstate__(self) -> dict[str, Any]:
        """Send a worker no cached property: those are quicker to rebuild than to send."""
        return {name: value for name, value in vars(self).items() if not hasattr(type(self), name)}

    @property
    def n(self) -> int:
        """Number of rows."""
        return self.margin.n

    @property
    def key(self) -> tuple[Any, ...]:
        """A key for caches, which is equal for kernels that have the same entries."""
        return type(self), self.margin.key

    def as_kind(self, kind: type[_Kind]) -> _Kind:
        """Return the kernel of another kind for the same margin, centred as this one is."""
        return kind(self.margin)

    @classmethod
    def check_size(cls, margins: Sequence[Margin], largest: int) -> None:
        """Refuse a test of up to ``largest`` of these margins at once, if it is out of reach."""
        factors = sum(sorted(margin.width for margin in margins)[-largest:])
        if factors > _MAX_FACTORS:
            raise ValueError(
                f"A statistic of {factors} columns at once would underflow; the limit is "
                f"{_MAX_FACTORS}. Use smaller groups, or pairs with a statistic other than 'B'."
            )

    def cautions(self, name: str) -> list[str]:
        """Refuse a margin that this kernel cannot test; return notes on one that it tests badly.

        ``name`` begins a sentence about the margin, as in "Group 'weather'".
        """
        if 1 < self.margin.width >= self.n - 1:
            raise ValueError(
                f"{name} has too many columns for its rows: {self.margin.width} of them fit any "
                f"{self.n} values. Use fewer columns."
            )
        return on_pooled_levels(self.margin, name) if self.is_orthonormal else []


class FeatureKernel(Kernel, ABC):
    """A kernel whose statistic is a function of sums of products of its margins' features.

    It says which of those terms it sums (`budgets`), and how: as Σ Z_γ², or by `Models`.
    """

    budgets: ClassVar[Budgets]

    @property
    @abstractmethod
    def features(self) -> Features:
        """The centred features, in the order of their indices γ."""

    @property
    @abstractmethod
    def peakedness(self) -> float:
        """How much the features rest on a few rows, which slows the approach to the limit law."""

    @abstractmethod
    def adjusted(self, features: Features, remake: Callable[[type[Kernel]], Kernel]) -> Kernel:
        """Return the `Adjusted` kernel of this kind that has these features.

        ``remake`` makes a kernel of another kind that is adjusted in the same way.
        """


class QuadraticKernel(FeatureKernel):
    """A positive semi-definite matrix J, whose statistic is B_A = (1/n) Σ_i Σ_l Π_j D_j(i, l).

    D is J, double-centred. A subclass must give the entries. All else follows from them in
    quadratic time, and is overridden where the kernel's structure has a quicker way.
    """

    budgets = QUADRATIC_BUDGETS
    #: The first eigenvalue of D / n for an untied column, from which W takes its weights.
    untied_eigenvalue: ClassVar[float] = 1.0
    #: Whether the row means and the moments take passes over all the entries.
    needs_entry_sums = True

    @abstractmethod
    def entries(self, left: IntArray, right: IntArray) -> FloatArray:
        """Return J between the rows ``left`` and ``right``, which broadcast."""

    def __getstate__(self) -> dict[str, Any]:
        """Send a worker the row means too, if they took a pass over all the entries."""
        costly = {"row_means"} & vars(self).keys() if self.needs_entry_sums else set()
        return super().__getstate__() | {name: vars(self)[name] for name in costly}

    @cached_property
    def row_means(self) -> FloatArray:
        """K, the row means of J."""
        return EntrySums(self.entries, self.margin).row_means(Runner())

    def diagonal_entries(self) -> FloatArray:
        """Return J(i, i)."""
        return self.entries(np.arange(self.n), np.arange(self.n))

    def diagonal(self) -> FloatArray:
        """Return D(i, i)."""
        return self.diagonal_entries() - 2 * centres_of(self.row_means)

    @property
    def factor(self) -> Features:
        """Features with J(i, l) ≈ Σ f(i) f(l)."""
        return self._summed[1]

    @property
    def exact_rank(self) -> int | None:
        """A bound on the number of `features` if they give D exactly, and otherwise None."""
        return None

    @cached_property
    def features(self) -> Features:
        """The leading eigenfunctions of D, each times the root of its eigenvalue."""
        return self.factor.centred().principal()

    @cached_property
    def invariants(self) -> Invariants:
        """The sums and eigenvalues of D that the nulls need; equal margins share one object."""
        if (invariants := _known_invariants.get(self.key)) is None:
            if len(_known_invariants) >= _CACHE_SIZE:
                _known_invariants.clear()
            invariants = _known_invariants[self.key] = self._new_invariants()
        return invariants

    def _new_invariants(self) -> Invariants:
        diagonal = self.diagonal()
        return Invariants.of(self.row_means, diagonal, self.edges(diagonal), self.compressed())

    @property
    def peakedness(self) -> float:
        """The peakedness of D's diagonal."""
        return self.invariants.peakedness

    def adjusted(self, features: Features, remake: Callable[[type[Kernel]], Kernel]) -> Kernel:
        """Return the kernel Σ f(i) f(l) of other features, which are centred."""
        return _AdjustedQuadratic(self, features.centred(), remake)

    def edges(self, diagonal: FloatArray) -> FloatArray:
        """Return the four `GraphSums` of D that run over two indices."""
        return self._summed[0]

    def compressed(self) -> Compressed:
        """Return a small matrix with J's leading eigenvalues, in the span of 1 and the `factor`."""
        spanning = self.factor.beside(np.ones(self.factor.table.shape[1]), self.factor.table)
        # Any square root of the Gram matrix gives coordinates in an orthonormal basis of the span.
        values, vectors = eigenpairs(spanning.gram())
        coordinates = (vectors * np.sqrt(values)).T
        return Compressed(coordinates[:, 1:] @ coordinates[:, 1:].T, coordinates[:, 0])

    def sum_entries(self, runner: Runner, *, for_null: bool) -> None:
        """Make the passes over the entries now, on the workers, rather than on first use."""
        if not self.needs_entry_sums:
            return
        if "row_means" not in vars(self):
            self.row_means = EntrySums(self.entries, self.margin).row_means(runner)
        if for_null and self.key not in _known_invariants:
            self._summed = self._sum_edges(runner)

    @cached_property
    def _summed(self) -> tuple[FloatArray, Features]:
        """The `edges` and the `factor`, computed on this thread if `sum_entries` has not run."""
        return self._sum_edges(Runner())

    def _sum_edges(self, runner: Runner) -> tuple[FloatArray, Features]:
        """Return the `edges` and the `factor`, which come from one pass over the entries."""
        centres = centres_of(self.row_means)
        return EntrySums(self.entries, self.margin).edges(centres, self.diagonal(), runner)


class FiniteKernel(QuadraticKernel):
    """A kernel of low rank: J(i, l) = Σ f(i) f(l), over the features of its `factor`."""

    needs_entry_sums = False

    @property
    @abstractmethod
    def factor(self) -> Features:
        """The features that define the kernel."""

    @property
    def exact_rank(self) -> int | None:
        """The number of `features`, among which none repeats the others."""
        return len(self.features)

    def entries(self, left: IntArray, right: IntArray) -> FloatArray:
        """Return J between the rows ``left`` and ``right``, as a sum over the features."""
        values = self.factor.values
        return np.asarray(np.einsum("k...,k...->...", values(left), values(right)))

    @cached_property
    def row_means(self) -> FloatArray:
        """K, the row means of J."""
        return mix(self.factor.means[None], self.factor.table).take(self.factor.bins)

    def edges(self, diagonal: FloatArray) -> FloatArray:
        """Return the four `GraphSums` of D that run over two indices."""
        return finite_edges(self.features, self.features.averaged(diagonal))


class Adjusted(Kernel):
    """A kernel whose features have had covariates taken out, so equal values may differ in them."""

    def __init__(
        self, plain: Kernel, features: Features, remake: Callable[[type[Kernel]], Kernel]
    ) -> None:
        super().__init__(plain.margin)
        self.kind, self._features, self._remake = plain.kind, features, remake

    @property
    def key(self) -> tuple[Any, ...]:
        """A key for caches, made of the features themselves."""
        return Adjusted, hashlib.sha256(np.ascontiguousarray(self._features.table).data).digest()

    def as_kind(self, kind: type[Any]) -> Any:
        """Return the same adjusted margin under another kernel."""
        return self if kind is self.kind else self._remake(kind)


class _AdjustedQuadratic(Adjusted, FiniteKernel):
    """D(i, l) = Σ f(i) f(l), over the adjusted features."""

    @property
    def factor(self) -> Features:
        """The adjusted features."""
        return self._features
