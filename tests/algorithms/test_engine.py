"""NumPy does the work of a loop that numba cannot compile."""

import importlib

import numpy as np
import pytest

import dependogram as dg
from dependogram._algorithms import engine

numba = pytest.importorskip("numba")

RNG = np.random.default_rng(0)
CALLS = {
    "quadratic.loops_numba": (RNG.normal(size=(60, 4)), {"method": "permutation"}),
    "sorting.pairs_numba": (RNG.normal(size=(400, 6)), {"max_order": 2, "statistic": "T2"}),
    "sorting.dominance_numba": (RNG.normal(size=(5000, 3)), {"method": "asymptotic"}),
    "features.sums_numba": (RNG.normal(size=(60, 3)), {"kernel": "spearman"}),
    "shuffle_numba": (RNG.normal(size=(60, 2)), {"kernel": "spearman", "method": "permutation"}),
}


@numba.njit
def untypable(*arguments):
    return arguments[0].no_such_attribute


def break_loops(monkeypatch, name):
    module = importlib.import_module(f"dependogram._algorithms.{name}")
    for key, value in vars(module).items():
        if hasattr(value, "py_func"):
            monkeypatch.setattr(module, key, untypable)


@pytest.mark.parametrize("name", CALLS)
def test_a_loop_that_does_not_compile_leaves_the_work_to_numpy(name, monkeypatch):
    x, options = CALLS[name]
    monkeypatch.setenv("DEPENDOGRAM_ENGINE", "numpy")
    expected = dg.independence_test(x, n_resamples=19, rng=0, **options)
    monkeypatch.delenv("DEPENDOGRAM_ENGINE")
    monkeypatch.setattr(engine, "_seconds_asked", 100.0)
    monkeypatch.setattr(engine, "_has_failed", False)
    break_loops(monkeypatch, name)
    result = dg.independence_test(x, n_resamples=19, rng=0, workers=2, **options)
    assert not engine.use_numba(100.0)
    assert result.subset_statistics == pytest.approx(expected.subset_statistics, rel=1e-9)
    assert result.pvalues == pytest.approx(expected.pvalues, rel=1e-6)


def test_the_error_stands_if_numba_is_asked_for_or_is_not_its_cause(monkeypatch):
    monkeypatch.delenv("DEPENDOGRAM_ENGINE", raising=False)
    with pytest.raises(ZeroDivisionError), engine.unless_numba_fails():
        _ = 1 / 0
    monkeypatch.setenv("DEPENDOGRAM_ENGINE", "numba")
    with pytest.raises(numba.TypingError), engine.unless_numba_fails():
        untypable(0)
