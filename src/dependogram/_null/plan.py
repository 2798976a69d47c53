"""A test's plan: its margins, subsets and rules, and the null distributions that go with them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._algorithms.calculator import Calculator, check_width
from .._algorithms.designs import Design, Lags
from .._algorithms.kolmogorov import Kolmogorov
from .._algorithms.profile import Profile, profiles_of
from .._parallel import Runner
from .._subsets import ALL_SUBSETS_UP_TO, Subsets
from .._types import FloatArray
from .._warnings import AsymptoticWarning, warn
from . import trust
from .asymptotic import AsymptoticNull, asymptotic_null, rules_left_out
from .moments import subset_moments
from .permutation import Combiner, PermutationNull, can_reach, draw_null, pilot_moments
from .rules import Rule, reported_rules
from .scores import Scores

METHODS = ("auto", "permutation", "asymptotic")
#: The statistics of each kind of test, the global one first.
CRAMER_VON_MISES, KOLMOGOROV_SMIRNOV = "BLWMT", "SMT"


@dataclass(frozen=True)
class Plan:
    """What is computed, for any arrangement of the rows."""

    design: Design
    subsets: Subsets
    asked: Rule
    rules: tuple[Rule, ...]  # the statistics that are reported

    def __post_init__(self) -> None:
        if self.is_kolmogorov:
            Kolmogorov(self.design, self.subsets, True).check_size()
        else:
            check_width(self.design, self.subsets, self.with_global)

    @classmethod
    def requested(
        cls, design: Design, statistic: str, max_order: int | None, letters: str = CRAMER_VON_MISES
    ) -> Plan:
        """Check the user's ``statistic`` and ``max_order``."""
        asked = Rule.parse(statistic, letters)
        subsets = _subsets(design, asked, max_order)
        # S comes free with the grid.
        with_global = subsets.is_complete or letters == KOLMOGOROV_SMIRNOV
        return cls(design, subsets, asked, reported_rules(asked, letters, with_global))

    @classmethod
    def for_one(cls, design: Design, statistic: str) -> Plan:
        """Plan only what one Cramér–von Mises statistic needs."""
        asked = Rule.parse(statistic, CRAMER_VON_MISES)
        max_order = 2 if asked.letter == "B" else asked.cap
        return cls(design, _subsets(design, asked, max_order), asked, (asked,))

    @property
    def with_global(self) -> bool:
        """Whether B is computed."""
        return Rule("B") in self.rules

    @property
    def is_kolmogorov(self) -> bool:
        """Whether the statistics are suprema, and not integrals."""
        return Rule("S") in self.rules

    @cached_property
    def profiles(self) -> tuple[Profile, ...]:
        """The margins' permutation invariants."""
        return profiles_of(self.design.margins)

    def calculator(self, n_arrangements: int) -> Calculator:
        """Return the fastest way to compute about that many arrangements."""
        if self.is_kolmogorov:
            return Calculator(Kolmogorov(self.design, self.subsets, True))
        return Calculator.fastest(self.design, self.subsets, self.with_global, n_arrangements)

    def choose_method(self, method: str, n_resamples: int, alpha: float) -> tuple[str, str]:
        """Resolve ``method``; also return a note for the report, which may be empty."""
        n, subsets = self.design.n, self.subsets
        cheap = trust.permutation_is_cheap(n, subsets, n_resamples)
        if method == "permutation" or (
            method == "auto" and cheap and can_reach(alpha, n_resamples)
        ):
            return "permutation", ""
        if why := rules_left_out(self.rules, subsets).get(self.asked):
            if method == "asymptotic":
                raise ValueError(
                    f"{self.asked.name} has no large-sample p-value here: {why}. "
                    "Use method='permutation', or another statistic."
                )
            return "permutation", ""
        needed, reason = trust.rows_needed(self.profiles, subsets, self.with_global, alpha)
        if n >= needed:
            return "asymptotic", ""
        doubt = f"Large-sample p-values need about {needed:,} rows here, not {n:,}: {reason}."
        if method == "auto":
            return "permutation", doubt
        warn(f"{doubt} Use method='permutation' or 'auto'.", AsymptoticWarning)
        return "asymptotic", f"Do not rely on these p-values. {doubt}"

    def asymptotic_null(self) -> AsymptoticNull:
        """Return the large-sample null."""
        return asymptotic_null(self.profiles, self.subsets, self.rules)

    def permutation_null(
        self,
        calculator: Calculator,
        observed: FloatArray | None,
        n_resamples: int,
        rng: np.random.Generator,
        runner: Runner,
    ) -> PermutationNull:
        """Draw the permutation null, for one row of statistics or else for reuse."""
        if self.is_kolmogorov:
            moments, level = pilot_moments(calculator, rng, runner), 1.0
        else:
            moments = subset_moments(self.profiles, self.subsets)
            level = math.prod(profile.grand_mean for profile in self.profiles)
        combiner = Combiner(self.rules, self.subsets, Scores(moments), self.design.n, level)
        return draw_null(calculator, combiner, observed, n_resamples, rng, runner)


def _subsets(design: Design, asked: Rule, max_order: int | None) -> Subsets:
    d = len(design.margins)
    if max_order is None and d > ALL_SUBSETS_UP_TO:
        max_order = asked.cap
    subsets = Subsets.requested(d, max_order, anchored=isinstance(design, Lags))
    if min(asked.cap or 2, d) > subsets.max_order:
        raise ValueError(
            f"statistic={asked.name!r} needs subsets of up to {asked.cap}, but max_order="
            f"{max_order}. Raise max_order, or ask for {asked.letter!r}."
        )
    return subsets
