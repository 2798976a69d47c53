"""Critical values, local power and relative efficiency.

Sections, equations and propositions are those of Genest, Quessy and Rémillard (2007).
"""

from .distributions import critical_value, drift, limit_law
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
