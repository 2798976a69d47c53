"""The independent data on which `level.py` measures each null."""

import functools
from typing import NamedTuple

import numpy as np


@functools.cache
def real_table(name):
    if name == "randhie":
        from statsmodels.datasets import randhie

        return randhie.load_pandas().data.to_numpy()
    from sklearn.datasets import load_digits

    return load_digits().data


def real_rows(name, rng, shape):
    """Draw rows of a real table, less the columns that are constant in them."""
    x = rng.permutation(real_table(name))[: shape[0]]
    return x[:, np.ptp(x, axis=0) > 0]


def with_rare_levels(rng, shape):
    """Three to seven levels, each 0.15 to 0.45 times as frequent as the one before."""
    j = np.arange(shape[1])
    return np.minimum(rng.geometric(0.85 - 0.1 * (j % 4), shape) - 1, 2 + j % 4 + j % 2)


KINDS = {
    "continuous": lambda rng, shape: rng.normal(size=shape),
    "binary": lambda rng, shape: rng.random(shape) < 0.5,
    "5-point": lambda rng, shape: rng.integers(0, 5, shape),
    "Poisson": lambda rng, shape: rng.poisson(2, shape),
    "zero-inflated": lambda rng, shape: rng.exponential(size=shape) * (rng.random(shape) < 0.3),
}
BASIC = list(KINDS)
KINDS |= {
    "10% binary": lambda rng, shape: rng.random(shape) < 0.1,
    "90% zeros": lambda rng, shape: rng.exponential(size=shape) * (rng.random(shape) < 0.1),
    "one of each": lambda rng, shape: np.column_stack(
        [KINDS[BASIC[j % 5]](rng, shape[0]) for j in range(shape[1])]
    ),
    "correlated": lambda rng, shape: rng.normal(size=shape).cumsum(axis=1),
    "correlated counts": lambda rng, shape: rng.poisson(1, shape).cumsum(axis=1),
    "nominal, even levels": lambda rng, shape: rng.integers(0, 3 + np.arange(shape[1]) % 4, shape),
    "nominal, rare levels": with_rare_levels,
    "nominal": lambda rng, shape: rng.binomial(2 + 3 * (np.arange(shape[1]) % 4), 0.4, shape),
    "randhie": functools.partial(real_rows, "randhie"),
    "digits": functools.partial(real_rows, "digits"),
}
#: The kinds on which a permutation p-value has enough possible values to reach its level.
SMOOTH = ("continuous", "correlated")
PAIRS, TWOS = {"max_order": 2}, {"groups": [[0, 1], [2, 3], [4, 5]]}
EDGE = None  # stands for the smallest n at which "auto" takes the method


class Setting(NamedTuple):
    kind: str
    n: int | None
    d: int
    options: dict = {}  # noqa: RUF012
    # What only far longer tables would get: "truncated" statistics, or replicates from "tables".
    forced: str = ""

    def __str__(self):
        words = {"max_order": "max_order={}", "max_lag": "max_lag={}", "groups": "3 groups"}
        extra = [words.get(key, "{}").format(value) for key, value in self.options.items()]
        return ", ".join(
            [f"{self.kind} {self.n or 0:,} × {self.d}", *extra, *filter(None, [self.forced])]
        )


def for_other_kernels(settings):
    return [
        setting._replace(options=setting.options | {"kernel": kernel})
        for kernel in ("spearman", "normal", "savage", "adaptive")
        for setting in settings
    ]


SETTINGS = {
    "permutation": [
        *(
            Setting(kind, *shape)
            for kind in BASIC
            for shape in [(20, 3), (100, 5), (50, 8), (50, 20, PAIRS)]
        ),
        Setting("Poisson", 50, 3, {"ties": "multilinear"}),
        Setting("correlated", 60, 6, TWOS),
        Setting("correlated counts", 60, 6, TWOS),
        Setting("continuous", 80, 1, {"max_lag": 3}),
        Setting("Poisson", 80, 1, {"max_lag": 3}),
        Setting("correlated", 60, 2, {"max_lag": 2}),
        Setting("nominal", 60, 4),
        *for_other_kernels(
            [
                Setting("one of each", 100, 5),
                Setting("correlated", 60, 6, TWOS),
                Setting("Poisson", 80, 1, {"max_lag": 3}),
            ]
        ),
    ],
    "asymptotic": [
        *(Setting("continuous", EDGE, d) for d in range(2, 8)),
        Setting("continuous", 10_000, 2),
        *(Setting("continuous", EDGE, d, PAIRS) for d in (30, 100)),
        Setting("continuous", EDGE, 12, {"max_order": 3}),
        *(Setting("binary", EDGE, d) for d in (2, 4)),
        Setting("10% binary", 10_000, 2),
        *(Setting("5-point", EDGE, *shape) for shape in [(5,), (8,), (100, PAIRS)]),
        Setting("Poisson", EDGE, 3, {"ties": "multilinear"}),
        Setting("Poisson", EDGE, 5),
        *(Setting("zero-inflated", EDGE, *shape) for shape in [(2,), (5,), (20, PAIRS)]),
        Setting("one of each", EDGE, 5),
        Setting("correlated", EDGE, 6, TWOS),
        Setting("continuous", EDGE, 1, {"max_lag": 4}),
        Setting("Poisson", EDGE, 1, {"max_lag": 3}),
        Setting("correlated", EDGE, 2, {"max_lag": 2}),
        Setting("continuous", 660, 7, forced="truncated"),
        Setting("nominal, even levels", 1000, 5, forced="truncated"),
        Setting("correlated", 1000, 6, TWOS, forced="truncated"),
        Setting("continuous", EDGE, 5, {"kernel": "adaptive"}),
        Setting("continuous", EDGE, 20, {"kernel": "adaptive"}),
        Setting("nominal", EDGE, 3),
        Setting("nominal, even levels", EDGE, 4),
        *(Setting("nominal, rare levels", EDGE, *shape) for shape in [(2,), (3,), (6, PAIRS)]),
        Setting("nominal", EDGE, 1, {"max_lag": 3}),
        *for_other_kernels(
            [
                *(Setting(kind, EDGE, 3) for kind in BASIC),
                Setting("continuous", EDGE, 2),
                Setting("one of each", EDGE, 10, PAIRS),
                Setting("continuous", EDGE, 1, {"max_lag": 2}),
                Setting("correlated", EDGE, 6, TWOS | PAIRS),
            ]
        ),
    ],
    "hybrid": [
        *(Setting("continuous", EDGE, d) for d in (9, 10)),
        Setting("randhie", EDGE, 10),
        Setting("digits", EDGE, 61),
        Setting("90% zeros", EDGE, 8),
        Setting("zero-inflated", 200, 100),
        Setting("zero-inflated", 700, 20),
        Setting("continuous", 100, 100),
        Setting("nominal", 400, 6),
        Setting("nominal", 1000, 5, forced="truncated"),
        *(Setting("nominal, rare levels", *shape) for shape in [(400, 6), (1000, 12, PAIRS)]),
        Setting("correlated counts", 300, 6, TWOS),
        Setting("continuous", EDGE, 1, {"max_lag": 9}),
        Setting("zero-inflated", 500, 1, {"max_lag": 3}),
        Setting("correlated", 300, 3, {"max_lag": 10}),
        Setting("one of each", 100, 5),
        Setting("randhie", 500, 10, forced="truncated"),
        Setting("90% zeros", 1500, 5, forced="tables"),
        Setting("one of each", 1000, 4, forced="tables"),
        Setting("90% zeros", 3000, 12, forced="tables"),
        *for_other_kernels([Setting("one of each", 200, 5), Setting("correlated", 200, 6, TWOS)]),
    ],
}
