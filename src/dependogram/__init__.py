"""Rank tests of multivariate independence, with their exact power theory."""

from . import families
from ._efficiency import (
    EfficiencyTable,
    critical_value,
    drift,
    efficiency_table,
    limit_law,
    local_power,
    power_curvature,
    relative_efficiency,
)
from ._laws import WeightedChiSquare
from ._planning.sample_size import sample_size
from ._plotting.power import plot_local_power
from ._warnings import AccuracyWarning

__all__ = [
    "AccuracyWarning",
    "EfficiencyTable",
    "WeightedChiSquare",
    "critical_value",
    "drift",
    "efficiency_table",
    "families",
    "limit_law",
    "local_power",
    "plot_local_power",
    "power_curvature",
    "relative_efficiency",
    "sample_size",
]
