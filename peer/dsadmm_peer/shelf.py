"""A job's journal on disk, with one file for each entry."""

from __future__ import annotations

import contextlib
import logging

from dsadmm.errors import BadMessage
from dsadmm.protocol.messages import Payload
from dsadmm.wire.documents import decode_journal_entry, encode_journal_entry
from dsadmm_peer.store import JOURNAL_PREFIX, Damaged, Folder

log = logging.getLogger(__name__)


class FolderShelf:
    """The journal's `Shelf` in a job's folder.

    Writes are not synced, and one that fails is only logged: a lost journal costs only rounds.
    """

    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self._is_closed = False
        self._has_failed = False  # whether the last write did, so that a full disk is logged once

    def close(self) -> None:
        """Ignore all later changes, which a step still running in a thread may try to make."""
        self._is_closed = True

    def names(self) -> list[str]:
        paths = self._folder.path.glob(f"{JOURNAL_PREFIX}*")
        return [path.name.removeprefix(JOURNAL_PREFIX) for path in paths]

    def read(self, name: str) -> Payload | None:
        if not self._folder.has(JOURNAL_PREFIX + name):
            return None
        try:
            return decode_journal_entry(self._folder.read(JOURNAL_PREFIX + name))
        except (Damaged, BadMessage) as error:
            log.warning("%s: the job may have to begin again", error)
            return None

    def write(self, name: str, payload: Payload) -> None:
        if self._is_closed:
            return
        try:
            self._folder.overwrite(JOURNAL_PREFIX + name, encode_journal_entry(payload))
        except OSError as error:
            if not self._has_failed:
                log.warning("can't write the journal (%s); the job goes on", error.strerror)
            self._has_failed = True
        else:
            self._has_failed = False

    def remove(self, name: str) -> None:
        if not self._is_closed:
            with contextlib.suppress(OSError):
                self._folder.drop(JOURNAL_PREFIX + name)
