"""The notice of a long run names only options that the call has, and that would help."""

import re

import numpy as np
import pytest

import dependogram as dg
from dependogram._parallel import progress as _progress
from dependogram._parallel import runner as _parallel

X = np.random.default_rng(0).random((3000, 3))
FEW = {"n_resamples": 19}
ORDER, RESAMPLES, LAG = "a smaller max_order", "a smaller n_resamples", "a smaller max_lag"


@pytest.mark.parametrize(
    ("function", "arguments", "options", "cures"),
    [
        (dg.independence_test, [X[:, :2]], {}, []),
        (dg.independence_test, [X], {"method": "asymptotic"}, ["method='auto'", ORDER]),
        (dg.independence_test, [X], {"statistic": "T3"}, []),
        (dg.independence_test, [X[:50, :2]], {"method": "permutation", **FEW}, [RESAMPLES]),
        (
            dg.independence_test,
            [X[:200]],
            {"method": "permutation", **FEW},
            ["method='hybrid'", ORDER, RESAMPLES],
        ),
        (dg.independence_test, [X[:200, :2]], {"kernel": "adaptive", **FEW}, [RESAMPLES]),
        (
            dg.independence_test,
            [X[:, :2]],
            {"kernel": "adaptive", "method": "permutation", **FEW},
            ["method='asymptotic'", RESAMPLES],
        ),
        (dg.ks_independence_test, [X[:200, :2]], FEW, [RESAMPLES]),
        (
            dg.cross_independence_test,
            [X, 0],
            {"method": "asymptotic", "max_order": 3},
            [ORDER],
        ),
        (dg.serial_independence_test, [X[:, 0], 2], {"max_order": 2}, [LAG]),
        (dg.cvm_statistics, [X[:, :2]], {}, []),
        (dg.simulate_null, [20, 2], FEW, [RESAMPLES]),
        (
            dg.simulate_power,
            ["T", "frank", 2, 20, 1],
            {"n_simulations": 20, **FEW},
            ["a smaller n_simulations"],
        ),
        (dg.sample_size, ["T", "frank", 2, 9], {}, ["method='local' (a rougher answer)"]),
    ],
)
def test_the_cures(monkeypatch, capsys, function, arguments, options, cures):
    for module in _parallel, _progress:
        monkeypatch.setattr(module, "LONG_SECONDS", 0)
    given, give = [], _progress.Notice.give

    def give_and_stop(notice, seconds):
        give(notice, seconds)
        given.append(capsys.readouterr().err)
        raise InterruptedError

    monkeypatch.setattr(_progress.Notice, "give", give_and_stop)
    with pytest.raises(InterruptedError):
        function(*arguments, **options)
    named = re.search("; (.*) would shorten it", given[0])[1]
    assert re.split(", | or ", named) == [*cures, "more workers"]


@pytest.mark.parametrize("progress", [True, None])
def test_progress_shows_before_the_table_is_read_if_it_is_asked_for(capsys, progress):
    with pytest.raises(ValueError, match="no columns"):
        dg.independence_test({}, progress=progress)
    assert ("Reading" in capsys.readouterr().err) == bool(progress)
