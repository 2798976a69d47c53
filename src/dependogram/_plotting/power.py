"""Curves of local power, as in Figures 1 and 2 of Genest, Quessy and Rémillard (2007)."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .._optional import require
from .._theory.combined_laws import (
    certainty_message,
    check_deltas,
    check_level,
    check_several,
    check_statistic,
    label_of,
    no_power_message,
    statistics_for_kernel,
)
from .._theory.local_power import delta_for_power, local_power
from .._types import KernelName, Statistic
from ..families import Family
from ..families._registry import resolve_family

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# By default the curves end where the best test has gone this share of the way from alpha to 1.
_LAST_SHARE = 0.99
# Enough for a curve to look smooth.
_POINTS = 41
# Curves often overlap, and must be told apart without colour.
_DASHES = ("-", "--", ":", "-.", (0, (5, 1.5, 1, 1.5, 1, 1.5)), (0, (9, 2)))
# Curves that coincide, as T's and W's nearly do, show by markers at different places. Those of one
# curve are this share of the axes' diagonal apart.
_MARKERS, _MARKER_SPACING = "osv^DP", 0.25
# A power that leaps from alpha to 1 is drawn through a point this close to 0, on the axis's scale.
_LEAP_SHARE = 1e-9
_DEFAULT_STATISTICS = ("B", "T", "M", "L", "W")


def plot_local_power(
    family: str | Family,
    d: int,
    *,
    statistics: Statistic | Iterable[Statistic] = _DEFAULT_STATISTICS,
    delta: ArrayLike | None = None,
    alpha: float = 0.05,
    kernel: KernelName = "cvm",
    ax: Axes | None = None,
) -> Axes:
    """Plot the local power of several tests against one family.

    It needs matplotlib.

    Parameters
    ----------
    family : str or Family
        One of `dependogram.families`, or its name.
    d : int
        Number of variables.
    statistics : str, dict or sequence of them, optional
        The tests, named as in `local_power`; by default B, T, M, L and W. A score kernel has no
        B, and its L and W are one curve.
    delta : array_like, optional
        Where to evaluate the curves. By default, from 0 until the best test has a power of about
        0.99; δ is negative if the family has no positive θ.
    alpha : float, default 0.05
        Level of the tests.
    kernel : {"cvm", "spearman", "normal", "savage"}, default "cvm"
        The kernel of the subsets' statistics, as in `local_power`.
    ax : matplotlib.axes.Axes, optional
        Where to draw; a new figure by default.

    Returns
    -------
    matplotlib.axes.Axes
        The axes, with a line for each statistic.

    Notes
    -----
    The default is Figure 1 of Genest, Quessy and Rémillard (2007). If the information is infinite,
    the curve of ``"optimal"`` leaps to 1 at delta = 0, and has no say in the default range.

    Examples
    --------
    >>> ax = dg.plot_local_power("gaussian", 3, statistics=["M2", "M"])
    >>> [line.get_label() for line in ax.lines]
    ['M2', 'M']
    """
    family, alpha = resolve_family(family), check_level(alpha)
    names = check_several("statistics", statistics)
    if statistics is _DEFAULT_STATISTICS:
        names = statistics_for_kernel(names, kernel)[0]
    limits = [check_statistic(name, d, kernel) for name in names]
    require("matplotlib", "plot_local_power")
    if delta is None:
        rising = [one for one in limits if one.has_power(family) and not one.is_certain(family)]
        if not rising:
            why = no_power_message(names[0], family, d, kernel)
            if limits[0].is_certain(family):
                why = certainty_message(family)
            raise ValueError(f"{why} Add a statistic whose power rises gradually, or give delta=.")
        target = alpha + _LAST_SHARE * (1 - alpha)
        end = min(delta_for_power(limit, family, target, alpha) for limit in rising)
        start, stop = (0.0, end) if family._has_sign(1, d) else (-end, 0.0)
        deltas = np.linspace(start, stop, _POINTS)
    else:
        deltas = check_deltas(delta, family, d)
        if deltas.ndim != 1 or deltas.size < 2:
            raise ValueError("delta must list at least two values, such as np.linspace(0, 3, 31).")
        deltas.sort()
    if 0 in deltas and any(limit.is_certain(family) for limit in limits):
        deltas = np.union1d(deltas, _LEAP_SHARE * deltas[[0, -1]])
    curves = [local_power(name, family, d, deltas, alpha, kernel=kernel) for name in names]

    if ax is None:
        ax = require("matplotlib.pyplot", "plot_local_power").subplots(layout="constrained")[1]
    styles = cycle(_DASHES), cycle(_MARKERS)
    for k, (name, curve, dashes, marker) in enumerate(zip(names, curves, *styles, strict=False)):
        marks = (_MARKER_SPACING * (k + 1) / len(names), _MARKER_SPACING)
        label = label_of(name)
        ax.plot(deltas, curve, ls=dashes, marker=marker, markevery=marks, ms=5, label=label)
    ax.set(xlabel=r"$\delta = \theta \sqrt{n}$", ylabel="local power", ylim=(0, 1.02))
    ax.margins(x=0)
    title = f"{family.name}, d = {d}, level {alpha:g}"
    if kernel != "cvm":
        title += f", {kernel} kernel"
    ax.set_title(title, parse_math=False, usetex=False)
    ax.legend(frameon=False, handlelength=3)
    return ax
