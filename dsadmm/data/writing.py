"""Write a file, or several together, so that a failure leaves the old or the new, never a part."""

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

_Move = tuple[Path, Path]


@contextmanager
def replacing(path: Path) -> Iterator[TextIO]:
    with _blaming(path):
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
    """Write `texts` to the files that they name, and rename the `renamed` files that exist.

    After any exception the folder is as it was. The folder itself is never replaced, so it may
    hold other files, and be a mount point or some process's working directory.

    All the old files leave before a new one comes, so even a kill can't leave old beside new. The
    last of `texts` leaves first and comes last: where it is present, so are all the others.
    """
    finals: dict[str, Path] = {}
    with _blaming(folder), _locked(folder) as descriptor:
        try:
            for name, text in texts.items():
                path = folder / name
                with _blaming(path):
                    if _is_special(path):
                        with _open(path, "w") as stream:
                            stream.write(text)
                        continue
                    finals[name] = final = path.resolve()
                    with _drafting(_hidden(final, "new"), final) as stream:
                        stream.write(text)
            aside = [(folder / old, folder / new) for old, new in renamed.items()]
            aside = [(old, new) for old, new in aside if old.is_file()]
            replaced = [*reversed(finals.values()), *(new for _, new in aside)]
            leaving = [(path, _hidden(path, "old")) for path in replaced if os.path.lexists(path)]
            coming = [(_hidden(final, "new"), final) for final in finals.values()]
            _move_all([*leaving, *aside, *coming])
        finally:
            for final in finals.values():
                _discard(_hidden(final, "new"))
        with suppress(OSError):  # some file systems can't sync a folder
            os.fsync(descriptor)
        # These include any that a killed writer has left.
        for path in [*replaced, *(folder / name for pair in renamed.items() for name in pair)]:
            _discard(_hidden(path, "old"))
            _discard(_hidden(path, "new"))


def _move_all(moves: list[_Move]) -> None:
    """Make all the moves or none. Each one's target is free by the time that it is made."""
    try:
        for source, target in moves:
            with _blaming(target if source.name.startswith(".") else source):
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
    """Keeps other writers waiting, where the file system has locks. Yields the descriptor."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        with suppress(OSError):
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield descriptor
    finally:
        os.close(descriptor)


@contextmanager
def _drafting(draft: Path, final: Path) -> Iterator[TextIO]:
    """A new file that is on disk when the block ends, with the permissions of `final`."""
    final.parent.mkdir(parents=True, exist_ok=True)
    _discard(draft)
    with _open(draft, "x") as stream:
        yield stream
        stream.flush()
        os.fsync(stream.fileno())
    if final.exists():
        shutil.copymode(final, draft)


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path} can't be written: {error.strerror}") from None


def _open(path: Path, mode: str) -> TextIO:
    return cast(TextIO, path.open(mode, encoding="utf-8", errors="backslashreplace", newline=""))


def _is_special(path: Path) -> bool:
    """A device or a pipe is written to, not replaced. For a folder, that fails as it should."""
    with suppress(FileNotFoundError, NotADirectoryError):
        path.stat()  # raises for a loop of symbolic links
        return not path.is_file()
    return False


def _hidden(path: Path, age: str) -> Path:
    return path.with_name(f".{path.name}.dsadmm-{age}")


def _discard(path: Path) -> None:
    with suppress(OSError):
        path.unlink()
