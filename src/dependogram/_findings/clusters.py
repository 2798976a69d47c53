"""What depends on what: the minimal subsets, the links, and the clusters that the links make."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._algorithms.calculator import WantedStatistics
from .._designs.base import Design
from .._null.base import Inference
from .._parallel.runner import Runner
from .._types import BoolArray, IntArray
from .splits import every_split_rejected


class Links(NamedTuple):
    """The links among a test's subsets, and what became of the other candidates."""

    #: Marks the significant subsets that have no significant subset inside them.
    minimal: BoolArray
    #: Marks the links among the subsets.
    confirmed: BoolArray
    #: The candidates with a split that was tested and not rejected.
    unconfirmed: BoolArray
    #: The candidates whose splits the design cannot test.
    unexamined: BoolArray
    #: The cluster of each variable. Clusters are numbered in the order of their first variables.
    cluster_numbers: IntArray


def find_links(
    test: WantedStatistics, orders: IntArray, inference: Inference, runner: Runner
) -> Links:
    """Find the links, size by size, and join their variables into clusters.

    A significant pair is a link. A larger significant subset is a candidate if it is minimal, or if
    it would join what the smaller links leave apart. It is a link if all its splits are rejected.

    A subset that spans independent sets of variables has a split between them. Each split is
    tested at alpha over the number of subsets, which is about the level of each pair, so the chance
    that any link joins independent sets is at most about alpha.
    """
    design, subsets, significant = test.design, test.subsets, inference.significant
    minimal, confirmed, unconfirmed, unexamined = np.zeros((4, len(subsets)), dtype=bool)
    marks = {True: confirmed, False: unconfirmed, None: unexamined}
    clusters = np.arange(design.n_variables)
    smaller_minimal, smaller_links = _Patterns(design), _Patterns(design)
    check = functools.partial(every_split_rejected, design, orders, inference.alpha / len(subsets))
    for size, of_size in enumerate(subsets.by_size, start=2):
        positions = np.flatnonzero(significant & (subsets.sizes == size))
        members = of_size[significant[subsets.sizes == size]]
        if size == 2:
            minimal[positions] = confirmed[positions] = True
        else:
            cluster_of, candidates = clusters[design.variables()], {}
            for k, margins in zip(positions.tolist(), members.tolist(), strict=True):
                minimal[k] = not any(smaller_minimal.inside(margins))
                pieces = _pieces(margins, cluster_of, smaller_links)
                if minimal[k] or len(set(pieces.values())) > 1:
                    candidates[k] = pieces
            answers = runner.map(check, list(candidates.values()), "Links") if candidates else ()
            for answer, k in zip(answers, candidates, strict=True):
                marks[answer][k] = True
        links = members[confirmed[positions]]
        clusters = _joined(clusters, design.variables()[links])
        if significant[subsets.sizes > size].any():
            smaller_minimal.add(members[minimal[positions]])
            smaller_links.add(links)
    return Links(minimal, confirmed, unconfirmed, unexamined, clusters)


class _Patterns:
    """Some subsets, to be recognised inside larger ones, also when they are shifted in time."""

    def __init__(self, design: Design[Any]) -> None:
        self._pattern = design.pattern
        self._by_size: dict[int, set[Hashable]] = {}

    def add(self, members: IntArray) -> None:
        """Remember subsets of a new size, given as rows of margins."""
        if len(members):
            self._by_size[members.shape[1]] = set(map(self._pattern, members.tolist()))

    def inside(self, margins: Sequence[int]) -> Iterator[tuple[int, ...]]:
        """Yield the remembered subsets that lie inside this one."""
        for size, known in self._by_size.items():
            smaller = itertools.combinations(margins, size)
            yield from (subset for subset in smaller if self._pattern(subset) in known)


def _pieces(margins: list[int], cluster_of: IntArray, links: _Patterns) -> dict[int, int]:
    """Number a subset's margins so that those which smaller links join share a number.

    The clusters say so for columns. In one series, a link between lags 0 and 1 joins 1 and 2 too.
    """
    pieces = dict(zip(margins, cluster_of[margins].tolist(), strict=True))
    if len(set(pieces.values())) > 1:
        for link in links.inside(margins):
            if len(met := {pieces[j] for j in link}) > 1:
                pieces = {j: min(met) if piece in met else piece for j, piece in pieces.items()}
    return pieces


def _joined(clusters: IntArray, links: IntArray) -> IntArray:
    """Merge the clusters that these links, given as rows of variables, tie together."""
    if not len(links):
        return clusters
    from scipy.sparse import coo_matrix, csgraph  # kept out of the package's import time

    tails, heads = clusters[links[:, :-1]].ravel(), clusters[links[:, 1:]].ravel()
    graph = coo_matrix((np.ones(len(tails)), (tails, heads)), shape=(clusters.max() + 1,) * 2)
    merged = csgraph.connected_components(graph, directed=False)[1]
    return np.asarray(merged[clusters], dtype=np.int64)
