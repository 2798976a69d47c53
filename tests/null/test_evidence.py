"""The tabulated scale of evidence, against the gamma law that it stands for."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from dependogram._null.evidence import GammaScale, TabulatedScale
from dependogram._null.moments import Moments


@pytest.mark.parametrize("end_width", [0.1, 1.0])
def test_tables_follow_the_gamma_law_and_can_be_inverted(end_width):
    rng = np.random.default_rng(0)
    moments = Moments(rng.random(60), rng.random(60), np.geomspace(0.3, 200, 60))
    z = np.r_[np.linspace(-3, 10, 500), np.geomspace(11, 1e7, 50)][:, None]
    table, statistics = TabulatedScale(moments, end_width), moments.mean + moments.sd * z
    found, exact = table(statistics), GammaScale(moments, end_width)(statistics)
    assert (np.abs(found - exact) <= 0.02 + 0.01 * exact).all()
    assert (np.diff(found, axis=0) > 0).all()
    for evidence in (8.0, 20.0, 1e4):
        assert_allclose(table(table.inverse(evidence)), evidence, rtol=1e-12)
