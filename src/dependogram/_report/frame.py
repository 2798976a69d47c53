"""A result as a pandas table."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._findings.outcome import Display, Outcome
from .._optional import require
from .._types import IntArray

if TYPE_CHECKING:
    from pandas import DataFrame

# Stands for the cluster of a subset that spans several, until pandas masks it.
_NO_CLUSTER = -1


def as_frame(outcome: Outcome, shown: IntArray) -> DataFrame:
    """Tabulate the subsets at positions ``shown``, in that order."""
    pandas, display = require("pandas", "to_frame()"), outcome._display
    clusters = _clusters(display)[shown]
    columns = {
        "subset": [outcome.subsets[k] for k in shown.tolist()],
        "order": display.sizes[shown],
        "statistic": outcome.subset_statistics[shown],
        "pvalue": outcome.subset_pvalues[shown],
        "log_pvalue": outcome.subset_log_pvalues[shown],
        "critical_value": outcome.critical_values[shown],
        "significant": display.significant[shown],
        "strength": display.effects.strengths(shown),
        "correlation": display.effects.correlations(shown),
        "adjusted_pvalue": outcome.adjusted_pvalues[shown],
        "minimal": display.minimal[shown],
        "n": outcome.subset_n[shown],
        "cluster": pandas.arrays.IntegerArray(clusters, clusters == _NO_CLUSTER),
    }
    from .portable import PortableFrame  # it imports pandas

    return PortableFrame(columns, index=shown)


def _clusters(display: Display) -> IntArray:
    """Return the cluster that each subset lies in, or `_NO_CLUSTER` if it spans several."""
    of_margin = display.links.cluster_numbers[display.variables]
    numbers = (of_margin[members] for members in display.by_size)
    return np.concatenate([np.where(np.ptp(n, axis=1), _NO_CLUSTER, n[:, 0]) for n in numbers])
