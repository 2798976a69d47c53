"""Critical values, local power and relative efficiency (Sections 4 to 6 of the paper)."""

from .limits import critical_value, drift, limit_law
from .power import local_power, power_curvature, relative_efficiency
from .table import EfficiencyTable, efficiency_table

__all__ = [
    "EfficiencyTable",
    "critical_value",
    "drift",
    "efficiency_table",
    "limit_law",
    "local_power",
    "power_curvature",
    "relative_efficiency",
]
