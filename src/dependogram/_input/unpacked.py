"""What is left of a column once its container is taken away."""

from __future__ import annotations

import enum
from typing import Any, NamedTuple

from numpy.typing import NDArray

from .._types import BoolArray


class Scale(enum.Enum):
    """What a column's values are."""

    ORDERED = enum.auto()
    TIME = enum.auto()  # ordered too: dates and times of day, but not durations
    NOMINAL = enum.auto()


class Unpacked(NamedTuple):
    """The rows that a container marks as missing, and the other rows' values."""

    missing: BoolArray
    values: NDArray[Any]
    scale: Scale = Scale.ORDERED  # as the container declares it; the values may say more
