"""What the null needs of a kernel with no structure to exploit, in two passes over its entries.

Equal rows are visited once, so the time goes as the square of the number of distinct rows.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from typing import TypeAlias, TypeVar

import numpy as np

from .._linalg import mix, product
from .._parallel import Runner, checkpoint
from .._types import FloatArray, IntArray
from .features import Features
from .margin import Margin
from .spectrum import inverse_root

#: J between two arrays of rows, which broadcast.
Entries: TypeAlias = Callable[[IntArray, IntArray], FloatArray]
_Output = TypeVar("_Output")

# A tile of J stays in cache, and a task takes a few tenths of a second.
_TILE_ROWS, _TILE_COLUMNS, _TASK_ENTRIES = 32, 2048, 2**25
# A kernel is probed at this many rows: its first eigenvalue is then right to about 0.1%.
_LANDMARKS = 24


def summed_row_means(entries: Entries, margin: Margin, runner: Runner) -> FloatArray:
    """Return K, the row means of J."""
    sums = np.concatenate(_in_tasks(functools.partial(_row_sums, entries, margin), margin, runner))
    return np.repeat(sums / margin.n, margin.run_lengths)


def summed_edges(
    entries: Entries, margin: Margin, centres: FloatArray, diagonal: FloatArray, runner: Runner
) -> tuple[FloatArray, Features]:
    """Return the four sums of D over two indices, and a factor of J.

    The factor is that of J V (Vᵀ J V)⁻¹ Vᵀ J, with V the constant and a few columns of J (Nyström).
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
    """Return some rows' share of the edge sums, and their entries of J V."""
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
