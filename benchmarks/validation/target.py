"""``target=`` and `feature_scores`.

`level` tests a target of pure noise against strongly dependent features. `ranking` plants shapes
among 300 features, and gives each score's average precision. `speed` sets `feature_scores` beside
scikit-learn's mutual information, in processor time.
"""

import time

import numpy as np
from harness import flagged, generator, header, main, matching, percent, row, standard_error
from scipy import stats

import dependogram as dg


def copies(rng, n, d=12):
    return rng.normal(size=(n, 1)) + 0.3 * rng.normal(size=(n, d))


def curved(rng, n):
    z = copies(rng, n)
    return np.column_stack([z[:, :4], z[:, 4:8] ** 2, np.round(z[:, 8:10]), z[:, 10:] > 1])


def with_gaps(rng, n):
    return np.where(rng.random((n, 6)) < 0.1, np.nan, copies(rng, n, 6))


def noise(draw, target=np.asarray):
    return lambda rng, n: (draw(rng, n), target(rng.normal(size=n)), None)


def confounded(covariate):
    def draw(rng, n):
        z = covariate(rng.normal(size=n))
        return copies(rng, n, 6) + z[:, None], z + rng.normal(size=n), z

    return draw


# Each setting's draw of features, target and covariate; its rows; and its options.
SETTINGS = {
    "copies, permutation": (noise(copies), 80, {}),
    "copies, triples": (noise(lambda rng, n: copies(rng, n, 5)), 60, {"max_order": 3}),
    "copies, large sample": (noise(copies), 600, {}),
    "copies, Spearman": (noise(copies), 600, {"kernel": "spearman"}),
    "copies, adaptive": (noise(copies), 1000, {"kernel": "adaptive"}),
    "curved and tied": (noise(curved), 1000, {}),
    "curved and tied, adaptive": (noise(curved), 2500, {"kernel": "adaptive"}),
    "nominal target": (
        noise(copies, lambda y: np.array(list("abc"))[np.digitize(y, [-1, 0.5])]),
        800,
        {},
    ),
    "gaps, permutation": (noise(with_gaps), 80, {"nan_policy": "pairwise"}),
    "gaps, large sample": (noise(with_gaps), 800, {"nan_policy": "pairwise"}),
    "given strata": (confounded(np.sign), 1000, {}),
    "given a covariate": (confounded(np.asarray), 1000, {}),
}


def level(samples=1000, only=""):
    header("setting", "method", "T", "T at 1%", "L", "any subset")
    passed = True
    for name in matching(only, SETTINGS):
        (draw, n, options), rng, results = SETTINGS[name], generator(name), []
        count = 199 if n < 100 else None
        for _ in range(samples):
            x, y, z = draw(rng, n)
            result = dg.independence_test(
                x, target=y, given=z, n_resamples=count, rng=rng, **options
            )
            results.append([result.pvalues.get(letter, 1.0) for letter in "TLM"])
        t, sums, m = np.transpose(results)
        hits = [t <= 0.05, t <= 0.01, sums <= 0.05, m <= 0.05]
        is_held = max(map(np.mean, hits)) <= 0.05 + 2.5 * standard_error(0.05, samples)
        row(flagged(name, is_held), result.method, *map(percent, hits))
        passed &= is_held
    return passed


SHAPES = [
    lambda y, e: 0.25 * y + e,
    lambda y, e: 0.35 * np.tanh(2 * y) + e,
    lambda y, e: 0.22 * y**2 + e,
    lambda y, e: 0.55 * abs(y) + e,
    lambda y, e: 0.55 * np.sin(3 * y) + e,
    lambda y, e: 0.7 * np.cos(6 * y) + e,
    lambda y, e: 0.75 * (abs(y) < 0.5) + e,
    lambda y, e: np.exp(0.3 * y) * e,
    lambda y, e: np.sqrt(0.6 + y**2) * e,
    lambda y, e: np.round(0.3 * y + e),
]


def ranking(samples=20, rows=300):
    from sklearn.feature_selection import mutual_info_regression
    from sklearn.metrics import average_precision_score

    scorers = {
        "feature_scores": lambda x, y: dg.feature_scores(x, y)[0],
        "mutual information": lambda x, y: mutual_info_regression(x, y, random_state=0),
        "Spearman": lambda x, y: abs(stats.spearmanr(x, y).statistic[-1, :-1]),
    }
    try:
        import dcor

        scorers["distance correlation"] = lambda x, y: [
            dcor.distance_correlation(c, y) for c in x.T
        ]
    except ImportError:
        print("dcor is not installed.")
    rng, precisions = generator("ranking"), []
    for _ in range(samples):
        x, y = rng.normal(size=(rows, 300)), rng.normal(size=rows)
        for j, shape in enumerate(SHAPES):
            x[:, j] = shape(y, x[:, j])
        is_planted = np.arange(300) < len(SHAPES)
        precisions.append([average_precision_score(is_planted, f(x, y)) for f in scorers.values()])
    header(*scorers)
    row(*np.mean(precisions, axis=0).round(2))
    return np.mean(precisions, axis=0).argmax() == 0


def speed():
    from sklearn.feature_selection import mutual_info_regression

    rng = generator("speed")
    x, y = rng.normal(size=(1000, 500)), rng.normal(size=1000)
    seconds = []
    for function in dg.feature_scores, dg.feature_scores, mutual_info_regression:
        start = time.process_time()
        function(x, y)
        seconds.append(time.process_time() - start)
    header("first call", "later calls", "mutual information")
    row(*(f"{t:.2f} s ({seconds[-1] / t:.1f}×)" for t in seconds))


if __name__ == "__main__":
    main(__doc__, {"level": level, "ranking": ranking, "speed": speed})
