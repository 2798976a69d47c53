"""A frame that can be saved without losing labels or p-values. Importing it imports pandas."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from pandas import DataFrame

# What the writers raise for a value that they cannot hold, before they open the file.
_REFUSALS = (TypeError, ValueError, OverflowError, NotImplementedError)


class PortableFrame(DataFrame):
    """A frame whose tuples of labels are saved as text if the format cannot hold them.

    Parquet needs one type in a list, and JSON has few types. Converting only on the way out leaves
    the caller's labels in the frame.
    """

    @property
    def _constructor(self) -> type[PortableFrame]:
        """The class of a sorted or filtered copy, which must save as this frame does."""
        return PortableFrame

    def to_parquet(self, *args: Any, **options: Any) -> Any:
        """Write the frame as `pandas.DataFrame.to_parquet` does."""
        return self._saved(lambda frame: frame.to_parquet(*args, **options))

    def to_json(self, *args: Any, **options: Any) -> Any:
        """Write the frame as `pandas.DataFrame.to_json` does, but with all the decimals it can.

        Its default of ten would write a p-value of 5.6e-12 as 0. With fifteen no number becomes 0,
        since pandas writes those under 1e-15 with an exponent.
        """
        if len(args) < 4:  # the fourth is the caller's precision
            options.setdefault("double_precision", 15)
        options.setdefault("default_handler", str)
        # Raise the smallest p-value by a hair: cut to 15 digits, it is too small for `read_json`.
        smallest, floats = np.finfo(float).tiny, self.columns[self.dtypes == np.dtype(float)]
        raised: Any = self.replace(dict.fromkeys(floats, smallest), smallest * (1 + 1e-13))
        return raised._saved(lambda frame: frame.to_json(*args, **options))

    def _saved(self, write: Callable[[DataFrame], Any]) -> Any:
        """Write the labels as they are if the format takes them, and otherwise as text."""
        plain = DataFrame(self).copy(deep=False)
        try:
            return write(plain)
        except _REFUSALS:
            for name in plain.columns[plain.dtypes == np.dtype(object)]:
                plain[name] = plain[name].map(_as_text)
        return write(plain)


def _as_text(cell: Any) -> Any:
    """Write each label of a subset as text, and leave any other cell as it is."""
    return tuple(map(str, cell)) if isinstance(cell, tuple) else cell
