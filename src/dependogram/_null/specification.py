"""Which statistics a test computes, of which subsets, and which it reports."""

from __future__ import annotations

import dataclasses
from collections.abc import Hashable, Mapping, Sequence, Set
from dataclasses import dataclass
from typing import Any

from .._algorithms.calculator import WantedStatistics
from .._core.combinations import (
    Combination,
    Fisher,
    Linear,
    Maximum,
    Weighted,
    WeightedSum,
    parse_statistic,
    parse_weights,
)
from .._core.subsets import Subsets, holding_last
from .._designs.base import Design, NullName
from .._designs.direct import Direct
from .._input.options import check_integer
from .._kernels.base import QuadraticKernel
from .._types import Statistic


@dataclass(frozen=True)
class Specification(WantedStatistics):
    """The wanted statistics, the combinations to report, and the one that gives the verdict."""

    asked: Combination
    combinations: tuple[Combination, ...]
    #: Whether the last margin is a target: it is in every subset, and the null moves it alone.
    has_target: bool = False

    @classmethod
    def requested(
        cls,
        design: Design[Any],
        statistic: Statistic,
        max_order: int | None,
        labels: Sequence[Hashable] = (),
        columns: Sequence[Hashable] = (),
        *,
        has_target: bool = False,
    ) -> Specification:
        """Check the user's ``statistic`` and ``max_order``; report the standard letters as well.

        ``labels`` and ``columns`` are those of `parse_weights`. By default margins go by position.
        """
        asked, letters = _parse(design, statistic, labels, columns, has_target), design.kind.letters
        subsets = _subsets(design, asked, max_order, has_target=has_target)
        has_whole = (subsets.max_order == subsets.d or design.kind.whole_is_free) and not has_target
        standard = [kind() for kind in letters.values() if has_whole or not kind.uses_whole]
        standard += [kind(2) for kind in (Linear, Maximum, Fisher) if kind.letter in letters]
        reported = (_for_kernel(c, design) for c in standard if c.letter not in left_out(design))
        test = cls._checked(design, subsets, asked, tuple(dict.fromkeys([*reported, asked])))
        return dataclasses.replace(test, has_target=has_target)

    @classmethod
    def for_one(cls, design: Design[Any], statistic: Statistic) -> Specification:
        """Specify only what one statistic needs, as a simulation of its power does."""
        asked = _parse(design, statistic)
        subsets = _subsets(design, asked, 2 if asked.uses_whole else asked.cap)
        return cls._checked(design, subsets, asked, (asked,))

    @property
    def nulls(self) -> Set[NullName]:
        """The nulls that hold. The hybrid ones take the margins to be permuted separately."""
        return self.design.nulls - {"hybrid", "pair_law"} if self.has_target else self.design.nulls

    def fewer_subsets(self) -> list[str]:
        """Name the options that would leave fewer subsets, and still give the statistic."""
        has_lags_to_spare = self.design.windows[:, 1].max() > 1  # a serial test needs lag 1
        cures = ["a smaller max_lag"] if has_lags_to_spare else []
        if self.subsets.max_order > (self.asked.cap or 2):
            cures.append("a smaller max_order")
        return cures

    @classmethod
    def _checked(
        cls,
        design: Design[Any],
        subsets: Subsets,
        asked: Combination,
        every: tuple[Combination, ...],
    ) -> Specification:
        with_whole = any(combination.uses_whole for combination in every)
        design.kind.check_size(
            [kernel.margin for kernel in design.kernels],
            subsets.d if with_whole else subsets.max_order,
        )
        return cls(design, subsets, with_whole, asked, every)


def left_out(design: Design[Any], *, has_target: bool = False) -> Mapping[str, str]:
    """Return the letters that have no meaning with this design and kernel, with the reason."""
    for_target = {"B": "it takes the features to be independent of each other too"}
    return {**design.left_out, **(for_target if has_target else {}), **design.kind.left_out}


def check_available(asked: Combination, reasons: Mapping[str, str]) -> None:
    """Refuse a statistic whose letter is left out for one of these reasons."""
    is_weights = type(asked) is WeightedSum  # they have a meaning wherever L has
    if why := reasons.get(Linear.letter if is_weights else asked.letter):
        name = "A weighted sum" if is_weights else asked.name
        raise ValueError(f"{name} is not available here: {why}. Use 'T' or 'M'.")


def _parse(
    design: Design[Any],
    statistic: Statistic,
    labels: Sequence[Hashable] = (),
    columns: Sequence[Hashable] = (),
    has_target: bool = False,
) -> Combination:
    asked: Combination
    if isinstance(statistic, Mapping) and Linear.letter in design.kind.letters:
        asked = _weights(design, statistic, labels or range(len(design.windows)), columns)
    else:
        asked = parse_statistic(statistic, design.kind.letters)
    check_available(asked, left_out(design, has_target=has_target))
    return _for_kernel(asked, design)


def _weights(
    design: Design[Any],
    statistic: Mapping[Any, float],
    labels: Sequence[Hashable],
    columns: Sequence[Hashable],
) -> WeightedSum:
    """Read weights, and check that the design tests each subset that they name."""
    if "rotation" in design.nulls:  # rotations tell subsets apart by their size alone
        if any(isinstance(key, tuple | frozenset) for key in statistic):
            raise ValueError("Between series, weights go by size only, as in {2: 1, 3: 40}.")
        labels = labels[: design.n_variables]
    asked = parse_weights(statistic, labels, columns)
    if named := {subset for subset, weight in asked.by_subset if weight}:
        tested = design.subsets(max(map(len, named))).members()
        for subset in sorted(named.difference(tuple(sorted(members)) for members in tested)):
            raise ValueError(
                f"statistic gives a weight to {tuple(labels[j] for j in subset)}, which this test "
                "does not cover. Name subsets that are among the result's subsets."
            )
    return asked


def _for_kernel(combination: Combination, design: Design[Any]) -> Combination:
    """Give W the weights that put the kernel's subsets on one scale."""
    if isinstance(combination, Weighted) and issubclass(design.kind, QuadraticKernel):
        return dataclasses.replace(combination, eigenvalue=design.kind.untied_eigenvalue)
    return combination


def _subsets(
    design: Design[Any], asked: Combination, max_order: int | None, *, has_target: bool = False
) -> Subsets:
    d = design.n_variables
    if isinstance(design, Direct):
        max_order = check_integer("max_order", 2 if max_order is None else max_order, 2)
        if min(max(max_order, asked.cap or 2), d) > 2:
            raise ValueError("direct=True tests pairs only, so max_order and statistic stop at 2.")
    if max_order is None:
        max_order = d if not has_target and design.affords_every_subset else asked.cap or 2
    max_order = check_integer("max_order", max_order, 2)
    if min(asked.cap or 2, d) > max_order:
        is_weights = type(asked) is WeightedSum
        name = "A weight in statistic" if is_weights else f"statistic={asked.name!r}"
        cure = "drop that weight" if is_weights else f"ask for {asked.letter!r}"
        raise ValueError(
            f"{name} needs subsets of up to {asked.cap}, but max_order={max_order}. "
            f"Raise max_order, or {cure}."
        )
    if not has_target:
        return design.subsets(min(max_order, d))
    if isinstance(asked, WeightedSum) and any(d - 1 not in subset for subset, _ in asked.by_subset):
        raise ValueError(
            "statistic weighs a subset without the target. Only those with it are tested."
        )
    return holding_last(d, min(max_order, d))
