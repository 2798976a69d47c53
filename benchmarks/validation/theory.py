"""Check the limit theory by simulation.

power   rejection rates on samples of 500 rows, beside the local powers, with no use of a limit law
global  the 5% point of B, beside draws of its limit made in another basis
cvm     `simulate_power` for eight statistics under the default kernel, beside their local powers
scores  the same for T under each score kernel

The last two fail if a local power is further than 0.03 from the simulation's 99% interval.
"""

from functools import reduce

import numpy as np
from harness import flagged, header, main, matching, row, standard_error
from scipy import optimize, special

import dependogram as dg

ALPHA = 0.05
STATISTICS = ["B", "L", "W", "M", "T", "L2", "M2", "T2"]
FAMILIES = ["gaussian", "fgm", "fgm2", "frank", "amh", "clayton", "gumbel_barnett", "gumbel"]
SCORES = ["spearman", "normal", "savage"]
N, D, ALLOWED = 2000, 3, 0.03
OPTIONS = {"workers": -1, "progress": False}


def draw_statistics(family, n, theta, count, rng):
    """Return a row for each sample of three variables: its three pairs, its triple, and B."""
    sample = getattr(dg.families, family).sample
    results = (dg.cvm_statistics(sample(n, 3, theta, rng=rng)) for _ in range(count))
    return np.array([[*result.subset_statistics, result.statistics["B"]] for result in results])


def combine(rows, null):
    """Form the eight statistics, with p-values from the simulated null and no limit law."""

    def scores(values, pool):
        pool = np.sort(pool, axis=None)
        return -np.log1p(-np.searchsorted(pool, values) / (pool.size + 1))

    pairs, triple = rows[:, :3], rows[:, 3]
    both = np.column_stack([scores(pairs, null[:, :3]), scores(triple, null[:, 3])])
    return {
        "L": pairs.sum(axis=1) + triple,
        "L2": pairs.sum(axis=1),
        "M": both.max(axis=1),
        "M2": pairs.max(axis=1),
        "W": np.pi**4 * pairs.sum(axis=1) + np.pi**6 * triple,
        "B": rows[:, 4],
        "T": both.sum(axis=1),
        "T2": both[:, :3].sum(axis=1),
    }


def check_power(samples=10_000, rows=500):
    rng, n, null_count = np.random.default_rng(2007), rows, 4 * samples
    null = draw_statistics("gaussian", n, 0, null_count, rng)
    critical = {name: np.quantile(v, 1 - ALPHA) for name, v in combine(null, null).items()}
    print(f"Power at n = {n}, d = 3: {samples} samples, critical values from {null_count} others")
    print(f"{'':28}" + "".join(f"{name:>7}" for name in STATISTICS))
    cases = [("gaussian", 0.8), ("gaussian", 1.5), ("fgm", 8), ("frank", 6), ("clayton", 1.5)]
    for family, delta in [*cases, ("gumbel", 1)]:
        values = combine(draw_statistics(family, n, delta / n**0.5, samples, rng), null)
        lines = {
            "limit": [dg.local_power(name, family, 3, delta) for name in STATISTICS],
            "samples": [(values[name] > critical[name]).mean() for name in STATISTICS],
        }
        for label, powers in lines.items():
            print(f"{family:9}delta {delta:<5}{label:8}" + "".join(f"{p:7.3f}" for p in powers))

    level = 1 - (1 - ALPHA) ** (1 / 26)
    print(f"\nShare of {3 * null_count} null pairs above q_2 for d = 5, meant to be {level:.5f}")
    for label, point in (("computed", dg.critical_value("A2", 5, level)), ("printed", 0.12731)):
        print(f"{label:9}{point:.5f}  {(null[:, :3] > point).mean():.5f}")


def draw_global_limit(d, degrees, count, rng):
    """Draw the squared norm of the limit process from white noise in Legendre polynomials.

    The process is the integral of the noise, less the noise's constant and main effects. The
    degrees left out are replaced by their mean.
    """
    nodes, weights = special.roots_sh_legendre(degrees + 1)
    integrals = [
        np.polynomial.Legendre.basis(k, [0, 1]).integ(lbnd=0)(nodes) * (2 * k + 1) ** 0.5
        for k in range(degrees)
    ]
    values, vectors = np.linalg.eigh(integrals * weights @ np.transpose(integrals))
    # In the eigenbasis on every axis, the squared norm is a weighted sum of squares.
    scales = reduce(np.kron, [values] * d)
    removed = [(0,) * d] + [
        k * np.eye(d, dtype=int)[j] for j in range(d) for k in range(1, degrees)
    ]
    removed = np.array([reduce(np.kron, vectors[list(index)]) for index in removed])
    captured = scales @ (1 - (removed**2).sum(axis=0))
    missing = 2.0**-d - 3.0**-d - d * 3.0 ** (1 - d) / 6 - captured

    draws, removed = [], removed.astype(np.float32)
    for _ in range(-(-count // 100)):
        noise = rng.standard_normal((100, scales.size), dtype=np.float32)
        noise -= noise @ removed.T @ removed
        draws.append(noise**2 @ scales + missing)
    return np.concatenate(draws)


def check_global(samples=40_000):
    rng = np.random.default_rng(2007)
    print(f"The 5% point of B: {samples} draws of the limit, with a 95% interval")
    margin = 1.96 * standard_error(ALPHA, samples)
    for d, degrees in ((3, 12), (5, 6), (7, 4), (10, 3)):
        draws = draw_global_limit(d, degrees, samples, rng)
        low, point, high = np.quantile(draws, 1 - ALPHA + margin * np.array([-1, 0, 1]))
        exact = dg.critical_value("B", d)
        print(
            f"d = {d:2}  computed {exact:.6f}  simulated {point:.6f} ({low:.6f}, {high:.6f})  "
            f"difference {exact / point - 1:+.2%}",
            flush=True,
        )


def halfway(family, kernel):
    """Return the delta at which T has a power of one half, where the curves are steepest."""
    return optimize.brentq(
        lambda delta: dg.local_power("T", family, D, delta, kernel=kernel) - 0.5, 0, 30, xtol=0.01
    )


def compare(statistic, family, delta, kernel, samples):
    """Return the simulated and local powers as a cell, and whether they agree."""
    limit = dg.local_power(statistic, family, D, delta, kernel=kernel)
    options = {"kernel": kernel, "n_simulations": samples, "rng": FAMILIES.index(family), **OPTIONS}
    study = dg.simulate_power(statistic, family, D, N, delta / N**0.5, **options)
    low, high = study.confidence_interval(0.99)
    close = low - ALLOWED <= limit <= high + ALLOWED
    return flagged(f"{study.power:.2f} ({limit:.2f})", close), close


def check_cvm(samples=2000, only=""):
    passed = True
    header("family", "θ", *STATISTICS)
    for family in matching(only, FAMILIES):
        delta = halfway(family, "cvm")
        cells = [compare(statistic, family, delta, "cvm", samples) for statistic in STATISTICS]
        row(f"`{family}`", f"{delta / N**0.5:.3f}", *(cell for cell, _ in cells))
        passed &= all(close for _, close in cells)
    return passed


def check_scores(samples=2000, only=""):
    passed = True
    header("family", *SCORES)
    for family in matching(only, FAMILIES):
        cells = [
            compare("T", family, halfway(family, kernel), kernel, samples) for kernel in SCORES
        ]
        row(f"`{family}`", *(cell for cell, _ in cells))
        passed &= all(close for _, close in cells)
    return passed


if __name__ == "__main__":
    checks = {"power": check_power, "global": check_global, "cvm": check_cvm}
    main(__doc__, checks | {"scores": check_scores})
