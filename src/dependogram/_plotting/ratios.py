"""The scale that the dependogram and the heat map share."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._findings.outcome import Outcome
from .._optional import require
from .._types import FloatArray

# Longer labels would crowd out the picture.
_MAX_LABEL = 20


def ratios(outcome: Outcome) -> tuple[FloatArray, str]:
    """Return each subset's statistic on a scale that all sizes share, and the scale's name."""
    if np.isinf(outcome.critical_values[0]):
        return outcome.subset_statistics / outcome._display.means, "statistic / null mean"
    return outcome.subset_statistics / outcome.critical_values, "statistic / critical value"


def new_axes(width: float, height: float) -> Any:
    """Open a figure of this size in inches."""
    pyplot = require("matplotlib.pyplot", "Plotting")
    return pyplot.subplots(figsize=(width, height), layout="constrained")[1]


def shorten(label: str) -> str:
    """Cut the middle out of a long label."""
    half = _MAX_LABEL // 2
    return label if len(label) <= _MAX_LABEL else f"{label[: half - 1]}…{label[-half:]}"


#: Keywords that make Matplotlib draw a label as it is written.
AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}
