"""Arrow's columns, whose encodings can hold nulls that the column itself does not count."""

from __future__ import annotations

from typing import Any

import numpy as np

from .faults import ColumnError
from .unpacked import Scale, Unpacked

# Arrow cannot filter its views of text, which is how polars exports text.
_PLAIN_TYPES = {"string_view": "large_string", "binary_view": "large_binary"}


def unpack_arrow(values: Any) -> Unpacked:
    """Unpack an Arrow array, which may come in several chunks."""
    chunks = [_expand_runs(chunk) for chunk in getattr(values, "chunks", [values]) if len(chunk)]
    if not chunks:
        return Unpacked(np.zeros(0, dtype=bool), np.zeros(0))
    if not hasattr(chunks[0], "dictionary"):
        parts = [_unpack_plain(chunk) for chunk in chunks]
    else:
        _check_one_order(chunks)
        parts = [_unpack_dictionary(chunk) for chunk in chunks]
    if len(parts) == 1:
        return parts[0]
    missing, present, scales = zip(*parts, strict=True)
    return Unpacked(np.concatenate(missing), np.concatenate(present), scales[0])


def _expand_runs(array: Any) -> Any:
    """Write out a run-length encoded array in full; return any other as it is."""
    if not hasattr(array, "run_ends"):
        return array
    rows = array.offset + np.arange(len(array))
    return array.values.take(np.searchsorted(array.run_ends.to_numpy(), rows, side="right"))


def _unpack_plain(array: Any) -> Unpacked:
    """Unpack one chunk that is not encoded. Times of day keep their nanoseconds."""
    kind = str(array.type)
    if kind in _PLAIN_TYPES:
        array = array.cast(_PLAIN_TYPES[kind])
    missing, present = np.array(array.is_null().to_numpy(zero_copy_only=False)), array.drop_null()
    if kind.startswith("time64"):
        return Unpacked(missing, present.cast("int64").to_numpy(), Scale.TIME)
    return Unpacked(missing, present.to_numpy(zero_copy_only=False))


def _unpack_dictionary(array: Any) -> Unpacked:
    """Unpack one chunk of categories, in which a null code or a null category is a gap."""
    missing, codes, _ = _unpack_plain(array.indices)
    is_null, entries, _ = _unpack_plain(array.dictionary)
    is_gap = is_null.copy()
    is_gap[~is_null] = entries != entries  # NaN
    missing[~missing] = is_gap[codes]
    codes = codes[~is_gap[codes]]
    if array.type.ordered:
        return Unpacked(missing, codes)
    return Unpacked(missing, entries[np.cumsum(~is_null)[codes] - 1], Scale.NOMINAL)


def _check_one_order(chunks: list[Any]) -> None:
    """Refuse ordered categories whose codes mean different things in different chunks."""
    first, *others = chunks
    if first.type.ordered and not all(c.dictionary.equals(first.dictionary) for c in others):
        raise ColumnError(
            "has chunks with different lists of categories, so their order is not known",
            "Give every chunk the same ordered categories.",
            ValueError,
        )
