"""Which weights keep the most efficiency against the worst family? Draws them and tests data.

A sum's efficiency against a family is its curvature over that of the best weights by size for that
family. The data are Spector and Mazzeo's (1980) grades of 32 students, as statsmodels ships them.
"""

import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import minimize
from statsmodels.datasets import spector

import dependogram as dg

# The other built-in families have a multiple of Frank's drift or of Clayton's.
FAMILIES = ["gaussian", "fgm", "frank", "clayton", "gumbel"]


def weights_from(logs):
    """Give pairs the weight 1, and each larger size exp(log) times its weight in W."""
    return {k: float(np.exp(log) * np.pi ** (2 * k - 4)) for k, log in enumerate([0, *logs], 2)}


def best_weights(objective, d):
    """Maximise a function of the weights, starting from W's."""
    simplex = np.vstack([np.zeros(d - 2), np.eye(d - 2)])
    fit = minimize(
        lambda logs: -np.log(objective(weights_from(logs))),
        simplex[0],
        method="Nelder-Mead",
        options={"initial_simplex": simplex, "xatol": np.inf, "fatol": 1e-4},
    )
    return weights_from(fit.x)


def compare(d):
    """Return the maximin weights, and the efficiencies of L, W and those weights."""

    def highest_curvature(family):
        weights = best_weights(lambda weights: dg.power_curvature(weights, family, d), d)
        return dg.power_curvature(weights, family, d)

    highest = np.array([highest_curvature(family) for family in FAMILIES])

    def efficiencies(statistic):
        return 100 * np.array([dg.power_curvature(statistic, f, d) for f in FAMILIES]) / highest

    maximin = best_weights(lambda weights: efficiencies(weights).min(), d)
    maximin = {size: round(weight, 1) for size, weight in maximin.items()}
    statistics = {"L": "L", "W": "W", "maximin": maximin}
    return maximin, {name: efficiencies(statistic) for name, statistic in statistics.items()}


figure, chosen = Figure(figsize=(9, 6), layout="constrained"), {}
for d, (left, right) in zip((3, 4), figure.subplots(2, 2, width_ratios=[2, 3]), strict=True):
    chosen[d], percent = compare(d)
    print(f"d = {d}:", chosen[d])
    sizes = list(chosen[d])
    drawn = {"L": dict.fromkeys(sizes, 1), "W": weights_from([0] * (d - 2)), "maximin": chosen[d]}
    for k, (name, marker) in enumerate(zip(drawn, "sv*", strict=True)):
        print(f"  {name:7} keeps at least {percent[name].min():.0f}%")
        left.plot(sizes, list(drawn[name].values()), marker=marker, label=name)
        right.bar(np.arange(len(FAMILIES)) + (k - 1) / 4, percent[name], width=1 / 4)
    left.set(title=f"Weights, d = {d}", xlabel="size of the subset", xticks=sizes)
    left.set_yscale("symlog", linthresh=1)  # a weight may be 0
    left.set_ylim(-0.1, 400)
    left.legend(frameon=False)
    right.set(title=f"Efficiency, d = {d}", ylabel="% of the family's best weights", ylim=(0, 100))
    right.set_xticks(range(len(FAMILIES)), FAMILIES)
figure.savefig("weights.png", dpi=110)

print(dg.independence_test(spector.load_pandas().data, statistic=chosen[4], rng=0))
