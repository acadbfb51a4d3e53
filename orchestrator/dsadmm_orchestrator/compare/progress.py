"""Shows how far a comparison has come, and holds each method to its time."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.text import Text

from dsadmm_orchestrator.compare.trial import OutOfTime, Tick
from dsadmm_orchestrator.display import say

_LINE_SECONDS = 5.0  # between plain lines, where there is no terminal to redraw


@contextmanager
def stage(title: str, seconds: float = 0.0) -> Iterator[Tick]:
    """The tick raises OutOfTime after `seconds`, unless that is 0.

    They are seconds of processor time, so that a busy machine doesn't change who wins.
    """
    console = Console(stderr=True)
    began = time.monotonic()
    deadline = time.process_time() + seconds if seconds else math.inf
    interval = 0.1 if console.is_terminal else _LINE_SECONDS
    due = began + interval

    def tick(rounds: int, suboptimality: float) -> None:
        nonlocal due
        now = time.monotonic()
        if time.process_time() > deadline:
            raise OutOfTime
        if now > due:
            due = now + interval
            text = f"{title}: {now - began:.0f} s"
            if rounds:
                text += f", round {rounds:,}, suboptimality {suboptimality:.1e}"
            if console.is_terminal:
                live.update(Text(text))
            else:
                say(text)

    with console.status(Text(title)) as live:
        yield tick
    say(f"{title}: done in {time.monotonic() - began:.1f} s")
