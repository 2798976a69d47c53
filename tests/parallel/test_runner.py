"""Seeds, notices of long runs, and what is sent to executors."""

import contextlib
import functools
import io
import os
import pickle
import sys
import threading
import time
from concurrent.futures import (
    CancelledError,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
)
from types import SimpleNamespace

import numpy as np
import pytest

from dependogram._parallel import executors as _executors
from dependogram._parallel import progress as _progress
from dependogram._parallel.runner import Runner, SeededBlocks, checkpoint

MB = 2**20


def test_blocks_have_the_seeds_that_spawn_gives():
    def states(blocks):
        return [(seed.generate_state(4).tolist(), count) for seed, count in blocks]

    entropy = np.random.default_rng(3).integers(2**63, size=2).tolist()
    expected = states(zip(np.random.SeedSequence(entropy).spawn(3), [4, 4, 2], strict=True))
    blocks = SeededBlocks(np.random.default_rng(3), 10, 4)
    assert states(blocks) == expected
    assert states(reversed(blocks)) == expected[::-1]


@pytest.mark.parametrize("workers", [1, 2])
def test_blocks_are_made_only_when_needed(workers):
    blocks = SeededBlocks(np.random.default_rng(0), 10**15 + 1, 10)
    assert (len(blocks), blocks[-1][1]) == (10**14 + 1, 1)
    with contextlib.closing(Runner(workers).map(lambda block: block[1], blocks)) as counts:
        assert next(counts) == 10


@pytest.mark.parametrize(
    ("workers", "seconds", "words"),
    [
        (1, 59, None),
        (1, 92, "90 seconds"),
        (4, 239, None),
        (4, 2400, "10 minutes"),
        (ThreadPoolExecutor(5), 5 * 8 * 3600, "8 hours"),
        (Executor(), _executors.cores() * 3 * 86400, "3 days"),
    ],
)
def test_a_long_run_is_announced_once(capsys, workers, seconds, words):
    runner = Runner.requested(workers, None)
    runner.advise("tea", "milk")
    for _ in range(2):
        runner.expect(seconds)
    line = f"dependogram: this will take about {words}; tea, milk or more workers would shorten it"
    line += " (progress=False hides this)."
    assert capsys.readouterr() == ("", line + "\n" if words else "")


def test_a_notice_that_is_unwanted_or_has_nowhere_to_go(capsys):
    for progress in False, np.False_:
        Runner.requested(1, progress).expect(1e6)
    closed = io.StringIO()
    closed.close()
    for stream in None, closed:
        with contextlib.redirect_stderr(stream):
            Runner(1, None).expect(1e6)
    assert capsys.readouterr() == ("", "")


def test_a_pickled_runner_remembers_its_notice(capsys):
    runner = Runner(2, None)
    runner.expect(1e6)
    copy = pickle.loads(pickle.dumps(runner))
    copy.expect(1e6)
    assert copy == runner
    assert capsys.readouterr().err.count("shorten") == 1


@pytest.fixture
def spend(monkeypatch):
    """Return a task that moves a false clock on by its argument."""
    spent = []
    monkeypatch.setattr(_progress, "time", SimpleNamespace(monotonic=lambda: sum(spent)))
    return spent.append


@pytest.mark.parametrize(
    ("progress", "tasks", "words"),
    [
        (None, [1] * 600, "about 10 minutes; more workers"),
        (None, [70, 70], "over a minute; more workers"),
        (None, [20] + [0.1] * 300, None),  # a slow start is not the pace
        (None, [1, 10] + [0.1] * 300, None),  # nor is a second worker's
        (False, [1] * 600, None),
    ],
)
def test_the_pace_gives_the_notice_that_no_estimate_gave(capsys, spend, progress, tasks, words):
    runner = Runner(1, progress)
    for _ in range(2):
        list(runner.map(spend, tasks))
    lines = capsys.readouterr().err.splitlines()
    assert [words in line for line in lines] == ([True] if words else [])


def test_a_run_slower_than_its_estimate_names_its_own_cure(capsys, spend):
    runner = Runner(1, None)
    runner.advise("method='auto'")
    runner.expect(30)
    list(runner.map(spend, [1] * 600))
    assert "about 10 minutes; method='auto'" in capsys.readouterr().err


@pytest.mark.parametrize("tqdm", [True, False])
@pytest.mark.parametrize("workers", [1, 2])
def test_progress_shows_during_a_long_first_task(monkeypatch, spend, workers, tqdm):
    if not tqdm:
        monkeypatch.setitem(sys.modules, "tqdm", None)
    screen, drawn = io.StringIO(), threading.Event()
    screen.isatty = lambda: True
    screen.flush = lambda: "Work:   0%" in screen.getvalue() and drawn.set()

    def task(seconds):
        spend(seconds)
        list(Runner().map(lambda _: checkpoint(), [0]))
        return drawn.wait(30)

    with contextlib.redirect_stderr(screen):
        assert all(Runner(workers, None).map(task, [100, 0], "Work"))
    assert screen.getvalue().startswith("dependogram: this will take over a minute")


class HungUp(io.StringIO):
    def write(self, text):
        raise OSError("Input/output error")


@pytest.mark.parametrize("progress", [True, None])
def test_a_closed_terminal_does_not_lose_the_run(spend, progress):
    closed, hung_up = io.StringIO(), HungUp()
    closed.close()
    hung_up.isatty = lambda: True
    for stream in None, closed, hung_up:
        with contextlib.redirect_stderr(stream):
            assert len(list(Runner(1, progress).map(spend, [50] * 3))) == 3


def test_processes_pickle_their_tasks_and_threads_do_not():
    with ThreadPoolExecutor(1) as threads, ProcessPoolExecutor(1) as processes:
        feeders = [type(_executors.feeder_for(pool, abs)) for pool in (threads, processes)]
        assert feeders == [_executors.Feeder, _executors._RemoteFeeder]


class Counting(Executor):
    """Runs a submission at once, and counts those whose outputs have not been taken."""

    def __init__(self, workers):
        self._max_workers, self.submitted, self.in_flight, self.peak = workers, 0, 0, 0

    def submit(self, function, *arguments):
        self.submitted, self.in_flight = self.submitted + 1, self.in_flight + 1
        self.peak = max(self.peak, self.in_flight)
        future, outcome = Future(), function(*arguments)
        future.set_result(None)

        def result():
            self.in_flight -= 1
            return outcome

        future.result = result
        return future


@pytest.mark.parametrize(
    ("job_bytes", "output_bytes", "workers", "peak", "submitted"),
    [
        (0, 0, 2, [256], [1000]),
        (20 * MB, 0, 2, [4], range(100, 130)),
        (20 * MB, 0, 50, [100], range(200, 600)),
        (0, 4 * MB, 2, range(8, 17), [1000]),
        (20 * MB, 9 * MB, 2, [4], [1000]),
    ],
)
def test_bytes_in_flight_are_bounded_and_workers_kept_busy(
    monkeypatch, job_bytes, output_bytes, workers, peak, submitted
):
    done, output, executor = [], np.empty(output_bytes, np.uint8), Counting(workers)
    monkeypatch.setattr(_executors, "time", SimpleNamespace(perf_counter=lambda: len(done) / 10))

    def job(array, task):
        done.append(task)
        return task, output

    outputs = Runner(executor).map(functools.partial(job, np.empty(job_bytes, "u1")), range(1000))
    assert [task for task, _ in outputs] == list(range(1000))
    assert executor.peak in peak
    assert executor.submitted in submitted


def test_a_heavy_job_on_a_process_pool():
    with ProcessPoolExecutor(2) as pool:
        outputs = Runner(pool).map(functools.partial(np.take, np.arange(MB)), range(200))
        assert list(outputs) == list(range(200))


@pytest.fixture(scope="module")
def cluster():
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    # Otherwise a worker that is away 15 s after one restart, in the next, is closed for good.
    patience = {"distributed.deploy.lost-worker-timeout": "1h"}
    with (
        pytest.importorskip("dask").config.set(patience),
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, scheduler_kwargs=scheduler, **local
        ) as cluster,
    ):
        yield cluster


@pytest.fixture
def client(cluster):
    with cluster.get_client() as client:
        client.wait_for_workers(2)
        yield client


def finished(function):
    """Call a function, and fail rather than hang with it."""
    future = Future()

    def call():
        try:
            future.set_result(function())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=call, daemon=True).start()
    return future.result(timeout=120)


def test_dask_gets_a_heavy_closure_once_and_uses_every_worker(client, tmp_path):
    class Marker:
        def __reduce__(self):
            return self.mark, ()

        mark = staticmethod(lambda: (tmp_path / f"opened-{os.urandom(8).hex()}").touch())

    array, marker = np.arange(2 * MB), Marker()

    def job(task):
        (tmp_path / f"worker-{os.getpid()}").touch()
        if len(list(tmp_path.glob("worker-*"))) < 2:
            time.sleep(0.2)
        return array[task], marker

    outputs = Runner(client.get_executor()).map(job, range(100))
    assert [value for value, _ in outputs] == list(range(100))
    assert len(list(tmp_path.glob("worker-*"))) == 2
    assert 2 <= len(list(tmp_path.glob("opened-*"))) < 10  # Dask may drop an idle worker's copy


def test_dask_says_how_many_workers_it_has(client, capsys, monkeypatch):
    monkeypatch.setattr(_executors, "cores", lambda: 64)
    runner = Runner(client.get_executor(), None)
    runner.expect(1200)
    assert isinstance(_executors.feeder_for(runner.workers, abs), _executors._DaskFeeder)
    assert "10 minutes" in capsys.readouterr().err


def test_dask_does_not_replay_an_old_error(client, tmp_path):
    runner, read = Runner(client.get_executor()), type(tmp_path).read_text
    with pytest.raises(FileNotFoundError) as kept:  # its traceback keeps the futures alive
        list(runner.map(read, [tmp_path / "late"]))
    (tmp_path / "late").write_text("here")
    assert list(runner.map(read, [tmp_path / "late"])) == ["here"]
    assert "late" in str(kept.value)


def test_dask_survives_the_loss_of_the_workers_that_hold_the_job(client):
    job = functools.partial(np.take, np.arange(MB))
    outputs = Runner(client.get_executor()).map(job, range(40))
    assert next(outputs) == 0
    client.restart_workers(list(client.nthreads()))
    assert finished(lambda: list(outputs)) == list(range(1, 40))


def test_a_worker_leaves_just_after_sending_an_output(client, monkeypatch):
    gather, fetched = client._gather, []

    async def then_lose_the_first(futures):
        fetched.append(await gather(futures))
        if len(fetched) == 1:
            futures[0]._state.lose()
        return fetched[-1]

    monkeypatch.setattr(client, "_gather", then_lose_the_first)
    assert finished(lambda: list(Runner(client.get_executor()).map(abs, [-3]))) == [3]
    assert len(fetched) == 2


def test_a_restart_of_dask_while_an_output_is_on_its_way(client, monkeypatch):
    fetching = threading.Event()

    async def never_arrives(*_, **__):
        fetching.set()
        raise CancelledError

    runner = Runner(client.get_executor())
    job = functools.partial(np.take, np.arange(MB))
    with monkeypatch.context() as patch, ThreadPoolExecutor(1) as other:
        patch.setattr(client, "_gather", never_arrives)
        restart = other.submit(lambda: fetching.wait(60) and client.restart())
        with pytest.raises(CancelledError, match="restarted"):
            finished(lambda: list(runner.map(job, [0])))
        restart.result()
    assert list(runner.map(job, range(3))) == [0, 1, 2]
