"""A report as plain text or as HTML."""

from __future__ import annotations

import html
import sys
import textwrap
import unicodedata

from .._findings.outcome import Outcome
from .content import describe

_LINE_WIDTH = 88


def as_text(outcome: Outcome) -> str:
    """Lay out a report for a console; what its encoding cannot print is escaped."""
    report = describe(outcome)
    blocks = [
        f"{report.title}\n{report.setting}",
        report.verdict,
        f"{report.finding}\n{_text_table(report.subsets)}",
        _text_table(report.combinations),
        "\n".join(textwrap.fill(note, _LINE_WIDTH) for note in report.notes),
    ]
    return _printable("\n\n".join(block for block in blocks if block))


def as_html(outcome: Outcome) -> str:
    """Lay out a report for a notebook; labels stay text."""
    report = describe(outcome)
    notes = "".join(f"<p><small>{_escape(note)}</small></p>" for note in report.notes)
    return (
        '<div class="tex2jax_ignore mathjax_ignore">'
        f"<p><strong>{_escape(report.title)}</strong><br>{_escape(report.setting)}</p>"
        f"<p><strong>{_escape(report.verdict)}</strong></p><p>{_escape(report.finding)}</p>"
        f"{_html_table(report.subsets)}{_html_table(report.combinations)}{notes}</div>"
    )


def _printable(text: str) -> str:
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)


def _width(text: str) -> int:
    """Count the console cells that ``text`` takes."""
    return sum(
        0 if unicodedata.combining(c) else 1 + (unicodedata.east_asian_width(c) in "WF")
        for c in text
    )


def _text_table(rows: list[list[str]]) -> str:
    rows = [[_printable(cell) for cell in row] for row in rows]
    widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]
    lines = []
    for first, *rest in rows:
        cells = [first + " " * (widths[0] - _width(first)), *map(str.rjust, rest, widths[1:])]
        lines.append(("  " + "  ".join(cells)).rstrip())
    return "\n".join(lines)


def _escape(text: str) -> str:
    # Notebooks look for mathematics between dollar signs, but not across elements.
    return (
        html.escape(text).replace("$", "<span>&#36;</span>")
        if text.count("$") > 1
        else html.escape(text)
    )


def _html_table(rows: list[list[str]]) -> str:
    def row(cells: list[str], tag: str) -> str:
        sides = ["left"] + ["right"] * (len(cells) - 1)
        inner = (
            f'<{tag} style="text-align:{side};padding:0.2em 0.6em">{_escape(cell)}</{tag}>'
            for cell, side in zip(cells, sides, strict=True)
        )
        return f"<tr>{''.join(inner)}</tr>"

    head, body = row(rows[0], "th"), "".join(row(cells, "td") for cells in rows[1:])
    return f'<table style="margin-bottom:1em"><thead>{head}</thead><tbody>{body}</tbody></table>'
