"""What can be wrong with a state directory, in words that give the cause and the remedy."""

from __future__ import annotations

import errno
import os
import pwd
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from dsadmm.audit import FILE as AUDIT_FILE

_FOLDER = os.R_OK | os.W_OK | os.X_OK
_FILE = os.R_OK | os.W_OK


def inaccessible(directory: Path) -> str:
    """Says which part of the directory this process may not use. It is empty if there is none."""
    with suppress(OSError):  # a part may have been deleted a moment ago
        for path, needed in _parts(directory):
            if not os.path.exists(path):
                continue
            if needed & os.X_OK and not path.is_dir():
                return f"{path} is not a folder. Move it away, or choose another --state-dir"
            if not os.access(path, needed, effective_ids=True):
                return _denial(directory, path)
    return ""


def explain(directory: Path, error: OSError) -> str:
    """The cause and the remedy of an error in using the directory."""
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        return f"{error.strerror}. Free some space in {directory}"
    if error.errno in (errno.EACCES, errno.EROFS) and (denial := inaccessible(directory)):
        return denial
    cause = f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return f"{cause}. Mend that, or start the peer with another --state-dir"


def _parts(directory: Path) -> Iterator[tuple[Path, int]]:
    """Each path with the access that the peer needs, and a folder before what it holds."""
    if not os.path.exists(directory):
        yield next(filter(os.path.exists, directory.parents), directory), os.W_OK | os.X_OK
        return
    yield directory, os.W_OK | os.X_OK
    yield directory / "lock", os.W_OK
    yield directory / AUDIT_FILE, _FILE
    yield directory / "jobs", _FOLDER
    for folder in filter(os.path.isdir, directory.glob("jobs/[0-9]*-*")):
        yield folder, _FOLDER
        yield from ((file, os.R_OK) for file in folder.glob("*"))


def _denial(directory: Path, path: Path) -> str:
    status, user = path.stat(), _user(os.geteuid())
    if os.statvfs(path).f_flag & os.ST_RDONLY:
        return f"{path} is on a read-only file system. Mount it for writing, or change --state-dir"
    if path in directory.parents:
        remedy = f"Create {directory} for {user}"
    elif status.st_uid != os.geteuid():
        remedy = f"Run `chown -R {user} {directory}` as root"
    else:
        remedy = f"Run `chmod -R u+rwX {directory}`"
    return (
        f"permission is denied on {path}, which belongs to {_user(status.st_uid)} and has the mode "
        f"{status.st_mode & 0o777:03o}, while the peer runs as {user}. {remedy}, or start the peer "
        "with another --state-dir"
    )


def _user(number: int) -> str:
    try:
        return pwd.getpwuid(number).pw_name
    except KeyError:
        return str(number)
