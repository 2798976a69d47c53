"""The designs of the tests on series, given covariates.

A series is replaced by its conditional ranks. Each feature of those is then centred on the
covariates and divided by its local spread, so that it has one mean and one variance at all times.
Both steps are needed for a tied series, such as rainfall: its ranks cannot be made uniform in every
season, and two series that are quiet in the same season look dependent when they are rotated.

The kernels are thus centred once and for all. A gap adds nothing to a sum of features, so it needs
no other care, and gaps between sites keep a lag from joining two of them.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from ..._core.ranks import Margin
from ..._core.subsets import Subsets
from ..._kernels.base import Kernel
from ..._kernels.features import Features
from ..._kernels.finite import Spearman
from ..._types import BoolArray, FloatArray, IntArray
from ..base import AnyKernel, Design
from ..covariates.conditioning import condition
from ..covariates.smoother import Smoother
from ..covariates.strata import Covariates, neighbourhoods
from .lags import CrossLags, Lags

# A local variance under this share of the mean one is not scaled up any further. If a series' own
# score varies so little, as sunshine does at night, the covariates have all but fixed its value.
_SMALLEST_VARIANCE = 0.05
# A smooth fit has one degree of freedom for so many rows. A neighbourhood is halved until it has
# under this share of them, so that permuting it hardly changes the fit, or under this many rows.
_NEIGHBOURHOOD, _FEWEST_TO_HALVE = 0.75, 6
# What is left of a feature is rounding error if it has under this share of its variance.
_ROUNDING = 1e-12
# A subset on fewer complete rows has no strength worth giving.
_MIN_ROWS = 3
# Beyond this many terms only the leading ones are summed. The serial test sums them again for each
# permutation, and this allows an untied series every term up to three lags.
_MAX_SERIAL_TERMS, _MAX_CROSS_TERMS = 2**13, 2**21


@dataclass(frozen=True, eq=False)
class AdjustedSeries:
    """The conditional ranks of a series, and the regression that centres functions of them."""

    margin: Margin
    rows: IntArray  # of the margin, for each value in time order
    smoother: Smoother
    #: For each value, the number of the stratum or neighbourhood within which it is exchangeable.
    strata: IntArray
    #: The share of the variance of its normal scores that a smooth fit leaves; 1 without one.
    unexplained: float
    #: The degrees of freedom of that fit, and one for each stratum and each continuous covariate.
    n_fitted: float

    @classmethod
    def of(cls, margin: Margin, rows: IntArray, covariates: Covariates) -> AdjustedSeries:
        """Rank these rows of a margin given their covariates, as the test of a table does."""
        conditioned = condition([margin], rows[None, None], covariates)
        ranks = conditioned.margins[0], conditioned.orders[0, 0]
        fitted = conditioned.df[0] + len(covariates.continuous) + len(rows) - covariates.n_free
        if conditioned.smoother is None:
            smoother = Smoother(covariates, conditioned.residuals)
            return cls(*ranks, smoother, conditioned.strata, 1.0, fitted)
        most = max(_NEIGHBOURHOOD * len(rows) / max(conditioned.df[0], 1.0), _FEWEST_TO_HALVE)
        strata = neighbourhoods(covariates.continuous, conditioned.strata, most)
        unexplained = float((conditioned.residuals**2).mean())
        return cls(*ranks, conditioned.smoother, strata, unexplained, fitted)

    def varies(self) -> BoolArray:
        """Mark the values that the covariates leave free to vary."""
        if self.margin.n_distinct == 1:
            return np.zeros(len(self.rows), dtype=bool)
        residuals = self.smoother.residuals(Spearman(self.margin).features.values(self.rows))
        variances = self.smoother.fit((residuals**2).mean(axis=0, keepdims=True)).values[0]
        return np.asarray(variances > max(_SMALLEST_VARIANCE * variances.mean(), _ROUNDING))

    def kernel(self, kind: type[Kernel]) -> Kernel:
        """Return a kernel of this kind, made of the adjusted features."""
        plain: Any = kind(self.margin)
        features = self._adjusted(plain.features.up_to(plain.budgets.adjusted_index))
        return plain.adjusted(features, self.kernel)  # type: ignore[no-any-return]

    def _adjusted(self, features: Features) -> Features:
        """Give features the mean 0 whatever the covariates, and the variance that they had."""
        residuals = self.smoother.residuals(features.values(self.rows))
        is_left = (residuals**2).mean(axis=1) > _ROUNDING * features.mean_squares
        residuals, wanted = residuals[is_left], features.mean_squares[is_left, None]
        variances: FloatArray = self.smoother.fit(residuals**2).values
        floors = _SMALLEST_VARIANCE * (residuals**2).mean(axis=1, keepdims=True)
        residuals /= np.sqrt(np.maximum(variances, floors))
        table = np.empty(residuals.shape)
        table[:, self.rows] = residuals * np.sqrt(wanted / (residuals**2).mean(axis=1)[:, None])
        return Features(table, np.arange(len(self.rows), dtype=np.int32), features.indices[is_left])


@dataclass(frozen=True, eq=False, kw_only=True)
class _Given(Design[AnyKernel]):
    """Series whose values the null moves only within strata."""

    observed: IntArray  # (sources, positions): a row of each source's kernel; its n marks a gap
    strata: IntArray = field()  # the number of each position's stratum

    centres_each_subset = True  # with gaps, each subset's strength is that of its own rows

    @property
    def length(self) -> int:
        """Number of positions, gaps included."""
        return int(self.observed.shape[1])

    def complete_rows(self, subsets: Subsets) -> IntArray:
        """Count the positions at which all of a subset's margins have a value, and not a gap."""
        orders = self.wrapped(self.observed[None])
        present = np.array([self.rows(orders, j)[0] < k.n for j, k in enumerate(self.kernels)])
        return np.array([present[subset].all(axis=0).sum() for subset in subsets.members()])

    def _testable(self, subsets: Subsets) -> BoolArray:
        """Mark the subsets that have more than a few complete rows."""
        return self.complete_rows(subsets) >= _MIN_ROWS

    def outside(self, orders: IntArray, margin: int) -> IntArray:
        """Return no rows: a window is not centred again."""
        return orders[:, 0, :0]

    def sorted_orders(self) -> IntArray:
        """Return the observed arrangement, since sorting would move values between strata."""
        return self.wrapped(self.observed[None])

    def _places(self, source: int) -> tuple[IntArray, IntArray]:
        """Return the positions of a source's values, stratum by stratum, and that of each."""
        places = np.flatnonzero(self.observed[source] < self.sources[source].n)
        places = places[np.argsort(self.strata[places], kind="stable")]
        return places, self.strata[places]


@dataclass(frozen=True, eq=False)
class GivenLags(_Given[AnyKernel], Lags[AnyKernel]):
    """One series against its own past, permuted within strata or within neighbourhoods.

    Taking out an estimated season leaves a negative autocorrelation. Within strata the permutations
    have it too, and the test is exact. Within neighbourhoods of continuous covariates they lose
    some of it. So each is smoothed as the data were, and is ranked by what that fit leaves.
    """

    smoother: Smoother | None = field(kw_only=True)  # if any covariate is continuous

    title = "serial independence given covariates"
    left_out: ClassVar = {"B": "it is defined for ranks that no covariate has been taken out of"}
    max_terms = _MAX_SERIAL_TERMS
    nulls: ClassVar = {"permutation"}
    algorithms: ClassVar = {"features"}

    def shuffled(self, rng: np.random.Generator, count: int) -> IntArray:
        """Draw arrangements that permute the values within each stratum."""
        places, strata = self._places(0)
        orders = np.tile(self.observed, (count, 1, 1))
        moved = np.argsort(strata + rng.random((count, len(places))) / 2, axis=1)
        orders[:, 0, places] = self.observed[0, places[moved]]
        if self.smoother is not None:
            places.sort()
            orders[:, 0, places] = self._refitted(orders[:, 0, places], self.smoother)
        return orders

    def _refitted(self, rows: IntArray, smoother: Smoother) -> IntArray:
        """Rearrange each series so that its first feature has the ranks of its own residuals."""
        first = self.sources[0].features.values()[0]  # type: ignore[attr-defined]
        values = first[rows]
        values -= smoother.fit(values, fixed_penalty=True).values
        refitted = np.empty_like(rows)
        np.put_along_axis(refitted, values.argsort(axis=1), first.argsort(kind="stable"), axis=1)
        return refitted


@dataclass(frozen=True, eq=False)
class GivenCrossLags(_Given[AnyKernel], CrossLags[AnyKernel]):
    """Several series against each other. The strata are sites, each rotated by its own offsets."""

    n_fitted: float = field(kw_only=True)  # the largest among the `AdjustedSeries`

    max_terms = _MAX_CROSS_TERMS
    nulls: ClassVar = {"rotation"}
    algorithms: ClassVar = {"features"}

    def shuffled(self, rng: np.random.Generator, count: int) -> IntArray:
        """Draw arrangements that rotate each series within each site; gaps stay where they are."""
        orders = np.tile(self.observed, (count, 1, 1))
        for source in range(1, len(self.sources)):
            places, strata = self._places(source)
            sizes = np.bincount(site := np.unique(strata, return_inverse=True)[1])
            starts = np.cumsum(sizes) - sizes
            offsets = rng.integers(sizes, size=(count, len(sizes)))[:, site]
            moved: IntArray = starts[site] + (np.arange(len(places)) + offsets) % sizes[site]
            orders[:, source, places] = self.observed[source, places[moved]]
        return self.wrapped(orders)
