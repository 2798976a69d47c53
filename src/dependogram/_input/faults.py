"""What is wrong with a table's columns, said once for all of them."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence


class ColumnError(Exception):
    """A column cannot be read. ``problem`` continues a sentence that begins with its name."""

    def __init__(self, problem: str, cure: str, kind: type[Exception] = TypeError) -> None:
        super().__init__(problem)
        self.problem, self.cure, self.kind = problem, cure, kind


def join_words(words: Iterable[str]) -> str:
    """Write "a", "a and b" or "a, b and c"."""
    *others, last = words
    return f"{', '.join(others)} and {last}" if others else last


def name_columns(labels: Sequence[Hashable], singular: str, plural: str) -> str:
    """Write "Column 'a' is" or "Columns 'a' and 'b' are", given the two verbs."""
    names = join_words(map(repr, labels))
    return f"Column {names} {singular}" if len(labels) == 1 else f"Columns {names} {plural}"


def refuse(faults: Sequence[tuple[Hashable, ColumnError]]) -> None:
    """Raise one error that names every faulty column, with a line for each cure."""
    if not faults:
        return
    by_cure: dict[str, list[tuple[Hashable, ColumnError]]] = {}
    for label, fault in faults:
        by_cure.setdefault(fault.cure, []).append((label, fault))
    lines = []
    for cure, ((label, fault), *others) in by_cure.items():
        names = [repr(other) for other, _ in others]
        likewise = f" Likewise column{'s' * (len(names) > 1)} {join_words(names)}." if names else ""
        lines.append(f"Column {label!r} {fault.problem}.{likewise} {cure}")
    raise faults[0][1].kind("\n".join(lines))
