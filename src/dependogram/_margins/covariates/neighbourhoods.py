"""Neighbourhoods: small sets of rows on which the columns have nearly one conditional law."""

from __future__ import annotations

import numpy as np

from ..._types import FloatArray, IntArray
from .strata import DECIMALS

# A neighbourhood is halved if it has this many rows, which leaves about 20 in each. Centring on it
# then costs a twentieth of the information.
_SPLIT_ROWS = 30
# In a long table it is halved only while it has this many times √n rows: it is narrow by then.
_SPLIT_ROOTS = 0.5


def neighbourhoods(coordinates: FloatArray, strata: IntArray, most: float = np.inf) -> IntArray:
    """Halve each stratum again and again, at the mean of the coordinate that varies most in it.

    This is a k-d tree. Rows with equal coordinates stay together, and their order does not matter.
    A set of ``most`` rows is halved, even if it would be small enough otherwise.
    """
    coordinates = coordinates.round(DECIMALS)
    n, labels = len(strata), strata
    largest = min(max(_SPLIT_ROWS, _SPLIT_ROOTS * n**0.5), most)
    while (sizes := np.bincount(labels)).max() >= largest:
        means = np.array([np.bincount(labels, own) for own in coordinates]) / sizes
        squares = np.array([np.bincount(labels, own * own) for own in coordinates]) / sizes
        widest = (squares - means**2).argmax(axis=0)
        cuts = means[widest, np.arange(len(sizes))] + 10.0 ** -(DECIMALS + 2)
        cuts[sizes < largest] = np.inf
        halves = 2 * labels + (coordinates[widest[labels], np.arange(n)] > cuts[labels])
        numbers = np.cumsum(np.bincount(halves) > 0) - 1
        if numbers[-1] + 1 == len(sizes):
            break
        labels = numbers[halves]
    return labels
