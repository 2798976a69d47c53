"""Columns that recode another: a second name for its levels, a change of units, a coarser scale."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

# Nearly every pair that is no recoding shows it in this many rows, which spares sorting the rest.
_FIRST_LOOK = 256


def determines(a: NDArray[Any], b: NDArray[Any], *, have_order: bool) -> bool:
    """Say whether b is a function of a, in a way that a's having many values does not explain.

    Any b is a function of an a without ties. So the function must be monotone, which counts only if
    both columns ``have_order``; or else most of a's values must occur more than once.
    """
    for rows in np.s_[:_FIRST_LOOK], np.s_[:]:
        order = np.argsort(a[rows])
        x, y = a[rows][order], b[rows][order]
        repeats = x[1:] == x[:-1]
        if (repeats & (y[1:] != y[:-1])).any():
            return False
        is_monotone = have_order and ((y[1:] >= y[:-1]).all() or (y[1:] <= y[:-1]).all())
        if is_monotone and len(x) == len(a):
            return True
        if not is_monotone and not repeats.any() and a.dtype.kind == "f":
            return False  # a measurement without ties, which the other rows will hardly repeat
    counts = np.diff(np.flatnonzero(np.concatenate([[True], ~repeats, [True]])))
    return bool(np.mean(counts > 1) > 1 / 2)
