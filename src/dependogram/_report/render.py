"""A report as plain text or as HTML."""

from __future__ import annotations

import html
import sys
import textwrap
import unicodedata
from collections.abc import Sequence

from .._findings.outcome import Outcome
from .content import Section, describe

_LINE_WIDTH = 88
# Before each cell of a text table.
_GAP = "  "


def as_text(outcome: Outcome) -> str:
    """Lay out a report for a console; what its encoding cannot print is escaped."""
    sections, notes = describe(outcome)
    passages = [
        _filled(lead, *lines) + _indented(items) + _text_table(table) + _filled(*key)
        for lead, lines, items, table, key in [*sections, Section(lines=notes)]
    ]
    return "\n\n".join("\n".join(lines) for lines in passages if lines)


def _width(text: str) -> int:
    """Count the console cells that ``text`` takes."""
    return sum(
        0 if unicodedata.combining(c) else 1 + (unicodedata.east_asian_width(c) in "WF")
        for c in text
    )


def _wrapped(text: str, width: int, indent: str = "") -> list[str]:
    """Break a text into lines, and indent all but the first. Escape what the console lacks."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    printable = text.encode(encoding, "backslashreplace").decode(encoding)
    return textwrap.wrap(printable, width, subsequent_indent=indent, break_on_hyphens=False)


def _indented(items: Sequence[str]) -> list[str]:
    """Break the items of a list into lines that are set in from the margin."""
    return [_GAP + line for item in items for line in _wrapped(item, _LINE_WIDTH - len(_GAP), _GAP)]


def _filled(*paragraphs: str) -> list[str]:
    """Break paragraphs into lines of the report's width."""
    return [line for paragraph in paragraphs for line in _wrapped(paragraph, _LINE_WIDTH)]


def _text_table(rows: Sequence[list[str]]) -> list[str]:
    """Align numbers on the right. A first cell that would overfill its line runs on below."""
    if not rows:
        return []
    _, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    room = _LINE_WIDTH - sum(widths) - len(_GAP) * len(rows[0])
    firsts = [_wrapped(row[0], room, _GAP) for row in rows]
    width = max(_width(line) for lines in firsts for line in lines)
    lines = []
    for (first, *below), (_, *rest) in zip(firsts, rows, strict=True):
        cells = [first + " " * (width - _width(first)), *map(str.rjust, rest, widths)]
        lines += [_GAP.join(cells).rstrip(), *below]
    return [_GAP + line for line in lines]


def as_html(outcome: Outcome) -> str:
    """Lay out a report for a notebook; labels stay text."""
    sections, notes = describe(outcome)
    elements = [
        _paragraph(*lines, *items, lead=lead) + _html_table(table) + _paragraph(*key)
        for lead, lines, items, table, key in sections
    ]
    elements += map(_paragraph, notes)
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(elements)}</div>'


def _paragraph(*lines: str, lead: str = "") -> str:
    """Write lines as one HTML paragraph, after a ``lead`` in bold."""
    bold = [f"<strong>{_escape(lead)}</strong>"] if lead else []
    return f"<p>{'<br>'.join([*bold, *map(_escape, lines)])}</p>" if lead or lines else ""


def _escape(text: str) -> str:
    """Keep a text from being read as HTML or as mathematics.

    Notebooks look for mathematics between dollar signs, but not across elements.
    """
    escaped = html.escape(text)
    return escaped.replace("$", "<span>&#36;</span>") if text.count("$") > 1 else escaped


def _html_table(rows: Sequence[list[str]]) -> str:
    """Write a table whose first row is its header, with the numbers aligned on the right."""
    if not rows:
        return ""
    head, body = _html_row(rows[0], "th"), "".join(_html_row(cells, "td") for cells in rows[1:])
    return f'<table style="margin-bottom:1em"><thead>{head}</thead><tbody>{body}</tbody></table>'


def _html_row(cells: list[str], tag: str) -> str:
    """Write one row, each cell in a ``tag``."""
    inner = (
        f'<{tag} style="text-align:{"right" if k else "left"};padding:0.2em 0.6em">'
        f"{_escape(cell)}</{tag}>"
        for k, cell in enumerate(cells)
    )
    return f"<tr>{''.join(inner)}</tr>"
