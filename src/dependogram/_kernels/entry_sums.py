"""The row means and moments of a kernel that has no shortcut, from two passes over its entries.

That is the kernel of a group of columns. The first pass gives the row means K. The second centres J
by them, and adds up what the permutation moments need. Equal rows are visited once, so the time
goes as the square of the number of distinct rows.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from typing import TypeAlias, TypeVar

import numpy as np

from .._core.ranks import Margin
from .._linalg import mix, product
from .._parallel.runner import Runner, checkpoint
from .._types import FloatArray, IntArray
from .features import Features
from .invariants import inverse_root

#: J between two arrays of rows, which broadcast.
Entries: TypeAlias = Callable[[IntArray, IntArray], FloatArray]
_Output = TypeVar("_Output")

# A tile of J stays in cache, and a task takes a few tenths of a second.
_TILE_ROWS, _TILE_COLUMNS, _TASK_ENTRIES = 32, 2048, 2**25
# The approximation of J starts from this many columns, which gives its first eigenvalue to 0.1%.
_LANDMARKS = 24


def summed_row_means(entries: Entries, margin: Margin, runner: Runner) -> FloatArray:
    """Return K, the row means of J, by adding up its entries."""
    sums = np.concatenate(_in_tasks(functools.partial(_row_sums, entries, margin), margin, runner))
    return np.repeat(sums / margin.n, margin.run_lengths)


def summed_edges(
    entries: Entries, margin: Margin, centres: FloatArray, diagonal: FloatArray, runner: Runner
) -> tuple[FloatArray, Features]:
    """Return the four `GraphSums` of D that run over two indices, and features that approximate J.

    The features are a factor of J V (Vᵀ J V)⁻¹ Vᵀ J, where V holds the constant and a few columns
    of J. That is Nyström's approximation after one step of the power method, which the pass over
    the entries gives at little cost.
    """
    starts, shares = margin.starts, margin.run_lengths / margin.n
    probes = entries(margin.landmarks(_LANDMARKS)[:, None], starts)
    probes /= np.maximum(np.abs(probes).max(axis=1, keepdims=True), np.finfo(float).tiny)
    probes = np.concatenate([np.ones((1, len(starts))), probes])
    probes = mix(inverse_root(product(probes * shares, probes.T)), probes) * shares
    task = functools.partial(_edges, entries, margin, centres[starts], diagonal[starts], probes)
    edges, images = zip(*_in_tasks(task, margin, runner), strict=True)
    image = np.concatenate(images, axis=1)
    factor = mix(inverse_root(product(probes, image.T)), image)
    return np.sum(edges, axis=0), Features.on_runs(factor, starts, margin.n, np.ones(len(factor)))


def _in_tasks(task: Callable[[range], _Output], margin: Margin, runner: Runner) -> list[_Output]:
    """Apply ``task`` to runs of the distinct rows, on the workers if there are several runs."""
    rows = range(margin.n_distinct)
    step = _TILE_ROWS * max(_TASK_ENTRIES // (_TILE_ROWS * len(rows)), 1)
    pieces = [rows[start : start + step] for start in rows[::step]]
    return list((runner if len(pieces) > 1 else Runner()).map(task, pieces, "Groups"))


def _tiles(
    entries: Entries, margin: Margin, rows: range
) -> Iterator[tuple[slice, slice, FloatArray]]:
    """Yield J between some distinct rows and all of them, tile by tile, with the tile's place."""
    starts = margin.starts
    for top in rows[::_TILE_ROWS]:
        checkpoint()
        down = slice(top, min(top + _TILE_ROWS, rows.stop))
        for left in range(0, len(starts), _TILE_COLUMNS):
            across = slice(left, left + _TILE_COLUMNS)
            yield down, across, entries(starts[down, None], starts[across])


def _row_sums(entries: Entries, margin: Margin, rows: range) -> FloatArray:
    """Return Σ_l J(i, l) for some distinct rows i, counting each l as often as it occurs."""
    sums, counts = np.zeros(margin.n_distinct), 1.0 * margin.run_lengths
    for down, across, tile in _tiles(entries, margin, rows):
        sums[down] += np.einsum("il,l", tile, counts[across])
    return sums[rows.start : rows.stop]


def _edges(
    entries: Entries,
    margin: Margin,
    centres: FloatArray,
    diagonal: FloatArray,
    probes: FloatArray,
    rows: range,
) -> tuple[FloatArray, FloatArray]:
    """Return what some distinct rows i add to the four sums over i and l, and their rows of J V.

    ``centres`` are K − L/2, ``diagonal`` is D(i, i), and ``probes`` is Vᵀ.
    """
    counts, images = 1.0 * margin.run_lengths, np.zeros(probes.shape)
    mass, edges = counts * diagonal, np.zeros(4)
    for down, across, tile in _tiles(entries, margin, rows):
        images[:, down] += product(probes[:, across], tile.T)
        tile -= centres[across]
        tile -= centres[down, None]
        squares = tile * counts[across]
        squares *= tile
        by_row, cubes = squares.sum(axis=1), np.einsum("il,il->i", squares, tile)
        linked = np.einsum("il,l", tile, mass[across])
        edges += (
            counts[down] @ by_row,
            counts[down] @ cubes,
            mass[down] @ by_row,
            mass[down] @ linked,
        )
    return edges, images[:, rows.start : rows.stop]
