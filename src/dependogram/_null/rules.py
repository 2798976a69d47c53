"""The rules that combine subset statistics into one (Sections 4.3 and 5.3 of the paper)."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._subsets import Subsets
from .._types import FloatArray

#: The letters of the statistics that measure the whole process, and combine nothing.
GLOBAL_LETTERS = ("B", "S")


class Rule(NamedTuple):
    """A statistic's letter, and the largest subset it uses (None for every one computed)."""

    letter: str
    cap: int | None = None

    @classmethod
    def parse(cls, name: object, letters: str) -> Rule:
        """Read a name such as "T" or "L2"; the first of ``letters`` is the global statistic."""
        pattern = f"({letters[0]})()|([{letters[1:]}])([2-9]|[1-9][0-9]+|)"
        match = re.fullmatch(pattern, name) if isinstance(name, str) else None
        if match is None:
            raise ValueError(
                f"statistic must be one of {', '.join(map(repr, letters))}, not {name!r}. A number "
                "after a combination caps the subset size, as in 'M2' or 'T2'."
            )
        return cls(match[1] or match[3], int(match[4]) if match[4] else None)

    @property
    def name(self) -> str:
        """The name that `parse` reads."""
        return f"{self.letter}{self.cap or ''}"

    def size(self, subsets: Subsets) -> int:
        """Return how many subsets it uses: they come first."""
        return int(np.searchsorted(subsets.orders, self.cap or subsets.d, side="right"))

    def weights(self, subsets: Subsets) -> FloatArray:
        """Return L's or W's weight for each subset size from 0 to the largest it uses."""
        sizes = np.arange(min(self.cap or subsets.d, subsets.max_order) + 1)
        return np.where(sizes < 2, 0.0, np.pi ** (2.0 * sizes) if self.letter == "W" else 1.0)


def reported_rules(asked: Rule, letters: str, with_global: bool) -> tuple[Rule, ...]:
    """List the statistics that a test reports: the standard ones and the one asked for."""
    plain = [Rule(letter) for letter in letters[not with_global :]]
    pairs = [Rule(letter, 2) for letter in "LMT" if letter in letters]
    return tuple(dict.fromkeys([*plain, *pairs, asked]))


def combine(
    rules: Sequence[Rule], subsets: Subsets, statistics: FloatArray, scores: FloatArray
) -> FloatArray:
    """Return each rule's value, along the last axis.

    ``scores`` are the subsets' −log p. M is given as the largest score: it orders samples as the
    paper's M does at every level at once.
    """
    values = np.empty((*statistics.shape[:-1], len(rules)))
    for k, rule in enumerate(rules):
        size = rule.size(subsets)
        if rule.letter in GLOBAL_LETTERS:
            values[..., k] = statistics[..., -1]
        elif rule.letter == "M":
            values[..., k] = scores[..., :size].max(axis=-1)
        elif rule.letter == "T":
            values[..., k] = 2 * scores[..., :size].sum(axis=-1)
        else:
            weights = rule.weights(subsets)[subsets.orders[:size]]
            values[..., k] = (statistics[..., :size] * weights).sum(axis=-1)
    return values
