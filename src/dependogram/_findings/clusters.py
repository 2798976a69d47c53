"""What depends on what: the minimal subsets, and the clusters that they tie together."""

from __future__ import annotations

import itertools
from collections.abc import Hashable
from typing import Any

import numpy as np

from .._margins.designs.base import Design
from .._subsets import Subsets
from .._types import BoolArray, IntArray


def minimal_among(significant: BoolArray, design: Design[Any], subsets: Subsets) -> BoolArray:
    """Mark the significant subsets that have no significant subset inside them.

    A subset's p-value tests that its own variables are mutually independent, so one that holds a
    smaller significant subset adds nothing to it.
    """
    minimal, start = significant.copy(), 0
    found: dict[int, set[Hashable]] = {}  # the patterns of the minimal subsets, by size
    for block in subsets.blocks if significant[subsets.n_pairs :].any() else ():
        patterns = set()
        for row in np.flatnonzero(significant[start : start + len(block)]).tolist():
            margins = block[row].tolist()
            parts = (
                (size, part) for size in found for part in itertools.combinations(margins, size)
            )
            if any(design.pattern(part) in found[size] for size, part in parts):
                minimal[start + row] = False
            else:
                patterns.add(design.pattern(margins))
        found |= {block.shape[1]: patterns} if patterns else {}
        start += len(block)
    return minimal


def clusters_of(minimal: BoolArray, design: Design[Any], subsets: Subsets) -> IntArray:
    """Number the connected components of the minimal subsets, by their first variables."""
    if not minimal.any():
        return np.arange(design.n_variables)
    from scipy.sparse import coo_matrix, csgraph  # kept out of the package's import time

    masks = np.split(minimal, np.cumsum(list(subsets.counts()))[:-1])
    links = [
        design.variables()[block[mask]] for block, mask in zip(subsets.blocks, masks, strict=True)
    ]
    tails = np.concatenate([own[:, :-1].ravel() for own in links])
    heads = np.concatenate([own[:, 1:].ravel() for own in links])
    graph = coo_matrix((np.ones(len(tails)), (tails, heads)), shape=(design.n_variables,) * 2)
    return np.asarray(csgraph.connected_components(graph, directed=False)[1], dtype=np.int64)
