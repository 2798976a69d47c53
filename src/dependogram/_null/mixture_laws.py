"""The limit laws of the adaptive statistic.

The law has no closed form, but it depends only on the models, so it is tabulated from a fixed seed.
The statistic is log(1 + the likelihood ratio of the mixture of the models). Drawing half the time
from that mixture, with weights to match, therefore gives the same relative accuracy far into the
tail (importance sampling).
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._core.subsets import members_of
from .._kernels.terms import Models
from .._parallel.runner import checkpoint
from .._types import BoolArray, FloatArray, IntArray
from .evidence import EvidenceScale, Pilot
from .limit import LimitScale

# Draws for a table that only puts subsets on one scale.
_ROUGH_DRAWS = 2**11
# For p-values, the tables share the first number; each gets at least the second. A p-value near
# 0.05 then has a relative standard error of 1% to 2.5%.
_FINE_DRAWS, _FEWEST_FINE_DRAWS = 2**18, 2**16
# The subsets that share a table share its error, which T adds up: this many draws for each keep
# that under 0.05 of its standard deviation.
_DRAWS_PER_SUBSET, _MAX_DRAWS = 512, 2**22
# A table has this many points, and ends where this many draws are left above it.
_POINTS, _LAST_DRAWS = 256, 64
# A table takes 4 kB, and a loop of tests reuses them.
_CACHE_SIZE = 1024
_known_tables: dict[tuple[bytes, int], _Table] = {}


class _Table(NamedTuple):
    """A limit law as −log P(statistic > value) at increasing values, for interpolation."""

    values: FloatArray
    evidence: FloatArray
    mean: float


def _table(models: Models, draws: int) -> _Table:
    """Return the law of the statistic of these models, tabulating it on first use."""
    key = _law_key(models), draws
    if (table := _known_tables.get(key)) is None:
        if len(_known_tables) >= _CACHE_SIZE:
            _known_tables.clear()
        table = _known_tables[key] = _tabulate(models, draws)
    return table


def _tabulate(models: Models, draws: int) -> _Table:
    """Simulate the statistic's limit law by importance sampling, from a fixed seed.

    Half the draws are from the null, and half from a model chosen by its weight. The table ends
    with a point far out, so that any larger statistic still gets a p-value.
    """
    rng, batch, drawn = np.random.default_rng(0), min(draws // 2, 2**13), []
    for _ in range(draws // 2 // batch):
        checkpoint()
        squares = rng.chisquare(models.sizes[:, None], (len(models.sizes), batch))
        chosen = rng.choice(len(models.weights), batch, p=models.weights)
        drawn += [
            models.statistic(squares),
            models.statistic(squares * (1 + models.variances[chosen].T)),
        ]
    values = np.sort(np.concatenate(drawn))
    # The draws' density is the null's times (1 + ratio) / 2, which is exp(statistic) / 2.
    log_tails = np.logaddexp.accumulate(-values[::-1])[::-1]
    mean = float(np.exp(-values - log_tails[0]) @ values)
    kept = np.unique(np.linspace(1, len(values) - _LAST_DRAWS, _POINTS).astype(int))
    # Far out the model of largest variance prevails, and its tail is exponential.
    far, slope = 1e15, 1 + 1 / models.variances.max()
    evidence = log_tails[0] - log_tails[kept]
    return _Table(np.r_[0, values[kept], far], np.r_[0, evidence, evidence[-1] + slope * far], mean)


def _law_key(models: Models) -> bytes:
    """Return what models with the same limit law have in common."""
    return b"".join(array.tobytes() for array in (models.variances, models.sizes, models.weights))


@dataclass(frozen=True, eq=False)
class MixtureLaws:
    """The distinct models of some subsets, and which of them each subset has."""

    models: list[Models]
    which: IntArray

    @classmethod
    def of(cls, groups: Iterable[tuple[Models, IntArray]]) -> MixtureLaws:
        """Gather models, each with the positions of its subsets. Equal ones are kept once."""
        numbers: dict[bytes, int] = {}
        distinct: list[Models] = []
        which, every = [], []
        for models, positions in groups:
            if (number := numbers.setdefault(_law_key(models), len(numbers))) == len(distinct):
                distinct.append(models._replace(cells=models.sizes[:, None]))  # far smaller
            which.append(np.full(len(positions), number))
            every.append(positions)
        return cls(distinct, np.concatenate(which)[np.argsort(np.concatenate(every))])

    @classmethod
    def joined(cls, located: Sequence[tuple[MixtureLaws, IntArray]], parts: object) -> MixtureLaws:
        """Put together the laws of several parts, whose subsets are at these places."""
        return cls.of(
            (models, places[members])
            for laws, places in located
            for models, members in zip(laws.models, members_of(laws.which), strict=True)
        )

    def selected(self, chosen: BoolArray) -> MixtureLaws:
        """Keep the laws of the subsets that are marked."""
        used, which = np.unique(self.which[chosen], return_inverse=True)
        return MixtureLaws([self.models[k] for k in used], which)

    def scale(self, pilot: Pilot, end_width: float) -> EvidenceScale:
        """Tabulate the laws roughly, which is enough to put the subsets on one scale."""
        return _MixtureScale([_table(models, _ROUGH_DRAWS) for models in self.models], self.which)

    def limit(self) -> LimitScale:
        """Tabulate the laws accurately enough for p-values."""
        fewest = max(_FINE_DRAWS / len(self.models), _FEWEST_FINE_DRAWS)
        wanted = np.maximum(_DRAWS_PER_SUBSET * np.bincount(self.which), fewest)
        draws = np.minimum(2 ** np.ceil(np.log2(wanted)), _MAX_DRAWS).astype(int).tolist()
        return _MixtureScale(list(map(_table, self.models, draws)), self.which)


class _MixtureScale(LimitScale):
    """The evidence in each subset's statistic, read from the table of its limit law."""

    def __init__(self, tables: Sequence[_Table], which: IntArray) -> None:
        self._tables, self._which, self._members = tables, which, members_of(which)
        self.mean = np.array([table.mean for table in tables])[which]

    def __call__(self, statistics: FloatArray) -> FloatArray:
        """Return the evidence of statistics of shape (..., subsets)."""
        evidence = np.empty(statistics.shape)
        for (values, tail, _), members in zip(self._tables, self._members, strict=True):
            evidence[..., members] = np.interp(statistics[..., members], values, tail)
        return evidence

    def inverse(self, evidence: float) -> FloatArray:
        """Return the value at which each subset's statistic has this evidence."""
        values = [np.interp(evidence, table.evidence, table.values) for table in self._tables]
        return np.array(values)[self._which]

    def quantiles(self, level: float, count: int) -> FloatArray:
        """Return the values that the first ``count`` subsets each exceed with this chance."""
        return self.inverse(-math.log(level))[:count]
