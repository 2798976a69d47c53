"""How the direction of a dependence is drawn: by colour, and by shape as well."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._findings.outcome import Display
from .._types import IntArray
from .canvas import BLUE, GREY, ORANGE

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
SIGNS = (POSITIVE, NEGATIVE, UNSIGNED)


def signs_of(display: Display, pairs: IntArray) -> list[Sign]:
    """Return the direction of each of these pairs."""
    correlations = np.nan_to_num(display.correlations(pairs))
    clear = np.abs(correlations) > _CLEAR_SHARE * display.strengths(pairs)
    return [
        (POSITIVE if r > 0 else NEGATIVE) if is_clear else UNSIGNED
        for r, is_clear in zip(correlations, clear, strict=True)
    ]
