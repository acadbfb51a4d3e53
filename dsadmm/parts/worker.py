"""The process that runs a site's problem file, and then serves the calls of a `PartProcess`.

Its arguments are the descriptor of its connection, and the file's path.
"""

from __future__ import annotations

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from multiprocessing.connection import Connection

from dsadmm import startup


def _serve(connection: Connection, path: str) -> None:
    """Send the part's interface, and then the result of each call. A failure takes their place."""
    from dsadmm.parts.definition import part_of_script  # once the thread counts have been set
    from dsadmm.parts.part import BadPart

    @contextmanager
    def reporting_failure() -> Iterator[None]:
        try:
            yield
        except Exception as error:
            bad = error if isinstance(error, BadPart) else BadPart.raised_in("its solver", error)
            connection.send((None, (bad.cause, bad.details)))

    with reporting_failure():
        part = part_of_script(path)
        connection.send((part.interface, None))
    while True:
        name, arguments = connection.recv()
        with reporting_failure():
            connection.send((getattr(part, name)(*arguments), None))


def _exit_with_the_peer(lifeline: int) -> None:
    """Wait for the pipe to close, which it does however the peer ends."""
    os.read(lifeline, 1)
    os._exit(0)


def _run() -> None:
    startup.set_environment()
    descriptor, path = int(sys.argv[1]), sys.argv[2]
    os.set_inheritable(descriptor, False)
    lifeline = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)  # a file that asks for input must not wait
    threading.Thread(target=_exit_with_the_peer, args=[lifeline], daemon=True).start()
    try:
        _serve(Connection(descriptor), path)
    except (EOFError, ConnectionError):
        os._exit(0)


if __name__ == "__main__":
    _run()
