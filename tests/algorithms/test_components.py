"""A subset's components at every lag, and with stretches of time left out."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from dependogram._algorithms.features.components import centred_means, lagged_sums, sums_by_stretch

CASES = given(seed=st.integers(0, 999), size=st.integers(2, 4), n=st.integers(6, 20))


def drawn(seed, size, n):
    rng = np.random.default_rng(seed)
    return rng, list(rng.normal(size=(size, 3, n))), rng.integers(3, size=(5, size))


@CASES
@settings(max_examples=20)
def test_lagged_sums_are_those_of_rolled_features(seed, size, n):
    rng, values, terms = drawn(seed, size, n)
    lags = np.sort(rng.integers(n, size=(6, size - 1)), axis=0)
    literal = [
        np.prod(
            [np.roll(v[t], -k, 1) for v, t, k in zip(values, terms.T, [0, *row], strict=True)], 0
        )
        for row in lags
    ]
    assert_allclose(lagged_sums(values, terms, lags), np.sum(literal, axis=2), atol=1e-10)


@CASES
@settings(max_examples=20)
def test_leaving_a_stretch_out_centres_the_features_on_the_rest(seed, size, n):
    rng, values, terms = drawn(seed, size, n)
    complete = np.arange(n) != rng.integers(n)
    sums = sums_by_stretch(values, complete, 3, -(-n // 3))
    means, n_rows = centred_means(sums.sum(axis=0) - sums, terms)
    for stretch in range(len(sums)):
        kept = complete & (np.arange(n) // 3 != stretch)
        centred = [v[:, kept] - v[:, kept].mean(axis=1, keepdims=True) for v in values]
        products = np.prod([v[t] for v, t in zip(centred, terms.T, strict=True)], axis=0)
        assert n_rows[stretch] == kept.sum()
        assert_allclose(means[stretch], products.mean(axis=1), atol=1e-10)
