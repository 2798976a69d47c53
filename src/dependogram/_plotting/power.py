"""Curves of local power, as in Figures 1 and 2 of the paper."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .._optional import require
from .._theory.arguments import check_deltas, check_level, check_several, check_statistic
from .._theory.power import local_power, no_power_message
from .._theory.strength import strength_for_power
from .._types import FloatArray
from ..families import Family
from ..families._registry import resolve_family

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# By default the curves end where the best test has gone this share of the way from alpha to 1.
_LAST_SHARE = 0.99
# Enough for a curve to look smooth.
_POINTS = 41
# Curves often overlap, and must be told apart without colour: these are the paper's dashes.
_DASHES = ("-", "--", ":", "-.", (0, (5, 1.5, 1, 1.5, 1, 1.5)))


def plot_local_power(
    family: str | Family,
    d: int,
    *,
    statistics: str | Iterable[str] = ("B", "T", "M", "L", "W"),
    delta: ArrayLike | None = None,
    alpha: float = 0.05,
    ax: Axes | None = None,
) -> Axes:
    """Plot the local power of several tests against one family, as in the paper's Figure 1.

    It needs matplotlib.

    Parameters
    ----------
    family : str or Family
        One of `dependogram.families`, or its name.
    d : int
        Number of variables.
    statistics : str or sequence of str, optional
        The tests, named as in `local_power`; the paper's five by default.
    delta : array_like, optional
        Where to evaluate the curves. By default, from 0 until the best test has a power of 0.99.
    alpha : float, default 0.05
        Level of the tests.
    ax : matplotlib.axes.Axes, optional
        Where to draw; a new figure by default.

    Returns
    -------
    matplotlib.axes.Axes
        The axes, with a line for each statistic.

    Examples
    --------
    >>> ax = dg.plot_local_power("gaussian", 3, statistics=["M2", "M"])
    >>> [line.get_label() for line in ax.lines]
    ['M2', 'M']
    """
    family, alpha = resolve_family(family), check_level(alpha)
    names = check_several("statistics", statistics)
    for name in names:
        check_statistic(name, d)
    require("matplotlib", "plot_local_power")
    if delta is None:
        deltas = _default_deltas(names, family, d, alpha)
    else:
        deltas = check_deltas(delta, family, d)
        if deltas.ndim != 1 or deltas.size < 2:
            raise ValueError("delta must list at least two values, such as np.linspace(0, 3, 31).")
        deltas.sort()
    curves = [local_power(name, family, d, deltas, alpha) for name in names]

    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(layout="constrained")[1]
    for name, curve, dashes in zip(names, curves, cycle(_DASHES)):
        ax.plot(deltas, curve, linestyle=dashes, label=name)
    ax.set(xlabel=r"$\delta = \theta \sqrt{n}$", ylabel="local power", ylim=(0, 1.02))
    ax.margins(x=0)
    ax.set_title(f"{family.name}, d = {d}, level {alpha:g}", parse_math=False, usetex=False)
    ax.legend(frameon=False, handlelength=3)
    return ax


def _default_deltas(names: tuple[str, ...], family: Family, d: int, alpha: float) -> FloatArray:
    rules = [rule for name in names if (rule := check_statistic(name, d)).has_power(family)]
    if not rules:
        raise ValueError(
            f"{no_power_message(names[0], family, d)} "
            "Add a statistic that has some, or give delta=."
        )
    target = alpha + _LAST_SHARE * (1 - alpha)
    end = min(strength_for_power(rule, family, target, alpha) for rule in rules)
    return np.linspace(0, end, _POINTS) if family._has_sign(1, d) else np.linspace(-end, 0, _POINTS)
