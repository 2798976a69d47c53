"""Time every algorithm beside the estimate that the library uses to choose between them.

The constants in each algorithm's ``seconds`` method come from this table. The last column is the
time of the algorithm that the estimates choose, over that of the fastest, for each engine.
"""

import importlib.util
import timeit

import numpy as np
from dependogram._algorithms.designs import untied_design

from dependogram._algorithms.calculator import Calculator, candidates
from dependogram._parallel import Runner
from dependogram._subsets import Subsets

SHAPES = [  # d, max_order, multilinear, and the values of n
    (2, 2, False, [20, 100, 300, 1000, 10_000, 100_000]),
    (2, 2, True, [300, 1000, 3000]),
    (3, 3, False, [100, 500, 2000, 4000, 8000, 30_000]),
    (3, 3, True, [2000, 8000]),
    (5, 5, False, [100, 1000]),
    (6, 3, False, [1000, 10_000]),
    (8, 8, False, [50, 500]),
    (10, 10, False, [100]),
    (20, 2, False, [50, 200, 1000]),
    (20, 3, False, [200]),
    (100, 2, False, [50, 200, 1000]),
    (400, 2, False, [200, 600]),
]
TOO_SLOW = 1.5  # seconds, by the estimate


def measure(algorithm):
    count = int(np.clip(0.02 / algorithm.seconds(), 1, 128))
    rows = algorithm.design.shuffled(np.random.default_rng(0), count)
    calculator = Calculator(algorithm)
    return min(timeit.repeat(lambda: calculator(rows, Runner()), number=1, repeat=3)) / count


def main():
    engines = [False, True] if importlib.util.find_spec("numba") else [False]
    print("n, d, max_order, engine: measured ms (estimate / measured) ... | chosen / fastest")
    for d, max_order, multilinear, sizes in SHAPES:
        for n in sizes:
            job = (untied_design(n, d, multilinear), Subsets(d, max_order), 2 < d == max_order)
            for numba in engines:
                able = [a for a in candidates(*job, numba) if a.seconds() < TOO_SLOW]
                times = [measure(algorithm) for algorithm in able]
                cells = [
                    f"{type(a).__name__} {1e3 * t:.3g} ({a.seconds() / t:.1f})"
                    for a, t in zip(able, times, strict=True)
                ]
                if able:
                    loss = times[np.argmin([a.seconds() for a in able])] / min(times)
                    engine = ("numba" if numba else "numpy") + " multilinear" * multilinear
                    print(f"{n}, {d}, {max_order}, {engine}: {', '.join(cells)} | {loss:.2f}")


if __name__ == "__main__":
    main()
