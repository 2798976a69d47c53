"""Random directed graphs, with the pairs that stay dependent given all the other columns."""

import itertools
from typing import NamedTuple

import numpy as np
import pandas as pd

CURVES = (lambda t: t, lambda t: np.tanh(2 * t), np.square, lambda t: np.sin(2 * t), np.abs)


class Graph(NamedTuple):
    table: pd.DataFrame
    edges: set  # from a parent to its child
    allowed: set  # those, and the pairs of parents of one child


def standardised(values):
    return (values - values.mean()) / (values.std() or 1.0)


def parents_of(child, shape, rng):
    if child == 0:
        return []
    if shape == "chain":
        return [child - 1]
    if shape == "hub":
        return [0]
    return sorted(rng.choice(child, min(rng.integers(1, 3), child), replace=False).tolist())


def draw(kind, shape, n, d, rng):
    """Draw a table. Children depend on what is recorded of their parents, so the graph is exact.

    ``kind`` is linear, curved, skewed, ordinal or nominal; in the last, every third column is
    nominal. ``shape`` is random, chain, hub or copies; in the last, every third column is the one
    before it plus a tenth as much noise.
    """
    columns, edges, allowed = [], set(), set()
    for child in range(d):
        is_copy = shape == "copies" and child % 3 == 2
        parents = [child - 1] if is_copy else parents_of(child, shape, rng)
        edges |= {(parent, child) for parent in parents}
        allowed |= set(itertools.combinations([*parents, child], 2))
        signal, noise = np.zeros(n), rng.normal(size=n)
        for parent in parents:
            values = columns[parent]
            if values.dtype.kind == "U":
                values = rng.permutation(3)[np.searchsorted(["a", "b", "c"], values)]
            is_curved = kind == "curved" and not is_copy
            curve = CURVES[rng.integers(len(CURVES))] if is_curved else CURVES[0]
            size = 1.0 if is_copy else rng.uniform(0.6, 1.0) * rng.choice([-1, 1])
            signal += size * standardised(curve(standardised(values)))
        if kind == "skewed":
            noise = standardised(np.exp(0.8 * noise))
        values = standardised(signal + (0.1 if is_copy else 1.0) * noise)
        if kind == "ordinal":
            values = np.digitize(values, [-1.2, -0.4, 0.4, 1.2])
        elif kind == "nominal" and child % 3 == 0:
            values = np.array(["b", "a", "c"])[np.digitize(values, [-0.5, 0.4])]
        columns.append(values)
    return Graph(pd.DataFrame(dict(enumerate(columns))), edges, allowed)
