"""Find out why a peer can't use its state directory, and word the cause and the remedy."""

from __future__ import annotations

import errno
import os
import pwd
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from dsadmm.audit import FILE as AUDIT_FILE

_FOLDER_ACCESS = os.R_OK | os.W_OK | os.X_OK
_FILE_ACCESS = os.R_OK | os.W_OK


def inaccessible(directory: Path) -> str:
    """Return a message about the first path that the peer can't use, or "" if it can use all."""
    with suppress(OSError):  # a part may have been deleted a moment ago
        for path, needed in _needed_access(directory):
            if not os.path.exists(path):
                continue
            must_be_folder = bool(needed & os.X_OK)
            if must_be_folder and not path.is_dir():
                return f"{path} is not a folder. Move it away, or choose another --state-dir"
            if not os.access(path, needed, effective_ids=True):
                return _explain_denial(directory, path)
    return ""


def explain(directory: Path, error: OSError) -> str:
    """Return the cause and the remedy of an error that came from using the directory."""
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        return f"{error.strerror}. Free some space in {directory}"
    if error.errno in (errno.EACCES, errno.EROFS) and (denial := inaccessible(directory)):
        return denial
    cause = f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return f"{cause}. Mend that, or start the peer with another --state-dir"


def _needed_access(directory: Path) -> Iterator[tuple[Path, int]]:
    """Yield each path with the access that the peer needs. A folder comes before its contents."""
    if not os.path.exists(directory):
        # The peer will have to create it, inside the nearest folder that exists.
        nearest = next(filter(os.path.exists, directory.parents), directory)
        yield nearest, os.W_OK | os.X_OK
        return
    yield directory, os.W_OK | os.X_OK
    yield directory / "lock", os.W_OK
    yield directory / AUDIT_FILE, _FILE_ACCESS
    yield directory / "jobs", _FOLDER_ACCESS
    for folder in filter(os.path.isdir, directory.glob("jobs/[0-9]*-*")):
        yield folder, _FOLDER_ACCESS
        for file in folder.glob("*"):
            yield file, os.R_OK


def _explain_denial(directory: Path, path: Path) -> str:
    """Say why access to `path` is denied, and how to mend that."""
    status = path.stat()
    user = _user_name(os.geteuid())
    if os.statvfs(path).f_flag & os.ST_RDONLY:
        return f"{path} is on a read-only file system. Mount it for writing, or change --state-dir"
    if path in directory.parents:
        remedy = f"Create {directory} for {user}"
    elif status.st_uid != os.geteuid():
        remedy = f"Run `chown -R {user} {directory}` as root"
    else:
        remedy = f"Run `chmod -R u+rwX {directory}`"
    owner = _user_name(status.st_uid)
    return (
        f"permission is denied on {path}, which belongs to {owner} and has the mode "
        f"{status.st_mode & 0o777:03o}, while the peer runs as {user}. {remedy}, or start the peer "
        "with another --state-dir"
    )


def _user_name(number: int) -> str:
    try:
        return pwd.getpwuid(number).pw_name
    except KeyError:
        return str(number)
