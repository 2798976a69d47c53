"""A frame that can be saved whatever its labels. Importing this module imports pandas."""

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
    the caller's own labels in the frame.
    """

    @property
    def _constructor(self) -> type[PortableFrame]:
        return PortableFrame

    def to_parquet(self, *args: Any, **options: Any) -> Any:
        """Write the frame as `pandas.DataFrame.to_parquet` does."""
        return self._saved(lambda frame: frame.to_parquet(*args, **options))

    def to_json(self, *args: Any, **options: Any) -> Any:
        """Write the frame as `pandas.DataFrame.to_json` does."""
        options.setdefault("default_handler", str)
        return self._saved(lambda frame: frame.to_json(*args, **options))

    def _saved(self, write: Callable[[DataFrame], Any]) -> Any:
        plain = DataFrame(self).copy(deep=False)
        try:
            return write(plain)
        except _REFUSALS:
            for name in plain.columns[plain.dtypes == np.dtype(object)]:
                plain[name] = plain[name].map(_as_text)
        return write(plain)


def _as_text(cell: Any) -> Any:
    return tuple(map(str, cell)) if isinstance(cell, tuple) else cell
