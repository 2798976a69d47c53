"""Agreement with limit_laws.json.

Its numbers come from a separate computation, which was checked against Davies' algorithm in R's
CompQuadForm and against simulated samples. The tolerances are the errors that
docs/theory-accuracy.md states.
"""

import json
from pathlib import Path

import pytest

import dependogram as dg

REFERENCE = json.loads(Path(__file__).with_name("limit_laws.json").read_text(encoding="utf-8"))


def rows(function):
    return pytest.mark.parametrize(
        "row", REFERENCE[function], ids=lambda row: "-".join(map(str, list(row.values())[:-1]))
    )


def arguments(row):
    return {name: value for name, value in row.items() if name != "value"}


def tolerance(row, *, fisher, whole, others):
    return {"T": fisher, "B": whole}.get(row["statistic"][0], others)


@rows("critical_value")
def test_critical_value(row):
    allowed = tolerance(row, fisher=3e-11, whole=2e-5, others=4e-11)
    assert dg.critical_value(**arguments(row)) == pytest.approx(row["value"], rel=allowed, abs=0)


@rows("logsf")
def test_logsf(row):
    law = dg.limit_law(row["statistic"], row["d"])
    assert law.logsf(row["x"]) == pytest.approx(row["value"], rel=0, abs=1e-9)


@rows("local_power")
def test_local_power(row):
    allowed = tolerance(row, fisher=2e-7, whole=1e-6, others=4e-10)
    assert dg.local_power(**arguments(row)) == pytest.approx(row["value"], rel=0, abs=allowed)


@rows("power_curvature")
def test_power_curvature(row):
    allowed = tolerance(row, fisher=2e-9, whole=3e-5, others=5e-11)
    assert dg.power_curvature(**arguments(row)) == pytest.approx(row["value"], rel=allowed, abs=0)
