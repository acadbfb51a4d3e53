"""A part that lives in a process of its own, in which the site's problem file has been run.

A file is so run afresh for each job, with all that it imports. Whatever it does, even exit or
crash, leaves the peer up. And the peer itself never imports CVXPY. `worker` is the other end.
"""

from __future__ import annotations

import socket
import subprocess
import sys
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import IO, Any

from dsadmm.linalg.arrays import Array
from dsadmm.parts.part import BadPart, Function, Interface, Point


class PartProcess:
    """Passes each call to the worker, and waits for its answer."""

    def __init__(self, path: str, log: IO[bytes] | None = None) -> None:
        """Start the worker, but don't wait for it. What the file prints goes to the `log`."""
        ours, theirs = socket.socketpair()
        command = [sys.executable, "-P", "-u", "-m", "dsadmm.parts.worker", str(theirs.fileno())]
        with theirs:
            self._process = subprocess.Popen(
                [*command, path],
                stdin=subprocess.PIPE,  # it ends with this process, and the worker then ends too
                stdout=log or 2,
                stderr=log or 2,
                pass_fds=[theirs.fileno()],
                start_new_session=True,  # so that Ctrl-C reaches only this process
            )
        self._connection = Connection(ours.detach())
        self._interface: Interface | None = None

    def wait_until_ready(self, seconds: float) -> None:
        """Wait for the file to be run. Raise BadPart if it is too slow or defines no good part."""
        try:
            self._interface = self._receive(seconds)
        except BaseException:
            self.close()
            raise

    @property
    def interface(self) -> Interface:
        assert self._interface is not None
        return self._interface

    def prox(self, function: Function, z: Array, penalties: Array) -> Point:
        return self._call("prox", function, z, penalties)

    def project(self, function: Function, z: Array, penalties: Array) -> Array:
        return self._call("project", function, z, penalties)

    def ray(self, direction: Array, penalties: Array) -> Point | None:
        return self._call("ray", direction, penalties)

    def lowest(self, slope: Array) -> float | None:
        return self._call("lowest", slope)

    def value_at(self, x: Array) -> float | None:
        return self._call("value_at", x)

    def own_variables(self) -> dict[str, Array]:
        return self._call("own_variables")

    def close(self) -> None:
        """End the worker. A call that is waiting for it then fails."""
        self._process.kill()
        self._process.wait()
        assert self._process.stdin is not None
        self._process.stdin.close()

    def _call(self, name: str, *arguments: object) -> Any:
        with suppress(OSError):  # if the worker has died, the answer says so
            self._connection.send((name, arguments))
        return self._receive(None)

    def _receive(self, seconds: float | None) -> Any:
        try:
            if seconds is not None and not self._connection.poll(seconds):
                raise BadPart(f"its problem file is still running after {seconds:g} s (--patience)")
            result, failure = self._connection.recv()
        except (EOFError, OSError):
            raise BadPart("the process that runs its problem file has died") from None
        if failure is not None:
            raise BadPart(*failure)
        return result
