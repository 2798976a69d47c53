"""A result as a pandas table."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._findings.effects import EFFECTS
from .._findings.intervals import intervals
from .._findings.outcome import Display, Outcome
from .._optional import require
from .._types import IntArray

if TYPE_CHECKING:
    from pandas import DataFrame


def as_frame(
    outcome: Outcome, shown: IntArray, confidence_level: float | None, *, flat: bool
) -> DataFrame:
    """Tabulate the subsets at positions ``shown``, in that order."""
    pandas, display = require("pandas", "to_frame()"), outcome._display
    if flat:
        columns = _members(display, shown, pandas)
    else:
        columns = {"subset": [outcome.subsets[k] for k in shown.tolist()]}
    columns |= {
        "order": display.subsets.sizes[shown],
        "statistic": outcome.subset_statistics[shown],
        "pvalue": outcome.subset_pvalues[shown],
        "log_pvalue": outcome.subset_log_pvalues[shown],
        "critical_value": outcome.critical_values[shown],
        "significant": display.significant[shown],
        "strength": display.effects.strengths(shown),
        "correlation": display.effects.correlations(shown),
        "adjusted_pvalue": outcome.adjusted_pvalues[shown],
        "minimal": display.links.minimal[shown],
        "n": outcome.subset_n[shown],
        "cluster": _clusters(display, pandas)[shown],
    }
    if flat:
        columns["link"] = display.links.confirmed[shown]
        columns["pvalue_is_bound"], columns["adjusted_pvalue_is_bound"] = display.is_bound[:, shown]
    if confidence_level is not None:
        for effect in EFFECTS:
            limits = intervals(display, shown, confidence_level, effect)
            columns[f"{effect}_low"], columns[f"{effect}_high"] = limits
    from .portable import PortableFrame  # it imports pandas

    return PortableFrame(columns, index=None if flat else shown)


def _members(display: Display, shown: IntArray, pandas: Any) -> dict[str, Any]:
    """Return a column for each member, and for each lag between series; some may be missing."""
    width = len(display.subsets.by_size) + 1
    padded = (
        np.pad(m, [(0, 0), (0, width - m.shape[1])], constant_values=-1)
        for m in display.subsets.by_size
    )
    names, members, lags = np.array(display.names, dtype=object), {}, {}
    for place, margins in enumerate(np.vstack([*padded])[shown].T.astype(np.int64), start=1):
        is_absent = margins < 0
        if display.noun == "lags":
            members[f"member_{place}"] = pandas.arrays.IntegerArray(margins, is_absent)
        else:
            members[f"member_{place}"] = np.where(
                is_absent, None, names[display.variables[margins]]
            )
        if display.lags is not None and place == 2:
            lags["lag"] = display.lags[margins]
        elif display.lags is not None and place > 2:
            lags[f"lag_{place}"] = pandas.arrays.IntegerArray(display.lags[margins], is_absent)
    return members | lags


def _clusters(display: Display, pandas: Any) -> Any:
    """Return the cluster that each subset lies in; it is missing if the subset spans several."""
    of_margin = display.links.cluster_numbers[display.variables]
    numbers = (of_margin[members] for members in display.subsets.by_size)
    clusters = np.concatenate([np.where(np.ptp(n, axis=1), -1, n[:, 0]) for n in numbers])
    return pandas.arrays.IntegerArray(clusters, clusters < 0)
