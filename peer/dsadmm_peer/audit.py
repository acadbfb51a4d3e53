"""The audit log: one JSON object a line, only ever appended to."""

from __future__ import annotations

import json
import logging
import os
import time
from collections import Counter
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from dsadmm.audit import FILE, FORMAT_VERSION
from dsadmm.job.plan import SOLVE, Plan

log = logging.getLogger(__name__)

# Refusals that are written in a minute: of one caller, and of all.
_OF_ONE, _OF_ALL, _MINUTE = 20, 100, 60.0
_LONGEST_TEXT, _LONGEST_LIST = 1000, 2048


class Audit:
    def __init__(self, state_dir: Path) -> None:
        self.refusals = 0  # of this process, written or not
        self._path = state_dir / FILE
        self._since, self._recent, self._omitted = -_MINUTE, Counter[str](), 0

    def record(self, event: str, **details: Any) -> None:
        """On disk when it returns. Raises OSError."""
        self._append(event, details, durable=True)

    def note(self, event: str, *, durable: bool = False, **details: Any) -> None:
        """For what goes ahead whether or not it can be written."""
        try:
            self._append(event, details, durable)
        except OSError as error:
            log.error("can't write the audit log %s: %s", self._path, error.strerror)

    def refused(self, event: str, reason: str, caller: dict[str, str], **details: Any) -> None:
        self.refusals += 1
        if time.monotonic() > self._since + _MINUTE:
            self._since, self._recent = time.monotonic(), Counter()
        who = caller.get("certificate") or caller["address"].rpartition(":")[0]
        if self._recent[who] >= _OF_ONE or self._recent.total() >= _OF_ALL:
            self._omitted += 1
            return
        self._recent[who] += 1
        self.note(event, decision="refused", reason=reason, caller=caller, **details)

    def _append(self, event: str, details: dict[str, Any], durable: bool) -> None:
        now = datetime.now(UTC).isoformat(timespec="seconds")
        entry = {"format_version": FORMAT_VERSION, "time": now, "event": event, **details}
        entry |= {"omitted_refusals": self._omitted} if self._omitted else {}
        line = json.dumps(_bounded(entry)).encode() + b"\n"
        # Opened each time, so that the site can rotate it.
        with open(
            self._path, "a+b", opener=lambda path, flags: os.open(path, flags, 0o600)
        ) as file:
            size = os.fstat(file.fileno()).st_size
            is_cut_short = size and os.pread(file.fileno(), 1, size - 1) != b"\n"
            file.write(b"\n" + line if is_cut_short else line)
            file.flush()
            if durable:
                os.fsync(file.fileno())
        self._omitted = 0


def about(plan: Plan) -> dict[str, Any]:
    """What a job asks for, and with whom."""
    job = plan.job
    request = {"loss": job.settings.loss, **job.settings.changed(), **job.read.for_people()}
    if job.analysis == SOLVE:
        request = {"analysis": SOLVE, **job.settings.changed(), "warm": job.warm}
    return {
        "job": job.id,
        "revision": job.revision,
        "request": request,
        "data": "sent to it" if job.encoding else "its own",
        "peers": [member.name for member in job.members],
        "neighbours": [job.members[j].name for j in plan.placement.neighbours],
    }


def _bounded(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _bounded(part) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_bounded, value[:_LONGEST_LIST]))
    return value[:_LONGEST_TEXT] if isinstance(value, str) else value
