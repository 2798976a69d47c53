"""Strata, ranks within them, and the smoother."""

import numpy as np
import pytest
from hypothesis import given as for_all
from hypothesis import settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from dependogram._designs.covariates import ridge
from dependogram._designs.covariates.smoother import Smoother
from dependogram._designs.covariates.strata import Covariates, ranks_within
from dependogram._input.table import read_table


def covariates(**columns):
    return Covariates.of(read_table(columns, nominal=True))


@settings(max_examples=25, derandomize=True, deadline=None)
@for_all(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 4)), min_size=1, max_size=25))
def test_ranks_within_strata_are_each_stratums_own(rows):
    labels, values = np.array(rows).T
    strata = np.unique(labels, return_inverse=True)[1]
    ranks = ranks_within(values, strata)
    for rows in (strata == s for s in range(strata.max() + 1)):
        assert_allclose(ranks[rows], (stats.rankdata(values[rows]) - 0.5) / rows.sum())


def test_which_covariates_make_strata():
    rng = np.random.default_rng(0)
    site, age = rng.choice(list("abc"), 300), rng.integers(20, 80, 300)
    dose, z = rng.integers(4, size=300), rng.random(300)
    assert covariates(site=site, age=age, dose=dose, z=z).continuous_labels == ("age", "z")
    assert covariates(age=np.tile(age, 3)).continuous_labels == ()
    assert covariates(site=site, altitude=1.5 * (site == "a")).strata.max() == 2
    dummies = {f"d{j}": rng.integers(2, size=300) for j in range(10)}
    assert 5 * covariates(**dummies).strata.max() < 300


@pytest.mark.parametrize("n_sites", [1, 3, 100])
def test_the_smoother_finds_curves_steps_and_each_sites_slope(n_sites, monkeypatch):
    rng = np.random.default_rng(0)
    site, z = rng.integers(n_sites, size=2000), rng.normal(size=2000)
    truth = np.sin(2 * z) + 2 * (z > 0.4) + site % 3 * (1 + z)
    y = (truth + 0.3 * rng.normal(size=2000))[None]
    known = covariates(site=[f"s{k}" for k in site], z=z)
    fit = Smoother(known, y).fit(y)
    # An unbiased linear fit errs by the noise variance for each degree of freedom.
    assert ((fit.values - truth) ** 2).sum() < 1.5 * 0.3**2 * (fit.df[0] + n_sites)
    monkeypatch.setattr(ridge, "_CHUNK_ENTRIES", 20_000)
    assert_allclose(Smoother(known, y).fit(y).values, fit.values, atol=1e-6)
