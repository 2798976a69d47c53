"""One seed, one answer: on threads, process pools, Dask and either engine."""

import ctypes
import multiprocessing
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

import dependogram as dg
from dependogram._parallel import progress as _progress

X = np.random.default_rng(0).poisson(3, (60, 4))
LONG = np.random.default_rng(1).random((3000, 4))


def answers(workers):
    options = {"n_resamples": 399, "rng": 5, "workers": workers}
    results = [
        dg.independence_test(X, **options),
        dg.independence_test(X, max_order=2, **options),
        dg.independence_test(X, groups=[[0, 1], [2, 3]], ties="multilinear", **options),
        dg.serial_independence_test(X[:, 0], 3, **options),
        dg.ks_independence_test(X[:, :2], **options),
    ]
    power = dg.simulate_power("T", "frank", 3, 40, 1.5, n_simulations=80, **options)
    limit = dg.independence_test(LONG, workers=workers).pvalue
    exact = [(r.pvalues, r.subset_pvalues.tolist(), r.significant_subsets) for r in results]
    return exact, power, float(f"{limit:.9g}")


@pytest.fixture(scope="module")
def expected():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("DEPENDOGRAM_ENGINE", "numpy")
        return answers(1)


@pytest.mark.parametrize("workers", [1, 2, -1])
def test_threads(engine, expected, workers):
    assert answers(workers) == expected


@pytest.mark.filterwarnings("ignore:.*multi-threaded.*fork:DeprecationWarning")
@pytest.mark.parametrize("start", ["fork", "spawn"])
def test_process_pools_after_numba_has_run(expected, monkeypatch, start):
    pytest.importorskip("numba")
    if start not in multiprocessing.get_all_start_methods():
        pytest.skip(f"no {start} on this platform")
    monkeypatch.setenv("DEPENDOGRAM_ENGINE", "numba")
    answers(2)
    with ProcessPoolExecutor(2, mp_context=multiprocessing.get_context(start)) as pool:
        assert answers(pool) == expected


def assert_failure_surfaces(workers):
    def broken_sampler(n, d, theta, rng):
        if rng.random() < 0.1:
            raise ZeroDivisionError("the sampler broke")
        return rng.random((n, d))

    with pytest.raises(ZeroDivisionError, match="the sampler broke"):
        dg.simulate_power("T", broken_sampler, 2, 20, 0, n_resamples=19, rng=0, workers=workers)


def test_dask(expected):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, scheduler_kwargs=scheduler, **local
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        assert len(set(client.run(os.getpid).values()) - {os.getpid()}) == 2
        assert answers(client.get_executor()) == expected
        assert_failure_surfaces(client.get_executor())


@pytest.mark.parametrize("workers", [1, 2])
def test_a_failed_task_raises_its_cause(workers):
    assert_failure_surfaces(workers)


def test_calls_from_several_threads_at_once(engine, expected):
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(answers, [1, 1, 2])) == [expected] * 3


@pytest.mark.skipif(sys.platform == "win32", reason="sends SIGINT")
@pytest.mark.parametrize("workers", [1, 2])
def test_ctrl_c_ends_a_run_that_would_take_days(engine, workers):
    code = (
        "import signal, numpy as np, dependogram as dg;"
        "signal.signal(signal.SIGINT, signal.default_int_handler);"
        "x = np.random.default_rng(0).random((200_000, 7));"
        f"dg.independence_test(x, method='permutation', workers={workers}, progress=True)"
    )
    with subprocess.Popen([sys.executable, "-c", code], stderr=subprocess.PIPE) as process:
        try:
            assert b"Reading" in process.stderr.readline()
            assert b"method='hybrid'" in process.stderr.readline()
            assert b"Statistics" in process.stderr.read(12)
            time.sleep(0.1)
            process.send_signal(signal.SIGINT)
            assert b"KeyboardInterrupt" in process.communicate(timeout=60)[1]
        finally:
            process.kill()


ENDLESS_COMPILE = """
import signal, threading
from numba.core import event
from dependogram._algorithms.jit import loop
from dependogram._parallel.runner import Runner

class Endless(event.Listener):
    def on_start(self, event):
        print("compiling", flush=True)
        threading.Event().wait()
    on_end = on_start

signal.signal(signal.SIGINT, signal.default_int_handler)
event.register("numba:compile", Endless())
list(Runner({}).map(loop(reorder=False)(lambda x: x + 1), [1, 2]))
"""


@pytest.mark.skipif(sys.platform == "win32", reason="sends SIGINT")
@pytest.mark.parametrize("workers", [1, 2])
def test_ctrl_c_does_not_wait_for_a_compile(workers):
    pytest.importorskip("numba")
    command, pipe = [sys.executable, "-c", ENDLESS_COMPILE.format(workers)], subprocess.PIPE
    with subprocess.Popen(command, stdout=pipe, stderr=pipe) as process:
        try:
            assert process.stdout.readline() == b"compiling\n"
            process.send_signal(signal.SIGINT)
            assert b"KeyboardInterrupt" in process.communicate(timeout=60)[1]
        finally:
            process.kill()


def test_ctrl_c_in_a_callback_of_the_compiler_is_not_lost():
    events = pytest.importorskip("numba.core.event")
    from dependogram._algorithms.jit import loop

    class Interrupter(events.Listener):
        def on_start(self, event):
            ctypes.CFUNCTYPE(None)(lambda: signal.raise_signal(signal.SIGINT))()

        def on_end(self, event):
            pass

    uncached = 1  # a closure is compiled anew in every run
    add = loop(reorder=False)(lambda x: x + uncached)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with (
            events.install_listener("numba:compile", Interrupter()),
            pytest.raises(KeyboardInterrupt),
        ):
            add(1)
    finally:
        signal.signal(signal.SIGINT, handler)
    assert add(1) == 2


@pytest.mark.parametrize("tqdm", [True, False])
def test_progress_shows_the_time_left_only_when_asked_or_watched(capsys, monkeypatch, tqdm):
    if not tqdm:
        monkeypatch.setitem(sys.modules, "tqdm", None)
    monkeypatch.setattr(_progress, "_QUIET_SECONDS", 0)
    dg.independence_test(X, rng=0)
    assert capsys.readouterr() == ("", "")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    dg.independence_test(X, rng=0, progress=False)
    assert capsys.readouterr() == ("", "")
    dg.independence_test(X, rng=0)
    shown = capsys.readouterr().err
    assert "Permutations: 100%" in shown
    assert "left" in shown
