"""A progress bar with an estimate of the time left."""

from __future__ import annotations

import datetime
import sys
import time
from types import TracebackType
from typing import Any

# A run shorter than this ends before a bar would help.
_QUIET_SECONDS = 2.0
# Redrawing more often than this only floods a notebook.
_REDRAW_SECONDS = 0.25


class Progress:
    """Counts finished steps, and shows them through tqdm or else as a plain line on stderr.

    With ``show=None`` it appears once a run has proved long, if someone is there to see it.
    """

    def __init__(self, title: str, total: int, show: bool | None) -> None:
        self._title, self._total, self._done = title, total, 0
        self._start = time.monotonic()
        self._next_draw = self._start + (0.0 if show else _QUIET_SECONDS)
        self._visible = sys.stderr is not None and (_is_watched() if show is None else show)
        self._drawn = False

    def __enter__(self) -> Progress:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        if self._drawn:
            print("\r" + self._line(), file=sys.stderr, flush=True)

    def advance(self) -> None:
        """Record one finished step."""
        self._done += 1
        if self._visible and time.monotonic() >= self._next_draw:
            print("\r" + self._line(), end="", file=sys.stderr, flush=True)
            self._next_draw, self._drawn = time.monotonic() + _REDRAW_SECONDS, True

    def _line(self) -> str:
        elapsed = time.monotonic() - self._start
        try:
            from tqdm import tqdm
        except ImportError:
            left = datetime.timedelta(seconds=round(elapsed * (self._total / self._done - 1)))
            return f"{self._title}: {self._done / self._total:4.0%}, about {left} left "
        layout = "{l_bar}{bar}| {elapsed} gone, {remaining} left"
        return tqdm.format_meter(
            self._done, self._total, elapsed, 72, self._title, ascii=True, bar_format=layout
        )


def _is_watched() -> bool:
    stream: Any = sys.stderr
    in_notebook = type(stream).__module__.startswith("ipykernel")
    return in_notebook or (hasattr(stream, "isatty") and bool(stream.isatty()))
