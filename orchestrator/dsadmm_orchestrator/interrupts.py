"""Ctrl-C and SIGTERM, which strike the main thread between any two steps of any library."""

from __future__ import annotations

import signal
import sys
import threading


def is_interrupt(error: BaseException | None) -> bool:
    """One that strikes inside threading's own waits comes out as a lock's RuntimeError."""
    cause = error.__context__ if isinstance(error, RuntimeError) else error
    return isinstance(cause, KeyboardInterrupt)


def raise_on_signals() -> None:
    """Turn the signals that end a command into a KeyboardInterrupt that is not lost."""
    # SIGINT too, because a shell starts its background jobs with it ignored.
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGALRM):
        signal.signal(number, _interrupt)
    sys.unraisablehook = _unraisable


def _interrupt(*_: object) -> None:
    threading.excepthook = lambda _: None  # gRPC's thread may trip over the call that is cut off
    raise KeyboardInterrupt


def _unraisable(event: sys.UnraisableHookArgs) -> None:
    """Python drops what a finaliser raises, so an alarm raises it again a moment later."""
    if is_interrupt(event.exc_value):
        signal.setitimer(signal.ITIMER_REAL, 0.05)
    else:
        sys.__unraisablehook__(event)
