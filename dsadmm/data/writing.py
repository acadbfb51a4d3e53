"""Replace one file, or several together, so that a failure never leaves a file half written.

Each file is first written as a hidden draft beside its final path, and is then renamed.
"""

from __future__ import annotations

import errno
import fcntl
import os
import secrets
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO, cast

from dsadmm.errors import InputError

_Move = tuple[Path, Path]  # a file's path, and the path that it is renamed to


@contextmanager
def replacing(path: Path) -> Iterator[TextIO]:
    """Yield a stream whose text replaces the file, if the block ends without an exception."""
    with _naming_in_errors(path):
        if _is_special(path):
            with _open(path, "w") as stream:
                yield stream
            return
        final = path.resolve()
        draft = final.with_name(f".{secrets.token_hex(8)}.part")
        try:
            with _drafting(draft, final) as stream:
                yield stream
            draft.replace(final)
        finally:
            _discard(draft)


def replace_together(folder: Path, texts: Mapping[str, str], renamed: Mapping[str, str]) -> None:
    """Write several files in a folder, and rename others, as one change.

    `texts` gives the contents of each file to write, by name. `renamed` maps old names to new
    ones. An old name that no file has is skipped.

    After any exception the folder is as it was. The folder itself is never replaced, so it may
    hold other files, and be a mount point or some process's working directory.

    A process that is killed can't undo its work. Even then, old files never stand beside new ones,
    because all the old ones are moved away before the first new one is moved in. The last file of
    `texts` is moved away first and moved in last. So if it is present, all the others are too.
    """
    finals: dict[str, Path] = {}  # each drafted file's path, with symbolic links followed
    with _naming_in_errors(folder), _locked(folder) as descriptor:
        try:
            for name, text in texts.items():
                path = folder / name
                with _naming_in_errors(path):
                    if _is_special(path):
                        with _open(path, "w") as stream:
                            stream.write(text)
                        continue
                    final = path.resolve()
                    finals[name] = final
                    with _drafting(_hidden(final, "new"), final) as stream:
                        stream.write(text)
            renames = [(folder / old, folder / new) for old, new in renamed.items()]
            renames = [(old, new) for old, new in renames if old.is_file()]
            # Whatever is at a path that is about to be taken is hidden, so that it can be put back.
            replaced = [*reversed(finals.values()), *(new for _, new in renames)]
            moves_out = [(path, _hidden(path, "old")) for path in replaced if os.path.lexists(path)]
            moves_in = [(_hidden(final, "new"), final) for final in finals.values()]
            _move_all([*moves_out, *renames, *moves_in])
        finally:
            for final in finals.values():
                _discard(_hidden(final, "new"))
        with suppress(OSError):  # some file systems can't sync a folder
            os.fsync(descriptor)
        # Delete the hidden files, including any that an earlier writer left when it was killed.
        renamed_paths = [folder / name for name in (*renamed.keys(), *renamed.values())]
        for path in [*replaced, *renamed_paths]:
            _discard(_hidden(path, "old"))
            _discard(_hidden(path, "new"))


def _move_all(moves: list[_Move]) -> None:
    """Make all the moves in order, or undo them if one fails.

    No move may overwrite a file, since that could not be undone.
    """
    try:
        for source, target in moves:
            visible = target if source.name.startswith(".") else source
            with _naming_in_errors(visible):
                if source.is_dir():
                    raise OSError(errno.EISDIR, os.strerror(errno.EISDIR))
                source.replace(target)
    except BaseException:
        # An interrupt may strike just after a move, so only the disk knows which were made.
        for source, target in reversed(moves):
            if not os.path.lexists(source):
                target.replace(source)
        raise


@contextmanager
def _locked(folder: Path) -> Iterator[int]:
    """Lock the folder against other writers, if its file system can, and yield its descriptor."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        with suppress(OSError):
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield descriptor
    finally:
        os.close(descriptor)


@contextmanager
def _drafting(draft: Path, final: Path) -> Iterator[TextIO]:
    """Yield a stream to `draft`. Afterwards sync it, and give it the permissions of `final`."""
    final.parent.mkdir(parents=True, exist_ok=True)
    _discard(draft)
    with _open(draft, "x") as stream:
        yield stream
        stream.flush()
        os.fsync(stream.fileno())
    if final.exists():
        shutil.copymode(final, draft)


@contextmanager
def _naming_in_errors(path: Path) -> Iterator[None]:
    """Turn an OSError into an InputError that names this path."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{path} can't be written: {error.strerror}") from None


def _open(path: Path, mode: str) -> TextIO:
    return cast(TextIO, path.open(mode, encoding="utf-8", errors="backslashreplace", newline=""))


def _is_special(path: Path) -> bool:
    """Return whether the path exists and is not a regular file.

    A device or a pipe is written to directly, and not replaced. A folder counts as special too, so
    that the attempt to write to it fails with the right error.
    """
    with suppress(FileNotFoundError, NotADirectoryError):
        path.stat()  # raises for a loop of symbolic links
        return not path.is_file()
    return False


def _hidden(path: Path, age: str) -> Path:
    """Return the hidden path for a file's "new" draft, or for its "old" contents."""
    return path.with_name(f".{path.name}.dsadmm-{age}")


def _discard(path: Path) -> None:
    with suppress(OSError):
        path.unlink()
