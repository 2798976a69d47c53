"""A series with its covariates taken out, as a kernel that can be lagged and rotated.

The series is replaced by its conditional ranks. Each feature of those is then centred on the
covariates and divided by its local spread, so that it has one mean and one variance at all times.
Both steps are needed for a tied series, such as rainfall: its ranks cannot be made uniform in every
season, and two series that are quiet in the same season look dependent when they are rotated.
"""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._types import BoolArray, FloatArray, IntArray
from ..features import Features
from ..kernels.adaptive import Adaptive
from ..kernels.base import Kernel
from ..kernels.finite import FiniteKernel
from ..kernels.rank_scores import Spearman
from ..margin import Margin
from .conditioning import condition
from .neighbourhoods import neighbourhoods
from .smoother import Smoother
from .strata import Covariates

# A quadratic kernel keeps its features up to this index γ, which hold 99.9% of an untied pair's
# null variance.
_LAST_INDEX = 8.5
# A local variance under this share of the mean one is not scaled up any further. If a series' own
# score varies so little, as sunshine does at night, the covariates have all but fixed its value.
_SMALLEST_VARIANCE = 0.05
# A smooth fit has one degree of freedom for so many rows. A neighbourhood is halved until it has
# under this share of them, so that permuting it hardly changes the fit, or under this many rows.
_NEIGHBOURHOOD, _FEWEST_TO_HALVE = 0.75, 6
# What is left of a feature is rounding error if it has under this share of its variance.
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class AdjustedSeries:
    """The conditional ranks of a series, and the regression that centres functions of them."""

    margin: Margin
    rows: IntArray  # of the margin, for each value in time order
    smoother: Smoother
    #: For each value, the number of the stratum or neighbourhood within which it is exchangeable.
    blocks: IntArray
    #: The share of the variance of its normal scores that a smooth fit leaves; 1 without one.
    unexplained: float

    @classmethod
    def of(cls, margin: Margin, rows: IntArray, covariates: Covariates) -> AdjustedSeries:
        """Rank these rows of a margin given their covariates, as the test of a table does."""
        found = condition([margin], rows[None, None], covariates)
        ranks = found.margins[0], found.orders[0, 0]
        if found.smoother is None:
            return cls(*ranks, Smoother(covariates, found.residuals), found.strata, 1.0)
        most = max(_NEIGHBOURHOOD * len(rows) / max(found.df[0], 1.0), _FEWEST_TO_HALVE)
        blocks = neighbourhoods(covariates.continuous, found.strata, most)
        return cls(*ranks, found.smoother, blocks, float((found.residuals**2).mean()))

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
        if issubclass(kind, Adaptive):
            return _AdjustedAdaptive(self, kind, self._adjusted(plain.features).orthonormal())
        leading = plain.features.first(int((plain.features.indices <= _LAST_INDEX).sum()))
        return _AdjustedQuadratic(self, kind, self._adjusted(leading).centred())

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


class _Adjusted(Kernel):
    """What the kernels of an adjusted series share. Equal values need not have equal features."""

    def __init__(self, series: AdjustedSeries, kind: type[Kernel], features: Features) -> None:
        super().__init__(series.margin)
        self._series, self._kind, self._features = series, kind, features

    def __getstate__(self) -> dict[str, Any]:
        """Send a worker the features too, since the margin alone does not give them."""
        return {name: vars(self)[name] for name in ("margin", "_series", "_kind", "_features")}

    @property
    def kind(self) -> type[Kernel]:
        """The class that the user's options chose."""
        return self._kind

    @property
    def key(self) -> tuple[Any, ...]:
        """A key for caches, made of the features themselves."""
        return _Adjusted, hashlib.sha256(np.ascontiguousarray(self._features.table).data).digest()

    def as_kind(self, kind: type[Any]) -> Any:
        """Return the same adjusted series under another kernel."""
        return self if kind is self._kind else self._series.kernel(kind)


class _AdjustedQuadratic(_Adjusted, FiniteKernel):
    """D(i, l) = Σ f(i) f(l), over the adjusted features."""

    @property
    def factor(self) -> Features:
        """The adjusted features."""
        return self._features

    @property
    def exact_rank(self) -> int:
        """The number of features, once any that repeat the others are dropped."""
        return len(self.features)


class _AdjustedAdaptive(_Adjusted, Adaptive):
    """The adaptive kernel on the adjusted features."""

    @property
    def features(self) -> Features:
        """The adjusted features, which are orthonormal."""
        return self._features
