"""The state directory: jobs/NUMBER-ID/ holds a job's plan, shard, progress and outcome."""

from __future__ import annotations

import contextlib
import fcntl
import hashlib
import os
import re
import shutil
import struct
import zlib
from collections.abc import Sequence
from pathlib import Path

from dsadmm.errors import DsadmmError, InputError
from dsadmm_peer import state_checks

FORMAT_VERSION = 1
# A shard's file has the plain SHA-256 of its content, which is known already and slow to make.
_SHARD_VERSION = 2
# A file that is written often, and whose loss costs only rounds, has a CRC-32 for its SHA-256.
_QUICK_VERSION = 3
KEPT_RESULTS = 8
CALLERS_FILE = "callers"
JOURNAL_PREFIX = "journal-"

# Each file starts with these: a mark, the format's version, and the SHA-256 of the version and
# the content. A changed version is thus told from a damaged one.
_HEAD = struct.Struct("<6sH32s")
_MARK = b"dsadmm"
_STAGED = "next-"
_ASSIGNED = ("shard", "source", CALLERS_FILE, "plan")
_FOLDER = re.compile(r"(\d+)-([0-9a-f]+)")


class Damaged(DsadmmError):
    """A stored file fails its checksum, or can't be read."""


class Folder:
    """One job's files. The plan is written last, so a folder without one is an unfinished copy."""

    def __init__(self, path: Path, prefix: str = "") -> None:
        self.path, self._prefix = path, prefix
        number, self.job = path.name.split("-")
        self.number = int(number)

    @property
    def staged(self) -> Folder:
        """The files of a revision that has not started. They lie beside the job's own."""
        return Folder(self.path, _STAGED)

    @property
    def is_staged(self) -> bool:
        return bool(self._prefix)

    def promote(self) -> None:
        """Put staged files in the place of the job's own, the plan last."""
        for name in _ASSIGNED:
            if name == "plan":
                Folder(self.path).drop("outcome")
            if self.has(name):
                self._file(name).replace(self.path / name)
        _sync(self.path)

    def has(self, name: str) -> bool:
        return os.path.exists(self._file(name))

    def mark(self, name: str) -> None:
        """Leave an empty file, which outlasts a power cut."""
        with self._file(name).open("ab") as file:
            os.fsync(file.fileno())
        _sync(self.path)

    def read(self, name: str) -> bytearray:
        path = self._file(name)
        try:
            with path.open("rb") as file:
                head = file.read(_HEAD.size)
                data = bytearray(os.fstat(file.fileno()).st_size - len(head))
                file.readinto(data)
        except OSError as error:
            raise Damaged(f"{path} can't be read ({error.strerror})") from None
        _, version, _ = _HEAD.unpack(head.ljust(_HEAD.size))
        if head != _head(version, data):
            raise Damaged(f"{path} is damaged")
        if version > _QUICK_VERSION:
            raise InputError(
                f"{path} has format version {version}, from a later dsadmm than this one. "
                "Upgrade dsadmm, or use another --state-dir"
            )
        return data

    def write(
        self, name: str, data: bytes | bytearray, durable: bool = True, sha256: str = ""
    ) -> None:
        """Replace the file whole or not at all. If `durable`, it also outlasts a power cut."""
        known = sha256 and _HEAD.pack(_MARK, _SHARD_VERSION, bytes.fromhex(sha256))
        draft = self._file(f"{name}.draft")
        try:
            with draft.open("wb") as file:
                file.write(known or _head(FORMAT_VERSION if durable else _QUICK_VERSION, data))
                file.write(data)
                if durable:
                    file.flush()
                    os.fsync(file.fileno())
            draft.replace(self._file(name))
        except OSError:
            with contextlib.suppress(OSError):
                draft.unlink()
            raise
        if durable:
            _sync(self.path)

    def overwrite(self, name: str, parts: Sequence[bytes | memoryview]) -> None:
        """Write in place, which a crash may leave damaged. Replacing a file would cost a flush."""
        with open(os.open(self._file(name), os.O_WRONLY | os.O_CREAT, 0o666), "wb") as file:
            file.writelines([_head(_QUICK_VERSION, *parts), *parts])
            file.truncate()

    def drop(self, *names: str) -> None:
        for name in names:
            self._file(name).unlink(missing_ok=True)

    def drop_journal(self) -> None:
        """Release 0.2 kept snapshots in its place."""
        for pattern in (f"{JOURNAL_PREFIX}*", "snapshot-*"):
            self.drop(*(path.name for path in self.path.glob(pattern)))

    def remove(self) -> None:
        if self.is_staged:
            with contextlib.suppress(OSError):
                self.drop(*reversed(_ASSIGNED))
        else:
            shutil.rmtree(self.path, ignore_errors=True)

    def _file(self, name: str) -> Path:
        return self.path / (self._prefix + name)


class Store:
    def __init__(self, directory: Path) -> None:
        self._directory, self._jobs = directory, directory / "jobs"
        if denial := state_checks.inaccessible(directory):
            raise InputError(f"--state-dir {directory} can't be used: {denial}")
        try:
            # It holds rows of data, so it is for this user alone.
            self._jobs.mkdir(mode=0o700, parents=True, exist_ok=True)
            self._lock = (directory / "lock").open("a")
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"another peer is using the state directory {directory}. "
                "Give each peer a --state-dir of its own"
            ) from None
        except OSError as error:
            cause = state_checks.explain(directory, error)
            raise InputError(f"--state-dir {directory} can't be used: {cause}") from None
        for folder in self.folders():
            if not folder.has("plan"):
                folder.remove()
            elif not folder.staged.has("plan"):
                folder.staged.remove()

    def trouble(self) -> str:
        """Why the directory can't be used any more, with the remedy. It is empty if all is well."""
        if self._is_removed():
            return (
                f"its state directory {self._directory} has been removed, whole or in part, while "
                "the peer ran. Restart the peer, which makes the directory anew"
            )
        if denial := state_checks.inaccessible(self._directory):
            return f"it can't use its state directory: {denial}"
        return ""

    def explain(self, error: OSError) -> str:
        """The cause and the remedy of an error in writing to the directory."""
        cause = state_checks.explain(self._directory, error)
        return self.trouble() or f"it can't write to its state directory: {cause}"

    def _is_removed(self) -> bool:
        """A directory that was made again has another lock, which keeps no second peer out."""
        try:
            self._jobs.stat()
            lock = (self._directory / "lock").stat()
        except OSError as error:
            return isinstance(error, FileNotFoundError | NotADirectoryError)
        return not os.path.samestat(lock, os.fstat(self._lock.fileno()))

    def folders(self) -> list[Folder]:
        """The oldest first. There are none if they can't be listed, and `trouble` says why."""
        try:
            found = [Folder(path) for path in self._jobs.iterdir() if _FOLDER.fullmatch(path.name)]
        except (FileNotFoundError, NotADirectoryError, PermissionError):
            return []
        return sorted(found, key=lambda folder: folder.number)

    def find(self, job: str) -> Folder | None:
        return next((folder for folder in reversed(self.folders()) if folder.job == job), None)

    def create(self, job: str) -> Folder:
        number = max((folder.number for folder in self.folders()), default=0) + 1
        folder = Folder(self._jobs / f"{number}-{job}")
        folder.path.mkdir()
        _sync(self._jobs)
        return folder

    def prune(self, latest: Folder) -> None:
        """Of the jobs before `latest`, keep only the results of the last few."""
        earlier = [folder for folder in self.folders() if folder.number < latest.number]
        ended = [folder for folder in earlier if folder.has("outcome")][1 - KEPT_RESULTS :]
        for folder in earlier:
            if folder in ended:
                folder.drop("shard", "iterate", "source", "crashes")
                folder.drop_journal()
                folder.staged.remove()
            else:
                folder.remove()


def _head(version: int, *parts: bytes | bytearray | memoryview) -> bytes:
    if version == _QUICK_VERSION:
        code = 0
        for part in parts:
            code = zlib.crc32(part, code)
        return _HEAD.pack(_MARK, version, code.to_bytes(4, "little"))
    digest = hashlib.sha256(b"" if version == _SHARD_VERSION else version.to_bytes(2, "little"))
    for part in parts:
        digest.update(part)
    return _HEAD.pack(_MARK, version, digest.digest())


def _sync(directory: Path) -> None:
    descriptor = os.open(directory, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
