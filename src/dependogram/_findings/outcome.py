"""What a test found: its numbers, the subsets that carry the dependence, and what they join."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from .._core.subsets import Subsets
from .._input.time_index import Step
from .._types import BoolArray, FloatArray, IntArray
from .clusters import Links
from .effects import Effects
from .leads import Leads
from .levels import Levels


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Outcome:
    """The fields of `dependogram.IndependenceResult`, which documents them."""

    statistic: float
    pvalue: float
    statistics: dict[str, float]
    pvalues: dict[str, float]
    subsets: tuple[tuple[Hashable, ...], ...]
    subset_statistics: FloatArray
    subset_pvalues: FloatArray
    subset_log_pvalues: FloatArray
    critical_values: FloatArray
    significant_subsets: tuple[tuple[Hashable, ...], ...]
    statistic_name: str
    method: str
    n: int
    n_dropped: int
    n_resamples: int | None
    max_order: int
    alpha: float
    notes: tuple[str, ...]
    subset_n: IntArray
    adjusted_pvalues: FloatArray
    minimal_subsets: tuple[tuple[Hashable, ...], ...]
    links: tuple[tuple[Hashable, ...], ...]
    clusters: tuple[tuple[Hashable, ...], ...]
    _display: Display


@dataclass(frozen=True, eq=False)
class Display:
    """What the report and the plots need besides the public fields.

    A *variable* is a column, a group, a lag of one series, or one of several series. Each margin is
    a variable; between series it is one at a lag.
    """

    title: str
    noun: Literal["columns", "groups", "lags", "series"]  # what the variables are
    target: int | None  # the variable that is in every subset, if the test has one
    names: tuple[str, ...]  # of the variables: distinct, even if the labels are not
    variables: IntArray  # of each margin
    lags: IntArray | None  # of each margin, between series
    level_names: tuple[tuple[str, ...], ...]  # of each margin that is one nominal column
    meanings: dict[str, str]  # of each statistic, in a few words
    subsets: Subsets
    evidence: FloatArray  # of each subset, as are the next three
    null_means: FloatArray
    testable: BoolArray
    significant: BoolArray
    links: Links
    #: If the verdict comes from an M that looks at small subsets only, the subsets that it finds.
    significant_for_verdict: BoolArray | None
    effects: Effects
    levels: Levels
    leads: Leads | None  # between series that are tested at several lags
    step: Step  # the time from one lag to the next
    #: Marks the subsets' p-values, and in a second row the adjusted ones, that are only bounds.
    is_bound: BoolArray
    at_floor: frozenset[str]  # the statistics whose p-values are as small as the replicates allow
    replicate: str  # what one is called
    is_partly_resampled: bool  # whether some pairs take their limit laws instead
    condition: str  # the covariates, as in "given 'age'"; "" if there are none
    undecided: str  # why no p-value can reach alpha, or ""
    #: Whether a note says that the series change with time, which can hide a link.
    may_hide_links: bool
    #: What ends the report's null hypothesis, such as " given age".
    hypothesis_clause: str = ""
    #: Whether each pair is tested given all the other variables.
    is_direct: bool = False

    def by_evidence(self, positions: IntArray | None = None) -> IntArray:
        """Sort some subsets' positions, or all, by falling evidence.

        The significant ones come first, and the untestable ones last.
        """
        if positions is None:
            positions = np.arange(len(self.evidence))
        evidence = np.where(self.testable[positions], self.evidence[positions], -np.inf)
        return positions[np.lexsort((-evidence, ~self.significant[positions]))]

    def margins(self, position: int) -> IntArray:
        """Return a subset's margins."""
        for of_size in self.subsets.by_size:
            if position < len(of_size):
                return np.asarray(of_size[position])
            position -= len(of_size)
        raise IndexError(position)

    def features(self, position: int) -> IntArray:
        """Return a subset's margins, less any target."""
        margins = self.margins(position)
        return margins if self.target is None else margins[margins != self.target]

    def label(self, position: int) -> str:
        """Name a subset, as "a, b"."""
        return ", ".join(map(self.name_of, self.margins(position)))

    def name_of(self, margin: int) -> str:
        """Name a margin: its variable, and its lag if the test has lags."""
        if self.noun == "lags":
            return _at_lag("x", margin)
        name = self.names[self.variables[margin]]
        return name if self.lags is None or not self.max_lag else _at_lag(name, self.lags[margin])

    def variables_of(self, position: int) -> tuple[int, ...]:
        """Return a subset's variables."""
        return tuple(self.variables[self.margins(position)].tolist())

    @property
    def max_lag(self) -> int:
        """The largest lag between series; 0 in any other test."""
        return 0 if self.lags is None else int(self.lags.max())

    @property
    def n_pairs(self) -> int:
        """The number of pairs, which are the first subsets."""
        return self.subsets.n_pairs

    def ranked_links(self) -> tuple[IntArray, bool]:
        """Return the positions of the links, and whether they are by strength or by evidence.

        Series that are dependent at several lags appear once, at the lag with the most evidence.
        """
        links = self.by_evidence(np.flatnonzero(self.links.confirmed))
        if self.max_lag:
            best = {self.variables_of(k): k for k in reversed(links.tolist())}
            links = links[np.isin(links, list(best.values()))]
        # A kernel that weighs many shapes finds fine patterns, which have little strength.
        wants_evidence = self.target is not None or self.effects.design.kind.has_models
        if wants_evidence or not self.effects.has_quick_strengths(links):
            return links, False
        return links[np.argsort(-self.effects.strengths(links), kind="stable")], True

    def significant_lags(self, position: int) -> IntArray:
        """Return the lags at which the two series of a pair are significant; none for any other."""
        lags = np.arange(-self.max_lag, self.max_lag + 1)
        if not self.max_lag or position >= self.n_pairs:
            return lags[:0]
        return lags[self.significant[self.at_lags(position, lags)]]

    def at_lags(self, position: int, lags: IntArray) -> IntArray:
        """Return the positions of a pair's two series at some lags."""
        return position - position % (2 * self.max_lag + 1) + self.max_lag + lags

    def with_other_lags(self, link: int) -> IntArray:
        """Return a link, and the other lags of its two series that say something more.

        They are those that the series' memory does not explain, and the strongest significant one
        with a correlation of the other sign.
        """
        if self.leads is None or len(lags := self.significant_lags(link)) < 2:
            return np.array([link])
        positions = self.by_evidence(self.at_lags(link, lags))
        is_shown = np.isin(positions, self.at_lags(link, self.leads.peaks(link).lags))
        correlations = self.effects.correlations(positions)
        is_shown[np.argmax(correlations * correlations[0] < 0)] = True
        return positions[is_shown]

    def is_by_level(self, position: int) -> bool:
        """Say whether a subset is a link that is described by a nominal column's levels."""
        if position >= self.n_pairs or not self.levels.apply_to[position]:
            return False
        return any(self.level_names[j] for j in self.margins(position).tolist())

    def pairs_by_lag(self, count: int) -> IntArray:
        """Return positions: a column for each lag, and a row for each pair of series, in order.

        Only the ``count`` pairs with the most evidence get a row.
        """
        positions = np.arange(self.n_pairs).reshape(-1, 2 * self.max_lag + 1)
        best = np.argsort(-self.evidence[positions].max(axis=1), kind="stable")[:count]
        return positions[np.sort(best)]


def _at_lag(name: str, lag: int) -> str:
    """Write a series at a lag, as "x[t+2]"."""
    return f"{name}[t{lag:+d}]" if lag else f"{name}[t]"
