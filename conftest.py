"""Names that every docstring example may use without importing them."""

import os

import numpy as np
import pytest

import dependogram as dg

os.environ.setdefault("MPLBACKEND", "agg")


@pytest.fixture(autouse=True)
def _doctest_names(doctest_namespace):
    doctest_namespace.update(np=np, dg=dg)
