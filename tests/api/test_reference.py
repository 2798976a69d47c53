"""Statistics against R's packages copula, MixedIndTests and IndGenErrors."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dependogram as dg

HERE = Path(__file__).parents[1]
CASES = json.loads((HERE / "data" / "statistics.json").read_text())["cases"]
SCORES = json.loads((HERE / "data" / "scores.json").read_text())["cases"]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_statistics_agree_with_r(engine, case):
    x, labels = case.get("x"), range(10)
    if x is None:
        path = HERE.parents[1] / "shared" / case["file"]
        if not path.exists():
            pytest.skip("this data set is not distributed with the project")
        x = pytest.importorskip("pandas").read_csv(path)
        labels = list(x)
    serial = "max_lag" in case["options"]
    test = dg.serial_independence_test if serial else dg.independence_test
    result = test(x, **case["options"], method="permutation", n_resamples=19, rng=0)
    assert result.subsets == tuple(tuple(labels[j] for j in s) for s in case["subsets"])
    assert_allclose(result.subset_statistics, case["subset_statistics"], rtol=1e-9)
    assert result.statistics["B"] == pytest.approx(case["B"], rel=1e-9)
    if not serial:
        alone = dg.cvm_statistics(x, **case["options"])
        assert_allclose(alone.subset_statistics, case["subset_statistics"], rtol=1e-9)
        assert alone.statistics == pytest.approx(
            {k: result.statistics[k] for k in ["B", "L", "W", "L2"]}
        )


@pytest.mark.parametrize("case", SCORES, ids=lambda case: f"{case['name']} {case['kernel']}")
def test_score_correlations_agree_with_r(engine, case):
    x, options = np.array(case["x"]), {"kernel": case["kernel"], "n_resamples": 19, "rng": 0}
    result = dg.independence_test(x, **options)
    assert result.subsets == tuple(map(tuple, case["subsets"]))
    assert_allclose(result.subset_correlations, case["subset_correlations"], rtol=0, atol=1e-7)
    assert_allclose(result.subset_statistics, len(x) * result.subset_correlations**2, rtol=1e-9)
    assert result.statistics["W"] == result.statistics["L"]
    cross = dg.cross_independence_test(x[:, :2], case["max_lag"], **options)
    assert_allclose(cross.subset_correlations, case["cross_correlations"], rtol=0, atol=1e-7)
