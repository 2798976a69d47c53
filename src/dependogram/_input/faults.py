"""The errors that refuse a table, which name every faulty column and say what would mend it."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

from .._words import join_words, plural

_Error = TypeVar("_Error", bound=Exception)


@dataclass(eq=False)
class ColumnError(Exception):
    """A column cannot be used."""

    problem: str  # continues a sentence that begins with the column's name
    cure: str
    kind: type[Exception] = TypeError  # the built-in exception that the user gets
    #: The quantities that it holds as text: dates may index a series, and numbers label subjects.
    in_text: str = ""


class Repair(NamedTuple):
    """What would get a call past an error: dropping ``columns``, or else another ``nan_policy``."""

    columns: tuple[Hashable, ...] = ()
    dates: tuple[Hashable, ...] = ()  # those of the columns that could be an index instead
    incomplete_share: float = 1.0  # of the rows, if the fault is their gaps


def with_repair(error: _Error, repair: Repair) -> _Error:
    """Attach to a built-in error what `repair.lists_every_fault` should try next."""
    vars(error)["repair"] = repair
    return error


def repair_of(error: Exception) -> Repair | None:
    """Return what `with_repair` attached to an error, if anything."""
    return vars(error).get("repair")


def error_for(faults: Sequence[tuple[Hashable, ColumnError]]) -> Exception:
    """Make one error that names every faulty column, with a line for each cure."""
    by_cure: dict[str, list[tuple[Hashable, ColumnError]]] = {}
    for label, fault in faults:
        by_cure.setdefault(fault.cure, []).append((label, fault))
    lines = []
    for cure, ((label, fault), *others) in by_cure.items():
        names = [repr(other) for other, _ in others]
        likewise = f" Likewise {plural('column', len(names))} {join_words(names)}." if names else ""
        lines.append(f"Column {label!r} {fault.problem}.{likewise} {cure}")
    return faults[0][1].kind("\n".join(lines))


def refuse(faults: Sequence[tuple[Hashable, ColumnError]]) -> None:
    """Raise the error for these faults, if there are any. Dropping their columns would mend it."""
    if faults:
        dates = tuple(label for label, fault in faults if fault.in_text.startswith("dates"))
        raise with_repair(error_for(faults), Repair(tuple(label for label, _ in faults), dates))
