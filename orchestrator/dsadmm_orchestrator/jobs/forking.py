"""Local peers' processes. Starting Python takes longer than most fits, so one parent forks them."""

from __future__ import annotations

import contextlib
import json
import os
import select
import signal
import socket
import subprocess
import sys
import tempfile
import threading
from pathlib import Path

from dsadmm.errors import PeerError

_ANSWER_SECONDS = 60.0
_STOP_SECONDS = 30.0


class ForkServer:
    """A `dsadmm_peer.forkserver` process. It goes once it is closed and its peers have gone."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._log = tempfile.TemporaryFile()  # noqa: SIM115
        self._socket, theirs = socket.socketpair()
        self._socket.settimeout(_ANSWER_SECONDS)
        environment = {k: v for k, v in os.environ.items() if not k.startswith("DSADMM_")}
        with theirs:
            self._process = subprocess.Popen(
                # -P: a file in the working directory must not be taken for a library.
                [sys.executable, "-P", "-m", "dsadmm_peer.forkserver"],
                stdin=theirs.fileno(),
                stdout=self._log,
                stderr=self._log,
                env={**environment, "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"},
                process_group=0,  # Ctrl-C is for the owner alone
            )

    def ask(self, request: list[str] | int, *streams: int) -> int:
        try:
            with self._lock, contextlib.ExitStack() as failing:
                failing.callback(self._hang_up)  # or a late answer would pass for the next one's
                socket.send_fds(self._socket, [json.dumps(request).encode()], streams)
                pid = int(self._socket.recv(32))
                failing.pop_all()
                return pid
        except (OSError, ValueError):
            said = os.pread(self._log.fileno(), 1 << 16, 0).decode(errors="replace")[-2000:]
            raise PeerError(f"the process that starts local peers has failed\n{said}") from None

    def close(self) -> None:
        self._hang_up()
        self._log.close()
        try:
            self._process.wait(_STOP_SECONDS)
        except subprocess.TimeoutExpired:
            os.killpg(self._process.pid, signal.SIGKILL)
            self._process.wait()

    def _hang_up(self) -> None:
        with self._socket, contextlib.suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)  # a fork of this process may hold a copy


class Forked:
    """One peer. It holds a pipe from this process, and takes that pipe's end for a signal to go."""

    def __init__(self, server: ForkServer, arguments: list[str], log: Path) -> None:
        self._server, self._is_reaped = server, False
        (their_input, lifeline), (output, their_output) = os.pipe(), os.pipe()
        self._lifeline, self._output = open(lifeline, "wb"), open(output, "rb")  # noqa: SIM115
        try:
            with log.open("ab") as errors:
                self.pid = server.ask(arguments, their_input, their_output, errors.fileno())
        except BaseException:
            self._close()
            raise
        finally:
            os.close(their_input)
            os.close(their_output)

    @property
    def is_dead(self) -> bool:
        return self._output.closed or bool(self._events(0) & select.POLLHUP)

    def first_line(self, seconds: float) -> str:
        """Empty if it dies first, or says nothing in time."""
        return self._output.readline().decode() if self._events(seconds) else ""

    def kill(self) -> None:
        if not self.is_dead:
            with contextlib.suppress(ProcessLookupError):
                os.kill(self.pid, signal.SIGKILL)
        self._close()

    def wait(self) -> None:
        if not self._is_reaped:
            self._server.ask(self.pid)
        self._is_reaped = True

    def _events(self, seconds: float) -> int:
        poll = select.poll()
        poll.register(self._output, select.POLLIN)
        return sum(events for _, events in poll.poll(1000 * seconds))

    def _close(self) -> None:
        self._lifeline.close()
        self._output.close()
