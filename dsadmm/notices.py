"""Notices: what a user should know about a job or its data, though it has not failed."""

from __future__ import annotations

from enum import StrEnum
from typing import Self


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
        """The same notice in other words, such as with its source in front."""
        return Notice(self.code, self.severity, text)
