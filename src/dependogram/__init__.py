"""Rank tests of multivariate independence, with their exact power theory."""

from . import families
from ._api.feature_scores import feature_scores
from ._api.hypothesis_tests import (
    cross_independence_test,
    independence_test,
    ks_independence_test,
    serial_independence_test,
)
from ._api.result import IndependenceResult
from ._api.simulated_null import SimulatedNull, simulate_null
from ._api.statistics import CvmStatistics, copula_process, cvm_statistics, empirical_copula, ranks
from ._planning.sample_size import sample_size
from ._planning.simulate_power import SimulatedPower, simulate_power
from ._plotting.power import plot_local_power
from ._theory.combined_laws import critical_value, limit_law
from ._theory.efficiency import (
    EfficiencyTable,
    efficiency_table,
    power_curvature,
    relative_efficiency,
)
from ._theory.limit_laws import drift
from ._theory.local_power import local_power
from ._theory.weighted_chi_square import WeightedChiSquare
from ._warnings import AccuracyWarning, AsymptoticWarning

__version__ = "0.3.0"

__all__ = [
    "AccuracyWarning",
    "AsymptoticWarning",
    "CvmStatistics",
    "EfficiencyTable",
    "IndependenceResult",
    "SimulatedNull",
    "SimulatedPower",
    "WeightedChiSquare",
    "copula_process",
    "critical_value",
    "cross_independence_test",
    "cvm_statistics",
    "drift",
    "efficiency_table",
    "empirical_copula",
    "families",
    "feature_scores",
    "independence_test",
    "ks_independence_test",
    "limit_law",
    "local_power",
    "plot_local_power",
    "power_curvature",
    "ranks",
    "relative_efficiency",
    "sample_size",
    "serial_independence_test",
    "simulate_null",
    "simulate_power",
]
