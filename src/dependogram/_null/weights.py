"""The weights of the limit laws, from the eigenvalues of the margins' own kernels.

The paper's weights are those of untied columns. Ties, groups and nominal columns change the
eigenvalues, but not the form of the laws (Proposition 4.1 and equation 4.1).
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._core.subsets import Subsets, distinct_rows
from .._kernels.invariants import Invariants
from .._linalg import eigenpairs
from .._theory.terms import Terms
from .._types import FloatArray, IntArray

# Weights kept one by one. The rest hold under 1e-4 of a pair's variance, and become one term.
_SUBSET_TERMS, _SUM_TERMS = 48, 160
# Basis vectors on which B's operator is diagonalised; from 200, LAPACK starts threads.
_WHOLE_BASIS = 192
# A share of the mean or the variance below this is rounding error.
_NEGLIGIBLE = 1e-9
# A law costs a few milliseconds. Past this many subsets, margins whose leading eigenvalues fall
# in one cell of a grid share their mean spectrum, which moves a log p-value by about 1%. The grid
# is coarsened until the laws are few enough.
_MAX_SEPARATE_LAWS, _MAX_LAWS = 64, 512
_FINEST_GRID, _COARSENING = 0.02, 1.3
# Up to this many subsets, their laws are counted one by one. Beyond, that would be slow.
_MAX_COUNTED = 2**14


def central(weights: FloatArray, df: FloatArray | float = 1.0) -> Terms:
    """Return the terms of Σ weights χ²(df)."""
    return Terms(weights, df * np.ones(len(weights)), np.zeros(len(weights)))


def shortened_terms(terms: Terms, count: int, mean: float, energy: float) -> Terms:
    """Shorten a weighted chi-square sum to its ``count`` largest terms and one for all the rest.

    The last term is chosen so that the weights still add up to ``mean``, and their squares to
    ``energy``. The law then keeps its mean and its variance.
    """
    order = np.argsort(-terms.weights)[:count]
    order = order[terms.weights[order] > _NEGLIGIBLE * terms.weights[order[0]]]
    kept = central(terms.weights[order], terms.df[order])
    rest, rest_energy = mean - kept.cumulant(1), energy - kept.cumulant(2) / 2
    if rest <= _NEGLIGIBLE * mean:
        return kept
    weight = min(max(rest_energy, _NEGLIGIBLE * energy) / rest, kept.weights[0])
    return central(np.append(kept.weights, weight), np.append(kept.df, rest / weight))


def subset_terms(margins: Sequence[Invariants], subsets: Subsets) -> tuple[list[Terms], IntArray]:
    """Return the distinct laws of the B_A, each with mean 1, and which of them each subset has.

    The weights are all the products of one eigenvalue from each margin.
    """
    distinct = {margin: k for k, margin in enumerate(dict.fromkeys(margins))}
    spectra = np.zeros((len(distinct), _SUBSET_TERMS))
    for margin, spectrum in zip(distinct, spectra, strict=True):
        spectrum[: len(margin.eigenvalues)] = margin.eigenvalues[:_SUBSET_TERMS]
    energies = np.array([margin.energy for margin in distinct])
    numbers = np.array([distinct[margin] for margin in margins])
    kinds = _kinds(list(distinct), spectra, numbers, subsets)
    shapes = [
        (spectra[kinds == kind].mean(axis=0), energies[kinds == kind].mean())
        for kind in range(kinds.max() + 1)
    ]
    keys, which = _law_keys(kinds[numbers], subsets)
    laws = []
    for key in keys:
        weights, energy = np.ones(1), 1.0
        for kind in key:
            weights = np.sort(np.outer(weights, shapes[kind][0]), axis=None)[-_SUBSET_TERMS:]
            energy *= shapes[kind][1]
        laws.append(shortened_terms(central(weights), _SUBSET_TERMS, 1.0, energy))
    return laws, which


def _kinds(
    margins: Sequence[Invariants], spectra: FloatArray, numbers: IntArray, subsets: Subsets
) -> IntArray:
    """Sort the distinct margins into kinds of similar eigenvalues, and return each one's kind.

    Subsets whose margins are of the same kinds share one law, which saves computing thousands.
    ``numbers`` says which distinct margin each of the subsets' margins is.
    """
    if len(subsets) <= _MAX_SEPARATE_LAWS:
        return np.arange(len(margins))
    # A tenth of the log-peakedness moves a law about as much as the same change in an eigenvalue.
    features = np.column_stack([spectra[:, :2], np.log([m.peakedness for m in margins]) / 10])
    features -= features.min(axis=0)
    step = _FINEST_GRID
    while True:
        kinds = np.unique(features // step, axis=0, return_inverse=True)[1].reshape(-1)
        if _count_laws(kinds[numbers], subsets) <= _MAX_LAWS:
            return kinds
        step *= _COARSENING


def _count_laws(kinds: IntArray, subsets: Subsets) -> float:
    """Count the distinct laws of the subsets: one for each multiset of kinds of margin.

    With very many subsets, return an upper bound: the number of such multisets that could occur.
    """
    if len(subsets) <= _MAX_COUNTED:
        return len(_law_keys(kinds, subsets)[0])
    # ways[k] counts those of k margins. It is the coefficient of x^k in Π (1 + x + … + x^count).
    ways, max_order = np.ones(1), subsets.max_order
    for count in np.bincount(kinds):
        ways = np.convolve(ways, np.ones(min(count, max_order) + 1))[: max_order + 1]
    return float(ways[2:].sum())


def _law_keys(kinds: IntArray, subsets: Subsets) -> tuple[list[IntArray], IntArray]:
    """Return the sorted kinds of margin behind each distinct law, and which law each subset has."""
    keys: list[IntArray] = []
    which = []
    for of_size in subsets.by_size:
        members = np.sort(kinds[of_size], axis=1)
        first, codes = distinct_rows(members)
        which.append(len(keys) + codes)
        keys += list(members[first])
    return keys, np.concatenate(which)


def sum_terms(laws: Sequence[Terms], which: IntArray, scales: FloatArray) -> Terms:
    """Return the law of L or W: of Σ scales[A] X_A, up to a factor, for independent X_A.

    X_A has the law ``laws[which[A]]``. Subsets that share a law are replaced by a number of copies
    of it at one scale, which gives their sum the same variance and skewness.
    """
    scales = scales / scales.max()
    squares, cubes = (np.bincount(which, scales**power) for power in (2, 3))
    used = np.flatnonzero(squares > _NEGLIGIBLE).tolist()
    scale = cubes[used] / squares[used]
    copies = squares[used] / scale**2
    terms = central(
        np.concatenate([laws[k].weights * s for k, s in zip(used, scale, strict=True)]),
        np.concatenate([laws[k].df * c for k, c in zip(used, copies, strict=True)]),
    )
    return shortened_terms(terms, _SUM_TERMS, terms.cumulant(1), terms.cumulant(2) / 2)


def whole_terms(margins: Sequence[Invariants], mean: float, variance: float) -> Terms:
    """Return the limit law of B, scaled to mean 1.

    With G the tensor product of the J_j / n and E_j the projection on constants, the weights are
    the eigenvalues of √G P √G, where P = I + (d − 1) ⊗E − Σ_j I_j ⊗ E removes what ranks fix. It
    is diagonalised on the leading eigenvectors of G, and B's own moments restore the rest.
    """
    products, index, overlaps = np.ones(1), np.zeros((1, 0), dtype=np.intp), np.ones((1, 0))
    bases = {margin: eigenpairs(margin.compressed.matrix) for margin in set(margins)}
    for margin in margins:
        values, vectors = bases[margin]
        grown = np.outer(products, values)
        old, new = np.unravel_index(np.argsort(-grown, axis=None)[:_WHOLE_BASIS], grown.shape)
        products, index = grown[old, new], np.column_stack([index[old], new])
        overlaps = np.column_stack([overlaps[old], (margin.compressed.constant @ vectors)[new]])
    constant = overlaps.prod(axis=1)
    projection = np.eye(len(products)) + (len(margins) - 1) * np.outer(constant, constant)
    for j, taken in enumerate(index.T):
        others = np.delete(overlaps, j, axis=1).prod(axis=1)
        projection -= (taken[:, None] == taken) * np.outer(others, others)
    roots = np.sqrt(products / mean)
    weights = np.linalg.eigvalsh(projection * np.outer(roots, roots))
    return shortened_terms(central(weights), _SUM_TERMS, 1.0, variance / mean**2 / 2)
