"""Notes on columns that give right arithmetic on the wrong thing."""

from __future__ import annotations

from .faults import name_columns
from .table import Table


def advise(table: Table, *, in_time_order: bool) -> list[str]:
    """Return a note for each kind of doubtful column. A series' rows are ``in_time_order``."""
    dates = [label for label, is_date in zip(table.labels, table.temporal, strict=True) if is_date]
    if not (in_time_order and dates):
        return []
    return [f"{name_columns(dates, 'holds', 'hold')} dates or times. Leave them out."]
