"""The package's warnings."""

from __future__ import annotations

import inspect
import os
import warnings

_PACKAGE_FOLDER = os.path.dirname(__file__) + os.sep


class AccuracyWarning(UserWarning):
    """A numerical routine could not reach its stated accuracy.

    Examples
    --------
    Turn it into an error:

    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", dg.AccuracyWarning)
    ...     value = dg.critical_value("L", 3)
    """


class AsymptoticWarning(UserWarning):
    """``method="asymptotic"`` was forced where large-sample p-values cannot be trusted.

    Examples
    --------
    >>> import warnings
    >>> x = np.random.default_rng(0).random((30, 3))
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always")
    ...     result = dg.independence_test(x, method="asymptotic")
    >>> caught[0].category is dg.AsymptoticWarning
    True
    """


def warn(message: str, category: type[Warning]) -> None:
    """Issue a warning that points at the first caller outside the package."""
    level, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE_FOLDER):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)
