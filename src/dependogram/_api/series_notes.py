"""Notes on what rotations of a short series can and cannot show."""

from __future__ import annotations

# With fewer separate windows of lags than this, the test is conservative at 5%.
_FEW_WINDOWS = 12


def on_rotations(n: int, max_lag: int) -> list[str]:
    """Say that rotation needs series that are long enough for their lags."""
    notes = []
    if (windows := n // (2 * max_lag + 1)) < _FEW_WINDOWS:
        notes.append(
            f"The series are short for max_lag={max_lag}: {n} rows hold only {windows} separate "
            "windows of lags, so the test has little power." + " Lower max_lag." * (max_lag > 0)
        )
    return notes
