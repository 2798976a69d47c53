"""Covariates, the strata and neighbourhoods that they make, and means and ranks within those.

A neighbourhood is a small set of rows on which the columns have nearly one conditional law.
"""

from __future__ import annotations

import functools
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._input.table import Table
from ..._types import FloatArray, IntArray

#: Equal rows can differ in their fitted values by rounding error. These decimals leave them tied.
DECIMALS = 8
# Each stratum costs one row's worth of information. Covariates make strata, and so get an exact
# test, if that leaves this many rows a stratum on average.
ROWS_PER_STRATUM = 10
# A covariate with this few values (a month, a dose) is not worth a curve. It makes strata if that
# leaves two rows a stratum, or this many beside other covariates.
_FEW_VALUES, _ROWS_BESIDE_OTHERS = 12, 5
# With fewer rows than this for each continuous covariate, even straight lines fit too much.
_ROWS_PER_COVARIATE = 8
# A neighbourhood is halved if it has this many rows, which leaves about 20 in each. Centring on it
# then costs a twentieth of the information.
_SPLIT_ROWS = 30
# In a long table it is halved only while it has this many times √n rows: it is narrow by then.
_SPLIT_ROOTS = 0.5


@dataclass(frozen=True, eq=False)
class Covariates:
    """What a test is conditioned on. Their values count only if they are nearly collinear."""

    strata: IntArray  # each row's stratum, numbered from 0 with none empty
    continuous: FloatArray  # (covariates, rows): the other covariates' mid-ranks, in (0, 1)
    values: FloatArray  # of those covariates, scaled into [−1, 1]
    strata_labels: tuple[Hashable, ...] = ()
    continuous_labels: tuple[Hashable, ...] = ()
    times: IntArray | None = None  # of series: each row's position in time

    @classmethod
    def of(cls, table: Table) -> Covariates:
        """Sort the columns of a table without gaps into strata and continuous covariates.

        Nominal columns make strata. So do all the others if their values repeat often enough, and
        otherwise those with few values. A constant column says nothing, and counts as strata.
        """
        codes = [np.unique(keys, return_inverse=True)[1] for keys in table.columns]
        fewest_first = sorted(range(len(codes)), key=lambda j: codes[j].max())
        nominal = [codes[j] for j in fewest_first if table.nominal[j]]
        ordered = {j: codes[j] for j in fewest_first if not table.nominal[j]}
        strata = functools.reduce(crossed, nominal, np.zeros(table.n, dtype=np.int64))
        strata, smooth = _with_repeated_values(strata, ordered)
        continuous, values = np.empty((2, len(smooth), table.n))
        for k, j in enumerate(smooth):
            sizes, keys = np.bincount(codes[j]), table.columns[j]
            continuous[k] = ((np.cumsum(sizes) - sizes / 2) / table.n)[codes[j]]
            values[k] = keys if np.abs(keys).max() <= np.finfo(float).max else continuous[k]
            values[k] /= np.abs(values[k]).max()
        labels = table.labels
        others = tuple(label for j, label in enumerate(labels) if j not in smooth)
        return cls(strata, continuous, values, others, tuple(labels[j] for j in smooth))

    @property
    def n_free(self) -> int:
        """The number of rows less the number of strata, each of which uses one up for its mean."""
        return len(self.strata) - int(self.strata.max()) - 1

    @property
    def fewest_free(self) -> int:
        """The smallest `n_free` at which anything is left once the covariates are taken out."""
        return max(_ROWS_PER_COVARIATE * len(self.continuous), 1)

    def on_rows(self, rows: NDArray[Any]) -> Covariates:
        """Keep some rows, given as positions or as a mask, and rank the covariates among them."""
        strata = np.unique(self.strata[rows], return_inverse=True)[1]
        ranks = [ranks_within(column) for column in self.continuous[:, rows]]
        continuous = np.reshape(ranks, (len(ranks), len(strata)))
        values, times = self.values[:, rows], None if self.times is None else self.times[rows]
        return replace(self, strata=strata, continuous=continuous, values=values, times=times)


def _with_repeated_values(
    strata: IntArray, ordered: dict[int, IntArray]
) -> tuple[IntArray, list[int]]:
    """Split the strata by the ordered covariates that suit; also return the others' positions."""
    n = len(strata)
    if all(ROWS_PER_STRATUM * (codes.max() + 1) <= n for codes in ordered.values()):
        cells = functools.reduce(crossed, ordered.values(), strata)
        if ROWS_PER_STRATUM * (cells.max() + 1) <= n:
            return cells, []
    smooth, rows_needed = [], 2 if len(ordered) == 1 else _ROWS_BESIDE_OTHERS
    for j, codes in ordered.items():
        if codes.max() < _FEW_VALUES or strata.any():
            cells = crossed(strata, codes)
            adds_nothing = cells.max() == strata.max()  # as a patient's age adds to the patient
            is_few = codes.max() < _FEW_VALUES and rows_needed * (cells.max() + 1) <= n
            if adds_nothing or is_few:
                strata = cells
                continue
        smooth.append(j)
    return strata, sorted(smooth)


def crossed(first: IntArray, second: IntArray) -> IntArray:
    """Number the combinations of two codes that occur, from 0."""
    return np.asarray(np.unique(first * (second.max() + 1) + second, return_inverse=True)[1])


def positions_by_size(strata: IntArray) -> list[IntArray]:
    """Return, for each size of stratum from 2 up, its positions with a row for each stratum."""
    order, sizes = np.argsort(strata, kind="stable"), np.bincount(strata)
    starts = np.cumsum(sizes) - sizes
    return [order[starts[sizes == m, None] + np.arange(m)] for m in np.unique(sizes[sizes > 1])]


def means_within(values: FloatArray, strata: IntArray) -> FloatArray:
    """Return, at each row, the mean over its stratum of each function along the first axis."""
    sizes, means = np.maximum(np.bincount(strata), 1), np.empty(values.shape)
    for function, out in zip(values, means, strict=True):
        (np.bincount(strata, function) / sizes).take(strata, out=out)
    return means


def ranks_within(keys: NDArray[Any], strata: IntArray | None = None) -> FloatArray:
    """Return (mid-rank − 1/2) / size in each row's stratum, or else among all the rows."""
    cells = np.unique(keys, return_inverse=True)[1]
    strata = np.zeros_like(cells) if strata is None else strata
    if strata.any():
        cells = crossed(strata, cells)
    ties, sizes = np.bincount(cells), np.bincount(strata)
    below = (np.cumsum(ties) - ties / 2)[cells] - (np.cumsum(sizes) - sizes)[strata]
    return np.asarray(below / sizes[strata])


def neighbourhoods(coordinates: FloatArray, strata: IntArray, most: float = np.inf) -> IntArray:
    """Halve each stratum again and again, at the mean of the coordinate that varies most in it.

    This is a k-d tree. Rows with equal coordinates stay together, and their order does not matter.
    A set of ``most`` rows is halved, even if it would be small enough otherwise.
    """
    coordinates = coordinates.round(DECIMALS)
    n, labels = len(strata), strata
    largest = min(max(_SPLIT_ROWS, _SPLIT_ROOTS * n**0.5), most)
    while (sizes := np.bincount(labels)).max() >= largest:
        means = np.array([np.bincount(labels, x) for x in coordinates]) / sizes
        squares = np.array([np.bincount(labels, x * x) for x in coordinates]) / sizes
        widest = (squares - means**2).argmax(axis=0)
        cuts = means[widest, np.arange(len(sizes))] + 10.0 ** -(DECIMALS + 2)
        cuts[sizes < largest] = np.inf
        halves = 2 * labels + (coordinates[widest[labels], np.arange(n)] > cuts[labels])
        numbers = np.cumsum(np.bincount(halves) > 0) - 1
        if numbers[-1] + 1 == len(sizes):
            break
        labels = numbers[halves]
    return labels
