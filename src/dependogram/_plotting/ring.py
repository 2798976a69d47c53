"""What the graph shows, and where: the variables on a ring, cluster by cluster."""

from __future__ import annotations

import itertools

import numpy as np

from .._core.subsets import members_of
from .._findings.outcome import Display
from .._types import IntArray

# More labels than this do not fit round a ring, and more lines hide each other.
_MAX_NODES, _MAX_LINKS = 60, 80
# Between two clusters, in places of one variable.
_CLUSTER_GAP = 0.7


def select(display: Display, links: IntArray) -> tuple[list[int], IntArray]:
    """Return the variables and the links that fit in the picture; ``links`` are best first.

    The best links that hold each cluster together come first, so no cluster seems to be two.
    """
    nodes = set(range(len(display.names))) if len(display.names) <= _MAX_NODES else set()
    part_of = np.arange(len(display.names))
    needed, spare = [], []
    for rank, k in enumerate(links.tolist()):
        members = list(display.variables_of(k))
        if len(nodes) + len(set(members) - nodes) > _MAX_NODES:
            continue
        nodes.update(members)
        if len(parts := set(part_of[members].tolist())) > 1:
            part_of[np.isin(part_of, list(parts))] = min(parts)
            needed.append(rank)
        else:
            spare.append(rank)
    return sorted(nodes), links[sorted((needed + spare)[:_MAX_LINKS])]


def arrange(display: Display, nodes: list[int], links: IntArray) -> list[dict[int, float]]:
    """Return the angle of each variable, for each cluster: clockwise from the top, largest first.

    The variables that have no link come last. Lags stay in their own order.
    """
    if not nodes:
        return []
    if display.noun == "lags":
        clusters = [[j] for j in nodes]
    else:
        numbers = np.unique(display.links.cluster_numbers[nodes], return_inverse=True)[1]
        clusters = [[nodes[j] for j in own] for own in members_of(numbers)]
        clusters = [_ordered_by_strength(display, own, links) for own in clusters]
        clusters.sort(key=len, reverse=True)
    gaps = [_CLUSTER_GAP * (len(own) > 1 and len(clusters) > 1) for own in clusters]
    step = 2 * np.pi / (len(nodes) + sum(gaps))
    angles, start = [], np.pi / 2 + step * (len(nodes) == 2) / 2
    for own, gap in zip(clusters, gaps, strict=True):
        angles.append({j: start - step * place for place, j in enumerate(own)})
        start -= step * (len(own) + gap)
    return angles


def _ordered_by_strength(display: Display, cluster: list[int], links: IntArray) -> list[int]:
    """Order a cluster so that strongly linked variables are neighbours, and lines are short.

    ``links`` are positions among the subsets. Their variables and the cluster's are increasing.
    """
    if len(cluster) <= 3:  # too few for the order to matter
        return cluster
    from scipy.cluster import hierarchy  # kept out of the package's import time

    distances = dict.fromkeys(itertools.combinations(cluster, 2), 1.0)
    for k, strength in zip(links.tolist(), display.effects.strengths(links), strict=True):
        for pair in distances.keys() & itertools.combinations(display.variables_of(k), 2):
            distances[pair] = min(distances[pair], 1 - strength)
    tree = hierarchy.linkage(np.array([*distances.values()]), "average", optimal_ordering=True)
    return [cluster[j] for j in hierarchy.leaves_list(tree)]
