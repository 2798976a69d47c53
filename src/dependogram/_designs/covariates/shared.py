"""One regression for many tests, each of which leaves a few of the covariates out.

The basis and its Gram matrix are made once. Each test then drops the functions of its own
columns from them. A linear index would mix those columns in, so the basis has none; centring
on neighbourhoods of like fits does much the same work.
"""

from __future__ import annotations

import copy
import dataclasses

import numpy as np

from ..._types import BoolArray, FloatArray, IntArray
from .basis import Basis, find_steps
from .smoother import Fit, _Ridge
from .strata import Covariates

# The basis gets at most this many steps: the clearest of each margin first.
_MAX_STEPS = 24


class SharedRidge(_Ridge):
    """The regression on a basis whose lines are its covariates' values, in a single stratum."""

    def __init__(self, basis: Basis) -> None:
        strata = np.zeros(basis.ranks.shape[1], dtype=np.int64)
        super().__init__(basis, strata, basis.ranks[:0], basis.scores[:1])

    @classmethod
    def of(cls, covariates: Covariates, owners: IntArray) -> SharedRidge:
        """Set it up, given the margin of each covariate, with steps where a margin jumps.

        Jumps are sought before any fit, in which two columns that share one explain each other's.
        """
        values = covariates.values - covariates.values.mean(axis=1, keepdims=True)
        basis, steps = Basis(covariates.continuous, values / values.std(axis=1, keepdims=True)), []
        for margin in np.unique(owners[owners >= 0]):
            others = np.flatnonzero(owners != margin)
            jumps = enumerate(find_steps(basis.ranks[others], basis.scores[owners == margin]))
            steps += [(place, others[j], rank) for place, (j, rank) in jumps]
        clearest = tuple(dict.fromkeys((int(j), rank) for _, j, rank in sorted(steps)))
        return cls(dataclasses.replace(basis, steps=clearest[:_MAX_STEPS]))

    @property
    def has_products(self) -> bool:
        """Whether the basis can follow an interaction of two covariates."""
        return bool(self._basis._products)

    def pilot_fit(
        self, is_kept: BoolArray, _: Covariates, pilots: FloatArray
    ) -> tuple[_Ridge, Fit]:
        """Return the regression on the covariates that are kept, and its fit of the pilots."""
        ridge, centred = copy.copy(self), pilots - pilots.mean(axis=1, keepdims=True)
        crosses = np.asarray(sum(values @ centred[:, rows].T for rows, values in self._chunks()))
        ridge.pilot_crosses, ridge._pilot_squares = crosses, (centred**2).sum(axis=1)
        ridge._diagonalise(self._gram, crosses, ridge._pilot_squares, self._basis.of_only(is_kept))
        return ridge, ridge.fit(pilots, crosses)
