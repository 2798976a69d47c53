"""How the direction of a dependence is drawn: by colour, and by shape as well."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._findings.outcome import Display
from .._types import IntArray
from .canvas import BLUE, GREEN, GREY, ORANGE

# A monotone dependence has a correlation about as large as its strength. Below this share of it
# the shape is something else, such as a U, and the correlation's sign would mislead.
_CLEAR_SHARE = 0.5


class Sign(NamedTuple):
    """A direction, with its marks."""

    name: str
    colour: str
    dashes: str
    marker: str  # on a stem
    glyph: str  # in a cell


POSITIVE = Sign("positive", ORANGE, "-", "^", "+")
NEGATIVE = Sign("negative", BLUE, "--", "v", "_")
UNSIGNED = Sign("no clear sign", GREY, ":", "D", ".")
BY_LEVEL = Sign("by level", GREEN, "-.", "s", "x")
SIGNS = (POSITIVE, NEGATIVE, UNSIGNED, BY_LEVEL)


def signs_of(display: Display, pairs: IntArray) -> list[Sign]:
    """Return the direction of each of these linked pairs. A nominal column has levels instead."""
    signs = [BY_LEVEL if display.is_by_level(k) else UNSIGNED for k in pairs.tolist()]
    correlations = display.effects.correlations(pairs)
    signed = np.flatnonzero(~np.isnan(correlations))
    clear = np.abs(correlations[signed]) > _CLEAR_SHARE * display.effects.strengths(pairs[signed])
    for place in signed[clear].tolist():
        signs[place] = POSITIVE if correlations[place] > 0 else NEGATIVE
    return signs
