"""What the speed benchmarks share: the command line, timing, engines, peak memory and R."""

import contextlib
import importlib.util
import os
import shutil
import subprocess
import sys
import tempfile
import time

import numpy as np

ENGINES = ["numba", "numpy"] if importlib.util.find_spec("numba") else ["numpy"]


def chosen(description, names):
    """Return those of the names that are on the command line, or all if there are none."""
    if not set(sys.argv[1:]) <= set(names):
        sys.exit(f"{description}\nChoose any of: {', '.join(map(repr, names))}")
    return sys.argv[1:] or list(names)


@contextlib.contextmanager
def engine(name):
    os.environ["DEPENDOGRAM_ENGINE"] = name
    try:
        yield
    finally:
        del os.environ["DEPENDOGRAM_ENGINE"]


def forget():
    """Empty the library's caches of null laws, so that a repeat does all its work again."""
    from dependogram._kernels import base
    from dependogram._null import mixture_laws, moments, stages

    base._known_invariants.clear()
    mixture_laws._known_tables.clear()
    moments._averages.cache_clear()
    stages._reused_limit_null.cache_clear()


def seconds(function, repeats=3, warm=True):
    """Median time of at least ``repeats`` calls and two seconds, after one that compiles."""
    if warm:
        function()
    times = []
    while len(times) < repeats or sum(times) < 2:
        forget()
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def processor_seconds(function):
    start = time.process_time()
    function()
    return time.process_time() - start


def in_fresh_process(code, **environment):
    """Run Python code and return the numbers that it prints."""
    command = [sys.executable, "-c", code]
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, check=True)
    return [float(word) for word in done.stdout.split()]


def time_and_megabytes(table, call, name, clock="perf_counter"):
    """Time a call on ``x``; also return the peak resident size beyond the imports (Linux only)."""
    code = f"""
import re, time, numpy as np, dependogram as dg
def status(key):
    return int(re.search(key + r":\\s*(\\d+)", open("/proc/self/status").read())[1]) / 1024
for shape in (50, 5), (3000, 2), (5000, 3):
    dg.cvm_statistics(np.random.default_rng(0).random(shape))
before = status("VmRSS")
x = {table}
start = time.{clock}()
{call}
print(time.{clock}() - start, status("VmHWM") - before)
"""
    return in_fresh_process(code, DEPENDOGRAM_ENGINE=name)


def peak_megabytes(n, d, call, name):
    return time_and_megabytes(f"np.random.default_rng(0).random(({n}, {d}))", call, name)[1]


def r_seconds(expression, x, by_cpu=False):
    """Time an R expression on the matrix ``x``; None if R or its copula package is missing."""
    if not shutil.which("Rscript"):
        return None
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(os.path.join(folder, "x.txt"), x)
        script = (
            'if (!requireNamespace("copula", quietly = TRUE)) quit(status = 3); '
            'library(copula); x <- as.matrix(read.table("x.txt")); '
            f"cat(system.time(suppressWarnings({{{expression}}}))[[{1 if by_cpu else 3}]])"
        )
        done = subprocess.run(["Rscript", "-e", script], cwd=folder, capture_output=True, text=True)
    if done.returncode == 3:
        return None
    done.check_returncode()
    return float(done.stdout.split()[-1])


def versus(ours, theirs):
    """Write our time, and how many times faster than a peer it is."""
    ratio = "peer not installed" if theirs is None else f"{two_digits(theirs / ours)}×"
    return f"{two_digits(ours)} s ({ratio})"


def two_digits(value):
    return f"{float(f'{value:.2g}'):,g}"


def peer_time(value):
    return "not installed" if value is None else f"{value:.3g} s"


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*cells):
    print()
    row(*cells)
    row(*["---"] * len(cells))
