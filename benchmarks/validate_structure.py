"""Plant structures among eight columns, and count how often the clusters recover them.

The null is the hybrid one, as by default at this shape, but with fewer replicates.

Exits with 1 if they are exactly right in under 90% of the samples, or if independent blocks are
joined in over 6%. Also sets each pair's strength beside dcor's distance correlation of the ranks.
"""

import importlib.util
import sys

import numpy as np
from harness import header, row

import dependogram as dg

N, D = 1500, 8
# Noise is joined at the test's level, 5%, and it takes more samples to tell that from 6%.
SAMPLES, NOISE_SAMPLES = 500, 3000
rng = np.random.default_rng(0)


def block(x):
    x += 0.8 * rng.normal(size=(len(x), 1))


def chain(x):
    for j in range(1, x.shape[1]):
        x[:, j] += 0.7 * x[:, j - 1]


def triple(x):
    x[:, 2] = np.abs(x[:, 2]) * np.sign(x[:, 0] * x[:, 1])


STRUCTURES = {
    "blocks of 3 and 2": [(block, 3), (block, 2)],
    "a chain of 5": [(chain, 5)],
    "a triple with independent pairs": [(triple, 3)],
    "that triple, a chain of 3, and a pair": [(triple, 3), (chain, 3), (block, 2)],
    "noise": [],
}


def recovery(parts):
    """Return whether one sample's clusters are right, and whether any joins two blocks."""
    x, truth = rng.normal(size=(N, D)), np.arange(D)
    start = 0
    for plant, width in parts:
        plant(x[:, start : start + width])
        truth[start : start + width], start = start, start + width
    clusters = dg.independence_test(x, method="hybrid", n_resamples=199, rng=rng).clusters
    joined = any(len(set(truth[list(cluster)])) > 1 for cluster in clusters)
    return not joined and len(clusters) == len(set(truth)), joined


def against_dcor():
    if not importlib.util.find_spec("dcor"):
        print("\ndcor is not installed, so strengths are not compared.")
        return True
    import dcor

    x, noise = rng.normal(size=(2, 2000))
    shapes = [x, x**2, np.sin(3 * x), np.sign(x), x * rng.normal(size=2000)]
    pairs = [dg.ranks(np.c_[x, y / y.std() + s * noise]) for y in shapes for s in (0, 0.5, 1, 2, 4)]
    both = np.array(
        [
            [dg.independence_test(r).subset_strengths[0], dcor.distance_correlation(*r.T)]
            for r in pairs
        ]
    )
    strong = both[both[:, 1] > 0.2]
    worst = np.abs(strong[:, 0] - strong[:, 1]).max()
    print(f"\nIn {len(strong)} pairs above 0.2, strength is within {worst:.4f} of dcor's.")
    return worst <= 0.01


def main():
    passed = True
    header("structure", "exactly right", "blocks joined")
    for name, parts in STRUCTURES.items():
        count = SAMPLES if parts else NOISE_SAMPLES
        right, joined = np.mean([recovery(parts) for _ in range(count)], axis=0)
        row(name, f"{right:.1%}", f"{joined:.1%}")
        passed &= right >= 0.9 and joined <= 0.06
    return 0 if against_dcor() and passed else 1


if __name__ == "__main__":
    sys.exit(main())
