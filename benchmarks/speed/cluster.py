"""Peak memory of the client and the scheduler during a test on a local Dask cluster (Linux only).

    python benchmarks/speed/cluster.py [--rows 200000] [--workers 2] [--seconds 60]

A local cluster's scheduler lives in the client's process, so one figure covers both. It includes
the table. ``--seconds`` interrupts each call after that long.
"""

import _thread
import argparse
import multiprocessing
import re
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from distributed import Client, LocalCluster
from harness import header, row

import dependogram as dg

COLUMNS = 5
LIMIT_MEGABYTES = 500


def megabytes(key):
    return int(re.search(key + r":\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024


def local_cluster(workers):
    local = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    return LocalCluster(workers, threads_per_worker=1, scheduler_kwargs=scheduler, **local)


def measure(method, options):
    """Return the method that ran, its seconds, the idle size, and the peak's growth beyond it."""
    with local_cluster(options.workers) as cluster, Client(cluster) as client:
        client.submit(int).result()
        idle, start = megabytes("VmRSS"), time.perf_counter()
        x = np.random.default_rng(0).random((options.rows, COLUMNS))
        alarm = threading.Timer(options.seconds, _thread.interrupt_main)
        alarm.start()
        try:
            ran = dg.independence_test(
                x, method=method, rng=0, workers=client.get_executor()
            ).method
        except KeyboardInterrupt:
            ran = "interrupted"
        finally:
            alarm.cancel()
        return ran, time.perf_counter() - start, idle, megabytes("VmHWM") - idle


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=200_000)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--seconds", type=float, default=threading.TIMEOUT_MAX)
    options, growths = parser.parse_args(), []
    header(f"{options.rows:,} × {COLUMNS}", "ran", "time", "idle", "peak beyond idle")
    for method in "asymptotic", "auto":
        # A process has only one peak, so each call gets its own.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            ran, seconds, idle, growth = fresh.submit(measure, method, options).result()
        row(method, ran, f"{seconds:.3g} s", f"{idle:.0f} MB", f"{growth:.0f} MB")
        growths.append(growth)
    if max(growths) >= LIMIT_MEGABYTES:
        sys.exit(f"The limit is {LIMIT_MEGABYTES} MB.")


if __name__ == "__main__":
    main()
