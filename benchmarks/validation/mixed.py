"""The level when some pairs take their limit laws and the other subsets are resampled.

That happens only where resampling everything would be slow. Here it is forced on small tables.
"""

from unittest import mock

import numpy as np
from harness import flagged, generator, header, main, matching, percent, row, standard_error

import dependogram as dg


def survey(rng, n, d, gaps=0.0):
    """Continuous columns, five-point ones and rare answers, in turn."""
    x = rng.normal(size=(n, d))
    x[:, 1::3], x[:, 2::3] = np.round(x[:, 1::3]).clip(-2, 2), x[:, 2::3] > 2
    return np.where(rng.random(x.shape) < gaps, np.nan, x)


def tied_to_factor(rng):
    return survey(rng, 600, 1) * 0.3 + rng.normal(size=(600, 1)) > 2 * np.linspace(-0.2, 1.1, 9)


PAIRS = {"max_order": 2}
SETTINGS = {
    "pairs": (lambda rng: survey(rng, 400, 9), PAIRS),
    "every subset": (lambda rng: survey(rng, 300, 4), {"kernel": "spearman"}),
    "adaptive": (lambda rng: survey(rng, 1000, 6), PAIRS | {"kernel": "adaptive"}),
    "gaps": (lambda rng: survey(rng, 400, 6, 0.05), PAIRS | {"nan_policy": "pairwise"}),
    "given": (lambda rng: survey(rng, 1000, 6), PAIRS | {"given": np.arange(1000.0)}),
    "target": (tied_to_factor, {"target": np.arange(600.0)}),
}


def level(samples=1000, only=""):
    header("setting", "share mixed", "T", "T at 1%", "L", "M", "M at 1%")
    passed = True
    for name in matching(only, SETTINGS):
        (draw, options), rng = SETTINGS[name], generator(name)
        with mock.patch.multiple("dependogram._null.choice", _CHEAP=0, _LONG=0):
            results = [
                dg.independence_test(draw(rng), n_resamples=499, rng=rng, **options)
                for _ in range(samples)
            ]
        t, sums, m = ([r.pvalues.get(letter, 1.0) for r in results] for letter in "TLM")
        hits = np.array([t, t, sums, m, m]) <= np.c_[[0.05, 0.01, 0.05, 0.05, 0.01]]
        is_held = hits.mean(axis=1).max() <= 0.05 + 2.5 * standard_error(0.05, samples)
        mixed = np.mean([r.method == "hybrid" for r in results])
        row(flagged(name, is_held), f"{mixed:.0%}", *map(percent, hits))
        passed &= is_held
    return passed


if __name__ == "__main__":
    main(__doc__, {"level": level})
