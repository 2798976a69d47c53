"""Time every algorithm beside the estimate that the library uses to choose between them.

The constants in each algorithm's ``seconds`` method come from this table. The last column is the
time of the algorithm that the estimates choose, over that of the fastest, for each engine.
The arguments are the numbers of columns to run.
"""

import timeit

import numpy as np
from harness import ENGINES, chosen

from dependogram._algorithms.calculator import Calculator, WantedStatistics
from dependogram._api.sample import read_sample
from dependogram._kernels import kernel_named
from dependogram._parallel.runner import Runner

CVM, MULTILINEAR = ("cvm", "midrank", None), ("cvm", "multilinear", None)
BINARY, FIVE = ("cvm", "midrank", 2), ("cvm", "midrank", 5)
SCORES, ADAPTIVE = ("normal", "midrank", None), ("adaptive", "midrank", None)
SHAPES = [  # d, max_order, the kernel with its ties and number of values, and the values of n
    (2, 2, CVM, [20, 100, 300, 1000, 10_000, 100_000]),
    (2, 2, MULTILINEAR, [300, 1000, 3000]),
    (3, 3, CVM, [100, 500, 2000, 4000, 8000, 30_000]),
    (3, 3, MULTILINEAR, [2000, 8000]),
    (5, 5, CVM, [100, 1000]),
    (6, 3, CVM, [1000, 10_000]),
    (8, 8, CVM, [50, 500]),
    (10, 10, CVM, [100]),
    (20, 2, CVM, [50, 200, 1000]),
    (20, 3, CVM, [200]),
    (100, 2, CVM, [50, 200, 1000]),
    (400, 2, CVM, [200, 600]),
    (3, 3, BINARY, [50, 10_000]),
    (10, 10, BINARY, [100, 10_000]),
    (5, 5, FIVE, [100, 10_000]),
    (100, 2, FIVE, [2000]),
    (10, 10, SCORES, [10_000]),
    (2, 2, ADAPTIVE, [200, 100_000]),
    (8, 8, ADAPTIVE, [2000]),
]
TOO_SLOW = 1.5  # seconds, by the estimate


def measure(algorithm):
    count = int(np.clip(0.02 / algorithm.seconds(), 1, 128))
    rows = algorithm.design.shuffled(np.random.default_rng(0), count)
    calculator = Calculator(algorithm)
    return min(timeit.repeat(lambda: calculator(rows, Runner()), number=1, repeat=3)) / count


def main():
    widths = chosen(__doc__, dict.fromkeys(str(shape[0]) for shape in SHAPES))
    print("n, d, max_order, engine: measured ms (estimate / measured) ... | chosen / fastest")
    for d, max_order, (kernel, ties, values), sizes in SHAPES:
        for n in sizes if str(d) in widths else ():
            x = np.random.default_rng(0).integers(values or 2**62, size=(n, d))
            design = read_sample(x, None, kernel_named(kernel, ties), "raise", Runner()).design
            job = WantedStatistics(
                design, design.subsets(max_order), d == max_order and kernel == "cvm"
            )
            for engine in ENGINES:
                able = [a for a in job.candidates(engine == "numba") if a.seconds() < TOO_SLOW]
                times = [measure(algorithm) for algorithm in able]
                cells = [
                    f"{type(a).__name__} {1e3 * t:.3g} ({a.seconds() / t:.1f})"
                    for a, t in zip(able, times, strict=True)
                ]
                if able:
                    loss = times[np.argmin([a.seconds() for a in able])] / min(times)
                    case = f"{n}, {d}, {max_order}, {engine}, {kernel}, {ties}"
                    print(f"{case}, {values or n} values: {', '.join(cells)} | {loss:.2f}")


if __name__ == "__main__":
    main()
