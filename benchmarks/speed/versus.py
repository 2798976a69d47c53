"""Time this source tree beside another one, such as a release, and its permutations beside R's.

    python benchmarks/speed/versus.py OTHER/src [--cpu] [case ...]

Each case runs on numba in a fresh process for each tree, after its loops have compiled. Times are
by the clock, with the workers that the case names. On a busy machine pass --cpu, for processor time
on one worker. Where the other tree would take minutes, it runs at two small numbers of resamples,
and the line through those times is followed to 1,999; the table marks that with a star.
"""

import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
from harness import header, in_fresh_process, r_seconds, row

HERE = Path(__file__).resolve().parents[2] / "src"
RESAMPLES = 1999
PROGRAM = """
import re, statistics, time, numpy as np, dependogram as dg
g = np.random.default_rng(0)
def megabytes(key):
    return int(re.search(key + r":\\s*(\\d+)", open("/proc/self/status").read())[1]) / 1024
def call(x, **options):
    result = dg.independence_test(x, workers={workers}, progress=False, **{options} | options)
    return {printed} and str(result)
for shape in {warm}:
    for x in g.normal(size=shape), g.poisson(3, shape):
        for method in "auto", "hybrid":
            dg.independence_test(x, method=method, n_resamples=19 if shape[0] > 50 else 199)
before = megabytes("VmRSS")
tables = [{table} for _ in range({repeats})]
for count in {counts}:
    times = []
    for x in tables:
        start = time.{clock}()
        call(x, n_resamples=count)
        times.append(time.{clock}() - start)
    print(statistics.median(times))
print(megabytes("VmHWM") - before)
"""


class Case(NamedTuple):
    table: str  # an expression
    target: float  # times faster than the other tree, or than R
    warm: tuple  # the shapes of small tables that compile its loops
    workers: int = 2
    repeats: int = 1
    scaled_from: tuple = ()  # the numbers of resamples at which the other tree runs
    printed: bool = False
    against_r: bool = False


WIDE, LONG = ((100, 30), (300, 2)), ((5000, 2), (5000, 3), (300, 5))
RANDHIE = "__import__('statsmodels.api').api.datasets.randhie.load_pandas().data"
CASES = {
    "normal-100x300": Case("g.normal(size=(100, 300))", 25, WIDE, 1, scaled_from=(19, 139)),
    "counts-100x300": Case("g.poisson(3, (100, 300))", 6, WIDE, 1, scaled_from=(19, 139)),
    "normal-72x2000": Case(
        "g.normal(size=(72, 2000))", 14, WIDE, scaled_from=(19, 49), printed=True
    ),
    **{
        f"pair-of-{n}": Case(f"g.normal(size=({n}, 2))", 4, ((n, 2),), 1, repeats=31)
        for n in (50, 300, 600)
    },
    "permute-100x5": Case("g.random((100, 5))", 120, ((100, 5),), repeats=15, against_r=True),
    "permute-500x3": Case("g.random((500, 3))", 200, ((500, 3),), repeats=15, against_r=True),
    "million-x3": Case("g.random((10**6, 3))", 2.5, LONG),
    "million-x10": Case("g.random((10**6, 10))", 2, LONG),
    "randhie": Case(RANDHIE, 2, LONG),
}


def measure(case, source, by_cpu, counts):
    """Return the case's time for each number of resamples, and its peak memory in MB."""
    program = PROGRAM.format(
        **case._asdict() | {"workers": 1 if by_cpu else case.workers},
        options={"method": "permutation"} if case.against_r else {},
        counts=counts,
        clock="process_time" if by_cpu else "perf_counter",
    )
    *times, peak = in_fresh_process(program, PYTHONPATH=str(source), DEPENDOGRAM_ENGINE="numba")
    return times, peak


def compare(name, other, by_cpu):
    case = CASES[name]
    resamples = 1000 if case.against_r else RESAMPLES
    if case.scaled_from:  # some loops of a wide table compile only at full size
        measure(case, HERE, by_cpu, [resamples])
    (ours,), our_peak = measure(case, HERE, by_cpu, [resamples])
    counts = list(case.scaled_from or [resamples])
    times, their_peak = measure(case, other, by_cpu, counts)
    theirs = np.polyval(np.polyfit(counts, times, 1), resamples) if case.scaled_from else times[0]
    ratio, target = f"{theirs / ours:.1f}", f"{case.target:g}"
    if case.against_r:
        ((n, d),) = case.warm
        call = f"indepTest(x, indepTestSim({n}, {d}, N={resamples}, verbose=FALSE))"
        r = r_seconds(call, np.random.default_rng(0).random((n, d)), by_cpu)
        ratio += f"; {r / ours:.0f} × R (other: {r / theirs:.0f})" if r else "; R is not installed"
        target += " × R"
    star = "*" if case.scaled_from else ""
    peaks = f"{their_peak:.0f}, {our_peak:.0f}"
    row(name, f"{theirs:.3g}{star}", f"{ours:.3g}", ratio, target, peaks)


if __name__ == "__main__":
    words = [word for word in sys.argv[1:] if word != "--cpu"]
    if not words or not (Path(words[0]) / "dependogram").is_dir():
        sys.exit(f"{__doc__}\nCases: {', '.join(CASES)}")
    header("case", "other, s", "this, s", "times faster", "target", "peak MB: other, this")
    for name in words[1:] or CASES:
        compare(name, Path(words[0]).resolve(), "--cpu" in sys.argv)
