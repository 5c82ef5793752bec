"""How far a write or a load has come."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

# A line of progress is redrawn at most this often.
REDRAW_SECONDS = 0.2


class Progress(NamedTuple):
    """What a `progress` callback is told."""

    stage: str
    """`"fetching"`, `"checking types"`, `"reading"`, `"writing"` or, after the commit, `"done"`."""
    done: int
    """How much of this stage's input has been read."""
    total: int | None
    """How much there is, if that is known."""
    unit: str
    """`"rows"` or `"bytes"`."""


Reporter = Callable[[Progress], object]


@contextmanager
def reporting(progress: bool | Reporter) -> Iterator[Reporter]:
    """The caller's callback or, for `True`, one that keeps a line on standard error up to date."""
    if callable(progress):
        yield progress
    elif not progress:
        yield lambda _: None
    else:
        try:
            yield _Line().draw
        finally:
            print(file=sys.stderr)


class _Line:
    def __init__(self) -> None:
        self._stage, self._drawn_at, self._width = "", 0.0, 0

    def draw(self, progress: Progress) -> None:
        stage, done, total, unit = progress
        if stage == self._stage and time.monotonic() < self._drawn_at + REDRAW_SECONDS:
            return
        text = stage
        if total:
            text += f": {done:,} of {total:,} {unit} ({done / total:.0%})"
        elif done:
            text += f": {done:,} {unit}"
        print(f"\r{text:{self._width}}", end="", file=sys.stderr, flush=True)
        self._stage, self._drawn_at, self._width = stage, time.monotonic(), len(text)
