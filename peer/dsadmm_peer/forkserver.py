"""The parent of a machine's local peers: it imports a peer's libraries once, and forks each peer.

Its standard input is a socket, and each request on it is JSON that is answered with a process id.
A list of a peer's arguments comes with that peer's three standard streams, and starts it. A process
id waits for that peer's end. `dsadmm_orchestrator.jobs.forking` is the other side.
"""

from __future__ import annotations

import contextlib
import json
import os
import socket
import sys

from dsadmm import startup
from dsadmm_peer.main import import_server, main

_REQUEST_BYTES = 1 << 16
# On macOS the system's libraries are not safe to use after a fork, so each peer starts afresh.
_SHARES_IMPORTS = sys.platform == "linux"


def _serve(owner: socket.socket) -> list[str] | None:
    """Returns in each child, with its arguments, and in the parent once the owner has gone."""
    with owner, contextlib.suppress(ConnectionError):
        while (received := socket.recv_fds(owner, _REQUEST_BYTES, 3))[0]:
            request, streams = json.loads(received[0]), received[1]
            if isinstance(request, int):
                pid = request
                with contextlib.suppress(ChildProcessError):
                    os.waitpid(pid, 0)
            elif not (pid := os.fork()):
                for number, stream in enumerate(streams):
                    os.dup2(stream, number)
            for stream in streams:
                os.close(stream)
            if not pid:
                return request
            owner.sendall(b"%d" % pid)
    return None


def _run() -> None:
    startup.set_environment()
    if _SHARES_IMPORTS:
        # gRPC starts its threads with the first channel or server, so none runs yet.
        import_server()
        import dsadmm_peer.metrics  # noqa: F401
        from dsadmm.linalg.cholesky import load_routines

        load_routines()
    arguments = _serve(socket.socket(fileno=os.dup(0)))
    if arguments is None:
        with contextlib.suppress(ChildProcessError):
            while True:
                os.wait()
        os._exit(0)
    if not _SHARES_IMPORTS:
        os.execv(sys.executable, [sys.executable, "-P", "-m", "dsadmm_peer", *arguments])
    main(arguments)


if __name__ == "__main__":
    _run()
