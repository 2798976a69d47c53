"""A progress bar with an estimate of the time left, and a notice that a run will be long."""

from __future__ import annotations

import contextlib
import datetime
import sys
import time

#: Past this, someone who sees nothing will wonder whether the call has hung.
LONG_SECONDS = 60.0
# A run shorter than this ends before a bar would help.
_QUIET_SECONDS = 2.0
# Redrawing more often than this only floods a notebook.
_REDRAW_SECONDS = 0.25
# Workers start and compile during the first steps. The pace is taken after them, over some seconds.
_EARLY_STEPS, _PACE_SECONDS = 4, 5.0

_UNITS = {"years": 365 * 86400, "days": 86400, "hours": 3600, "minutes": 60}


class Notice:
    """One line on stderr, terminal or not, given at most once."""

    def __init__(self) -> None:
        self.given = False
        self.cures: list[str] = []

    def give(self, seconds: float | None) -> None:
        """Say how long the run will take, or just that it is long, and what would shorten it."""
        if not self.given:
            duration = "over a minute" if seconds is None else f"about {_in_words(seconds)}"
            cures = " or ".join(filter(None, [", ".join(self.cures), "more workers"]))
            write(
                f"dependogram: this will take {duration}; {cures} would shorten it "
                "(progress=False hides this).\n"
            )
        self.given = True


class Progress:
    """Counts finished steps, and shows them through tqdm or else as a plain line on stderr.

    With ``show=None`` it appears once a run has proved long, if someone is there to see it.
    Seen or not, it gives the ``notice`` when its pace calls for that.
    """

    def __init__(self, title: str, total: int, show: bool | None, notice: Notice | None) -> None:
        self._title, self._total, self._done, self._notice = title, total, 0, notice
        self._start = self._pace_start = self._last_step = time.monotonic()
        self._next_draw = self._start + (0.0 if show else _QUIET_SECONDS)
        self._visible = _is_watched() if show is None else show
        self._drawn = False
        self.refresh()

    def advance(self) -> None:
        """Record one finished step."""
        self._done, self._last_step = self._done + 1, time.monotonic()
        if self._done <= _EARLY_STEPS:
            self._pace_start = self._last_step
        self.refresh()

    def refresh(self) -> None:
        """Show whatever is due, even in the middle of a step."""
        if self._notice and not self._notice.given and self._done < self._total:
            expected = self._expected_seconds()
            if max(expected or 0.0, time.monotonic() - self._start) > LONG_SECONDS:
                self.end_line()
                self._notice.give(expected)
        if self._visible and self._total and time.monotonic() >= self._next_draw:
            write(f"\r{self._line()}")
            self._next_draw, self._drawn = time.monotonic() + _REDRAW_SECONDS, True

    def _expected_seconds(self) -> float | None:
        """Project the length of the whole run from its pace, or return None if that is too soon."""
        span = self._last_step - self._pace_start
        if span < _PACE_SECONDS:
            return None
        left = span * (self._total - self._done) / (self._done - _EARLY_STEPS)
        return time.monotonic() - self._start + left

    def end_line(self) -> None:
        """Draw the bar a last time, so that what is printed next starts on its own line."""
        if self._drawn:
            write(f"\r{self._line()}\n")
            self._drawn = False

    def _line(self) -> str:
        """Return the bar as text, in tqdm's layout if that is installed."""
        elapsed = time.monotonic() - self._start
        try:
            from tqdm import tqdm
        except ImportError:
            if not self._done:
                return f"{self._title}:   0%, {datetime.timedelta(seconds=round(elapsed))} gone "
            left = datetime.timedelta(seconds=round(elapsed * (self._total / self._done - 1)))
            return f"{self._title}: {self._done / self._total:4.0%}, about {left} left "
        layout = "{l_bar}{bar}| {elapsed} gone, {remaining} left"
        return tqdm.format_meter(
            self._done, self._total, elapsed, 72, self._title, ascii=True, bar_format=layout
        )


def _in_words(seconds: float) -> str:
    """Write a duration in the largest unit that it holds twice."""
    for unit, length in _UNITS.items():
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{round(seconds, -1):.0f} seconds"


def write(text: str) -> None:
    """Write to stderr if that still works: a closed terminal must not lose the run."""
    with contextlib.suppress(AttributeError, OSError, ValueError):
        sys.stderr.write(text)
        sys.stderr.flush()


def _is_watched() -> bool:
    """Say whether stderr is a terminal or a notebook, where someone would see a bar."""
    with contextlib.suppress(AttributeError, OSError, ValueError):
        return type(sys.stderr).__module__.startswith("ipykernel") or bool(sys.stderr.isatty())
    return False
