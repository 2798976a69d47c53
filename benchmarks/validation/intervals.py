"""The coverage of 95% confidence intervals, from independence to strong dependence.

A setting draws two variables whose normal scores have the correlation ρ. The true strength and
correlation are the library's own on 50,000 rows, or 0 under independence. Each setting must cover
92%, within two standard errors, and those with dependence at most 98% on average. A sample that is
refused counts apart. `--samples 20 --rows 50` is a quick run.
"""

import functools
import warnings

import numpy as np
from harness import flagged, generator, header, main, matching, row, standard_error
from scipy.signal import lfilter

import dependogram as dg

CORRELATIONS, ROWS, LONG = (0.0, 0.2, 0.6, 0.95), (50, 300), 50_000
PAIRS = 10
EFFECTS = ("strength", "correlation")
# The effects do not depend on the null, so the quickest one serves.
table = functools.partial(dg.independence_test, method="permutation", n_resamples=1, rng=0)
between = functools.partial(dg.cross_independence_test, max_lag=0, n_resamples=1, rng=0)


def normals(rng, n, rho, memory=0.0):
    a, b = lfilter([(1 - memory**2) ** 0.5], [1, -memory], rng.normal(size=(2, n + 100)))[:, 100:]
    return a, rho * a + (1 - rho**2) ** 0.5 * b


def five_points(x):
    return np.digitize(x, [-1.5, -0.5, 0.5, 1.5])


def pairs(draw):
    """Return a setting with several independent pairs in one table, which is quicker."""

    def several(rng, n, rho):
        count = 1 if n == LONG else PAIRS
        columns = {(k, j): x for k in range(count) for j, x in enumerate(draw(rng, n, rho))}
        return table({f"{'ab'[j]}{k}": x for (k, j), x in columns.items()}, max_order=2)

    return several


def pair(first, second=None):
    """Return a setting that transforms the two variables."""
    transforms = first, second or first
    return pairs(lambda *args: [f(x) for f, x in zip(transforms, normals(*args), strict=True)])


@pairs
def u_shape(rng, n, rho):
    a, noise = rng.normal(size=(2, n))
    return a, rho * (a * a - 1) / 2**0.5 + (1 - rho**2) ** 0.5 * noise


def triple(rng, n, rho):
    a, b = normals(rng, n, rho)
    c = rng.normal(size=n)
    return table({"a": a, "b": b * np.sign(c), "c": c})


def gaps(rng, n, rho):
    x = np.column_stack(normals(rng, n, rho))
    return table(np.where(rng.random(x.shape) < 0.1, np.nan, x), nan_policy="pairwise")


def group(rng, n, rho):
    x = np.column_stack([*normals(rng, n, rho), rng.normal(size=n)])
    return table(x, groups=[[0], [1, 2]])


def given_curve(rng, n, rho, transform=np.asarray):
    (a, b), z = normals(rng, n, rho), rng.normal(size=n)
    return table({"a": transform(a + z), "b": transform(b + np.tanh(z))}, given={"z": z})


def given_five(rng, n, rho):
    (a, b), z = normals(rng, n, rho), rng.normal(size=(5, n))
    return table({"a": a + z[0] + z[1] ** 2 / 2, "b": b + np.tanh(z[0]) + z[2]}, given=z.T)


def direct(rng, n, rho):
    (a, b), z = normals(rng, n, rho), rng.normal(size=(2, n))
    x = {"u": z[0], "v": z[1] + z[0], "a": a + z[0] + z[1], "b": b + np.tanh(z[0]) + z[1]}
    return table(x, target="b", direct=True)


def given_strata(rng, n, rho, size=None):
    strata = np.arange(n) // size if size else np.arange(n) % 3
    x = np.column_stack(normals(rng, n, rho)) + rng.normal(size=n)[strata, None]
    return table(x, given={"stratum": strata.astype(str)})


def series(rng, n, rho, memory, period=1):
    season = np.arange(n) % period
    x = np.column_stack(normals(rng, n, rho, memory)) + season[:, None]
    return between(x, given={"season": season} if period > 1 else None)


def series_given_trend(rng, n, rho):
    time = np.linspace(0, 1, n)
    x = np.column_stack(normals(rng, n, rho, 0.5)) + 3 * np.c_[time, time**2]
    return between(x, given={"time": time})


SETTINGS = {
    "normal": pair(np.asarray),
    "U shape": u_shape,
    "five points": pair(five_points),
    "binary": pair(lambda x: x > 0),
    "rare binary": pair(lambda x: x > 1.2),
    "rare and normal": pair(lambda x: x > 1.2, np.asarray),
    "nominal": pair(lambda x: np.array([*"cadbe"])[five_points(x)], np.asarray),
    "triple": triple,
    "gaps": gaps,
    "group": group,
    "given a curve": given_curve,
    "given a curve, five points": functools.partial(given_curve, transform=five_points),
    "given five covariates": given_five,
    "direct": direct,
    "given three strata": given_strata,
    "given strata of four": functools.partial(given_strata, size=4),
    "series, memory 0.5": functools.partial(series, memory=0.5),
    "series, memory 0.9": functools.partial(series, memory=0.9),
    "series given a season": functools.partial(series, memory=0.5, period=12),
    "series given a trend": series_given_trend,
}


def covers(draw, rng, n, rho, truths):
    """Say for each drawn subset and effect whether the interval covers; NaN if there is none."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            result = draw(rng, n, rho)
            limits = [result.confidence_interval(of=effect) for effect in EFFECTS]
        except ValueError:
            return [(np.nan, np.nan)]
    drawn = [-1]
    if len(result.subsets) == PAIRS * (2 * PAIRS - 1):
        drawn = [result.subsets.index((f"a{k}", f"b{k}")) for k in range(PAIRS)]
    low, high = np.array(limits)[:, :, drawn].transpose(1, 2, 0)
    return [*np.where(np.isnan(low), np.nan, (low <= truths) & (truths <= high))]


def coverage(samples=300, rows=None, only=""):
    header("setting", "n", *(f"ρ = {rho}: strength, correlation" for rho in CORRELATIONS))
    passed, dependent = True, []
    for name in matching(only, SETTINGS):
        draw, truths = SETTINGS[name], {0.0: (0.0, 0.0)}
        for rho in CORRELATIONS[1:]:
            long = draw(generator(name), LONG, rho)
            truths[rho] = long.subset_strengths[-1], long.subset_correlations[-1]
        for n in [rows] if rows else ROWS:
            cells, rng = [], generator(name, n)
            for rho in CORRELATIONS:
                hits = []
                while len(hits) < samples:
                    hits += covers(draw, rng, n, rho, np.array(truths[rho]))
                made = [column[~np.isnan(column)] for column in np.transpose(hits)]
                made = [column for column in made if len(column)]
                holds = all(c.mean() >= 0.92 - 2 * standard_error(0.92, len(c)) for c in made)
                text = ", ".join(f"{100 * column.mean():.0f}" for column in made)
                if refused := np.isnan(hits)[:, 0].sum():
                    text += f" ({refused} refused)"
                cells.append(flagged(text, holds))
                passed &= holds
                dependent += [column.mean() for column in made if rho]
            row(name, n, *cells)
    print(f"\nMean coverage away from independence: {100 * np.mean(dependent):.1f}%")
    return passed and np.mean(dependent) <= 0.98


if __name__ == "__main__":
    main(__doc__, {"coverage": coverage})
