"""Notices: what a user should know about a job or its data, though it has not failed.

Every notice is made by `Notice.info` or `Notice.warning`, and docs/reference/notices.md lists the
codes. A document that is sent or stored holds its notices twice: as bare text under `notices`,
which every release can read, and with their codes under `diagnostics`.
"""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Iterable, Mapping, Sequence
from enum import StrEnum
from typing import Any, Self

UNCODED = "uncoded"  # the code of a notice from a release that gave it none
_OWN_PACKAGES = ("dsadmm", "dsadmm_orchestrator")


class Severity(StrEnum):
    """How much a notice or an error matters."""

    INFO = "info"  # something was done as asked, or as anyone would expect
    WARNING = "warning"  # the result may not be what the user meant
    ERROR = "error"  # there is no result


class Notice(str):
    """A sentence for people, with a code and a severity for programs.

    It is a string, since programs and stored files know notices as text. Only the code and the
    severity may decide what happens next: the wording can change in any release.
    """

    code: str
    severity: Severity

    def __new__(cls, code: str, severity: Severity, text: str) -> Self:
        notice = super().__new__(cls, text)
        notice.code, notice.severity = code, severity
        return notice

    def __getnewargs__(self) -> tuple[str, Severity, str]:  # type: ignore[override]
        return self.code, self.severity, str(self)

    @classmethod
    def info(cls, code: str, text: str) -> Self:
        return cls(code, Severity.INFO, text)

    @classmethod
    def warning(cls, code: str, text: str) -> Self:
        return cls(code, Severity.WARNING, text)

    def reworded(self, text: str) -> Notice:
        """Return a notice with the same code and severity, and with this text."""
        return Notice(self.code, self.severity, text)

    @property
    def is_warning(self) -> bool:
        return self.severity is Severity.WARNING


class DataWarning(UserWarning):
    """A notice that the result may not be what the caller meant. `code` says which one it is."""

    severity = Severity.WARNING

    def __init__(self, text: str = "", code: str = UNCODED) -> None:
        super().__init__(text)
        self.code = code


def warn_of(notices: Iterable[Notice]) -> None:
    """Issue a DataWarning for each notice that is a warning, at the line that called dsadmm."""
    # Count the frames up to the first one outside dsadmm.
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _OWN_PACKAGES:
        frame = frame.f_back
        level += 1
    for notice in notices:
        if notice.is_warning:
            warnings.warn(DataWarning(str(notice), notice.code), stacklevel=level)


def most_important(notices: Sequence[Notice], count: int) -> list[Notice]:
    """Return at most `count` of the notices, in their order. Warnings are the last left out."""
    warning_places = [place for place, notice in enumerate(notices) if notice.is_warning]
    other_places = [place for place, notice in enumerate(notices) if not notice.is_warning]
    kept = (warning_places + other_places)[:count]
    return [notices[place] for place in sorted(kept)]


def notice_entries(notices: Iterable[str]) -> list[dict[str, str]]:
    """Return the notices as a document's `diagnostics` holds them."""
    return [
        {"code": notice.code, "severity": str(notice.severity), "text": str(notice)}
        for notice in map(_as_notice, notices)
    ]


def notice_keys(notices: Sequence[str]) -> dict[str, Any]:
    """Return the keys under which a document holds these notices.

    `notices` is always there. `diagnostics` is there only if some notice has a code.
    """
    keys: dict[str, Any] = {"notices": [str(notice) for notice in notices]}
    if any(_as_notice(notice).code != UNCODED for notice in notices):
        keys["diagnostics"] = notice_entries(notices)
    return keys


def read_notices(document: Mapping[str, Any]) -> list[Notice]:
    """Read the notices in a document that any release wrote.

    A damaged document raises KeyError or TypeError.
    """
    entries = document.get("diagnostics")
    if not entries:
        return [_as_notice(_checked(text, str)) for text in _checked(document["notices"], list)]
    notices = []
    for entry in _checked(entries, list):
        # An unknown severity, from a later release, counts as a warning so that it is shown.
        severity = Severity.INFO if entry["severity"] == Severity.INFO else Severity.WARNING
        notices.append(Notice(_checked(entry["code"], str), severity, _checked(entry["text"], str)))
    return notices


def _as_notice(text: str) -> Notice:
    """Return the text as a Notice. Bare text has no severity, so it counts as a warning."""
    return text if isinstance(text, Notice) else Notice.warning(UNCODED, text)


def _checked(value: Any, kind: type) -> Any:
    if not isinstance(value, kind):
        raise TypeError(f"its notices hold a {type(value).__name__} in place of a {kind.__name__}")
    return value
