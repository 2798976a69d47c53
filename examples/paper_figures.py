"""Draw Figures 1 and 2 of Genest, Quessy and Rémillard (2007) into the current folder."""

import numpy as np
from matplotlib.figure import Figure

import dependogram as dg


def figure_1():
    """The five tests of three variables, against four families."""
    figure = Figure(figsize=(9, 7), layout="constrained")
    families = ["gaussian", "fgm", "frank", "clayton"]
    for family, ax in zip(families, figure.subplots(2, 2).flat, strict=True):
        dg.plot_local_power(family, 3, ax=ax)
    return figure


def figure_2():
    """What the triple costs M and T when only the pairs have a drift."""
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    delta = np.linspace(0, 4, 41)
    for letter, ax in zip("MT", figure.subplots(1, 2), strict=True):
        dg.plot_local_power("gaussian", 3, statistics=[f"{letter}2", letter], delta=delta, ax=ax)
    return figure


if __name__ == "__main__":
    for number, draw in enumerate([figure_1, figure_2], start=1):
        draw().savefig(f"theory-figure-{number}.png", dpi=110)
        print(f"Wrote theory-figure-{number}.png")
