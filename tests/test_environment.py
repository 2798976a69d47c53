"""The package in awkward surroundings, each in a process of its own."""

import os
import subprocess
import sys

import pytest

SMALL = "import sys, numpy as np, dependogram as dg; x = np.random.default_rng(0).random((100, 3))"
# Asks for more work than numba takes to load, without doing it.
WANTS_NUMBA = f"{SMALL}; dg._algorithms.engine.use_numba(60)"
TEST = "print(dg.independence_test(x, n_resamples=99, rng=0).pvalue)"


def run(code, *flags, **variables):
    environment = {k: v for k, v in os.environ.items() if k != "DEPENDOGRAM_ENGINE"} | variables
    command = [sys.executable, "-W", "error", *flags, "-c", code]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout.split()


@pytest.fixture(scope="module")
def pvalue():
    return run(f"{SMALL}; {TEST}")


def test_a_first_small_test_loads_nothing_optional():
    optional = "{'numba', 'matplotlib', 'pandas', 'tqdm', 'scipy.stats'}"
    code = f"{SMALL}; str(dg.independence_test(x)); print(len({optional} & set(sys.modules)))"
    assert run(code) == ["0"]


def test_numba_is_loaded_once_the_work_repays_it(pvalue):
    pytest.importorskip("numba")
    loaded = "print('dependogram._algorithms.quadratic.loops_numba' in sys.modules)"
    assert run(f"{WANTS_NUMBA}; {TEST}; {loaded}") == [*pvalue, "True"]


def test_without_docstrings_or_assertions(pvalue):
    code = f"{SMALL}; {TEST}; print(round(dg.local_power('L', 'frank', 3, 0), 9))"
    assert run(code, "-OO", PYTHONDONTWRITEBYTECODE="1") == [*pvalue, "0.05"]


@pytest.mark.parametrize("error", ["ModuleNotFoundError", "OSError"])
def test_when_numba_is_missing_or_broken(pvalue, tmp_path, error):
    (tmp_path / "numba.py").write_text(f"raise {error}('no numba')")
    assert run(f"{WANTS_NUMBA}; {TEST}", PYTHONPATH=str(tmp_path)) == pvalue


def test_global_state_is_left_alone():
    state = "(np.random.get_state()[1].tolist(), np.geterr(), np.getbufsize(), dict(os.environ))"
    code = f"import os; {SMALL}; s = {state}; dg.independence_test(x); print(s == {state})"
    assert run(code) == ["True"]
