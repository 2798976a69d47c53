"""Check the note on a group whose columns oppose each other.

cure   Six items of one trait, of which three are reversed, against an outcome: the power as given,
       and after the cure that the note names.
false  How often the note appears where nothing is reversed.
"""

import re

import numpy as np
from harness import (
    header,
    main,
    row,
)
from scipy.stats import rankdata

import dependogram as dg
from dependogram._notes.columns import find_opposed

RNG = np.random.default_rng(0)


def items(trait, width, loading=1.0):
    return loading * trait[:, None] + RNG.normal(size=(len(trait), width))


def test(x, **options):
    groups = [range(6), [6]]
    return dg.independence_test(x, groups=groups, n_resamples=99, rng=RNG, **options)


def reversed_sample(n=100):
    """Say whether each version of one sample is rejected, and whether the note names a half."""
    trait = RNG.normal(size=n)
    x = np.column_stack([items(trait, 6).round().clip(-2, 2), 0.4 * trait + RNG.normal(size=n)])
    mixed = x * [1, -1, 1, -1, 1, -1, 1]
    given = test(mixed)
    note = next((note for note in given.notes if "against the rest" in note), "")
    named = [int(j) for j in re.findall(r"\d", note.partition(" against")[0])]
    cured = mixed * np.where(np.isin(np.arange(7), named), -1, 1)
    results = test(x), given, test(cured), test(mixed, kernel="adaptive")
    return [*(result.pvalue <= 0.05 for result in results), named in ([0, 2, 4], [1, 3, 5])]


UNOPPOSED = {
    "independent": lambda n, width: RNG.normal(size=(n, width)),
    "independent, 10% ones": lambda n, width: RNG.random((n, width)) < 0.1,
    "weak items": lambda n, width: items(RNG.normal(size=n), width, 0.4),
    "half items, half noise": lambda n, width: items(
        RNG.normal(size=n), width, np.arange(width) % 2
    ),
    "two traits": lambda n, width: np.hstack(
        [items(RNG.normal(size=n), width // 2) for _ in range(2)]
    ),
}


def cure(samples=300):
    header("none reversed", "three reversed", "after the cure", "adaptive", "note names the three")
    row(*np.mean([reversed_sample() for _ in range(samples)], axis=0).round(2))


def false_notes(samples=2000):
    shapes = [(30, 6), (100, 2), (100, 6), (100, 20), (1000, 6)]
    header("% with a false note", *(f"{n} × {width}" for n, width in shapes))
    for name, draw in UNOPPOSED.items():
        by_shape = (
            [find_opposed(rankdata(draw(*shape), axis=0).T).any() for _ in range(samples)]
            for shape in shapes
        )
        row(name, *(f"{100 * np.mean(noted):.1f}" for noted in by_shape))


if __name__ == "__main__":
    main(__doc__, {"cure": cure, "false": false_notes})
