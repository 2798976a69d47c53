"""The weights of the limit laws, from the margins' own spectra."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._algorithms.profile import Profile
from .._algorithms.spectrum import eigenpairs
from .._subsets import Subsets
from .._types import FloatArray, IntArray

# Weights kept one by one. The rest hold under 1e-4 of a pair's variance, and become one term.
_SUBSET_TERMS, _SUM_TERMS = 48, 160
# Basis vectors on which B's operator is diagonalised; from 200, LAPACK starts threads.
_GLOBAL_BASIS = 192
# A share of the mean or the variance below this is rounding error.
_NEGLIGIBLE = 1e-9
# A law costs a few milliseconds. Past this many subsets, margins whose leading eigenvalues fall
# in one cell of a grid share their mean spectrum, which moves a log p-value by about 1%. The grid
# is coarsened until the laws are few enough.
_MAX_OWN_LAWS, _MAX_LAWS = 64, 512
_FINEST_GRID, _COARSENING = 0.02, 1.3


class Terms(NamedTuple):
    """Σ weights χ²(df)."""

    weights: FloatArray
    df: FloatArray

    def power_sum(self, power: int) -> float:
        """Return Σ df weightᵖ: the cumulant of that order over 2ᵖ⁻¹ (p − 1)!."""
        return float(self.df @ self.weights**power)

    def leading(self, count: int, mean: float, energy: float) -> Terms:
        """Keep the largest terms, and add one that restores the first two power sums."""
        order = np.argsort(-self.weights)[:count]
        order = order[self.weights[order] > _NEGLIGIBLE * self.weights[order[0]]]
        kept = Terms(self.weights[order], self.df[order])
        rest, rest_energy = mean - kept.power_sum(1), energy - kept.power_sum(2)
        if rest <= _NEGLIGIBLE * mean:
            return kept
        weight = min(max(rest_energy, _NEGLIGIBLE * energy) / rest, kept.weights[0])
        return Terms(np.append(kept.weights, weight), np.append(kept.df, rest / weight))


def subset_terms(profiles: Sequence[Profile], subsets: Subsets) -> tuple[list[Terms], IntArray]:
    """Return the distinct laws of the B_A, each with mean 1, and which of them each subset has.

    The weights are all the products of one eigenvalue from each margin.
    """
    distinct = {profile: k for k, profile in enumerate(dict.fromkeys(profiles))}
    spectra = np.zeros((len(distinct), _SUBSET_TERMS))
    for profile, spectrum in zip(distinct, spectra, strict=True):
        spectrum[: len(profile.eigenvalues)] = profile.eigenvalues[:_SUBSET_TERMS]
    energies = np.array([profile.energy for profile in distinct])
    own = np.array([distinct[profile] for profile in profiles])
    kinds = _kinds(list(distinct), spectra, own, subsets)
    shapes = [
        (spectra[kinds == kind].mean(axis=0), energies[kinds == kind].mean())
        for kind in range(kinds.max() + 1)
    ]
    keys, which = _law_keys(kinds[own], subsets)
    laws = []
    for key in keys:
        weights, energy = np.ones(1), 1.0
        for kind in key:
            weights = np.sort(np.outer(weights, shapes[kind][0]), axis=None)[-_SUBSET_TERMS:]
            energy *= shapes[kind][1]
        laws.append(Terms(weights, np.ones(len(weights))).leading(_SUBSET_TERMS, 1.0, energy))
    return laws, which


def _kinds(
    profiles: Sequence[Profile], spectra: FloatArray, own: IntArray, subsets: Subsets
) -> IntArray:
    """Sort distinct margins into as many kinds as the number of laws allows."""
    if len(subsets) <= _MAX_OWN_LAWS:
        return np.arange(len(profiles))
    # A tenth of the log-peakedness moves a law about as much as the same change in an eigenvalue.
    features = np.column_stack([spectra[:, :2], np.log([p.peakedness for p in profiles]) / 10])
    features -= features.min(axis=0)
    step = _FINEST_GRID
    while True:
        kinds = np.unique(features // step, axis=0, return_inverse=True)[1].reshape(-1)
        if _count_laws(np.bincount(kinds[own]), subsets.max_order) <= _MAX_LAWS:
            return kinds
        step *= _COARSENING


def _count_laws(sizes: IntArray, max_order: int) -> float:
    """Count the ways to draw 2 to ``max_order`` margins from kinds of these sizes."""
    ways = np.ones(1)
    for size in sizes:
        ways = np.convolve(ways, np.ones(min(size, max_order) + 1))[: max_order + 1]
    return float(ways[2:].sum())


def _law_keys(kinds: IntArray, subsets: Subsets) -> tuple[list[IntArray], IntArray]:
    """Return the distinct multisets of kinds among the subsets, and which each subset has."""
    keys: list[IntArray] = []
    which = []
    for block in subsets.blocks:
        members, codes = np.sort(kinds[block], axis=1), np.zeros(len(block), dtype=np.int64)
        for column in members.T:
            _, first, codes = np.unique(codes * (kinds.max() + 1) + column, True, True)
        which.append(len(keys) + codes)
        keys += list(members[first])
    return keys, np.concatenate(which)


def sum_terms(laws: Sequence[Terms], which: IntArray, scales: FloatArray) -> Terms:
    """Return the law of Σ scales[A] X_A, for independent X_A with the laws ``which``, to scale.

    Subsets that share a law become copies at one scale, with the same variance and skewness.
    """
    scales = scales / scales.max()
    squares, cubes = (np.bincount(which, scales**power) for power in (2, 3))
    used = np.flatnonzero(squares > _NEGLIGIBLE).tolist()
    scale = cubes[used] / squares[used]
    copies = squares[used] / scale**2
    terms = Terms(
        np.concatenate([laws[k].weights * s for k, s in zip(used, scale, strict=True)]),
        np.concatenate([laws[k].df * c for k, c in zip(used, copies, strict=True)]),
    )
    return terms.leading(_SUM_TERMS, terms.power_sum(1), terms.power_sum(2))


def global_terms(profiles: Sequence[Profile], mean: float, variance: float) -> Terms:
    """Return the limit law of B, scaled to mean 1.

    With G the tensor product of the J_j / n and E_j the projection on constants, the weights are
    the eigenvalues of √G P √G, where P = I + (d − 1) ⊗E − Σ_j I_j ⊗ E removes what ranks fix. It
    is diagonalised on the leading eigenvectors of G, and B's own moments restore the rest.
    """
    products, index, overlaps = np.ones(1), np.zeros((1, 0), dtype=np.intp), np.ones((1, 0))
    bases = {profile: eigenpairs(profile.compressed.matrix) for profile in set(profiles)}
    for profile in profiles:
        values, vectors = bases[profile]
        grown = np.outer(products, values)
        old, new = np.unravel_index(np.argsort(-grown, axis=None)[:_GLOBAL_BASIS], grown.shape)
        products, index = grown[old, new], np.column_stack([index[old], new])
        overlaps = np.column_stack([overlaps[old], (profile.compressed.constant @ vectors)[new]])
    constant = overlaps.prod(axis=1)
    projection = np.eye(len(products)) + (len(profiles) - 1) * np.outer(constant, constant)
    for j, own in enumerate(index.T):
        others = np.delete(overlaps, j, axis=1).prod(axis=1)
        projection -= (own[:, None] == own) * np.outer(others, others)
    roots = np.sqrt(products / mean)
    weights = np.linalg.eigvalsh(projection * np.outer(roots, roots))
    return Terms(weights, np.ones(len(weights))).leading(_SUM_TERMS, 1.0, variance / mean**2 / 2)
