"""Peers as processes on this machine."""

from __future__ import annotations

import os
import select
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Self

from dsadmm.errors import InputError, PeerError
from dsadmm.limits import MAX_PEERS
from dsadmm.wire.descriptors import need_descriptors

_ANY_PORT = "127.0.0.1:0"
_START_SECONDS, _START_SECONDS_EACH = 60.0, 3.0
_STOP_SECONDS = 5.0


class LocalPeers:
    """Real `dsadmm-peer` processes on loopback, each with a temporary state directory.

    They stop when the `with` block ends, and also if this process is killed: each holds a pipe
    from it, and takes the pipe's end for the signal to go.
    """

    def __init__(self, count: int) -> None:
        if not 1 <= count <= MAX_PEERS:
            raise InputError(f"a job has from 1 to {MAX_PEERS} peers, not {count}")
        self.addresses = [_ANY_PORT] * count
        self.metrics_addresses = [_ANY_PORT] * count
        self._processes: list[subprocess.Popen[bytes]] = []

    def __enter__(self) -> Self:
        count = len(self.addresses)
        need_descriptors(3 * count + 8, f"running {count} local peers")
        self._folder = Path(tempfile.mkdtemp(prefix="dsadmm-"))
        try:
            for i in range(len(self.addresses)):
                self._processes.append(self._spawn(i))
            for i in range(len(self.addresses)):
                self._await_ready(i)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __deepcopy__(self, _: object) -> Self:
        """scikit-learn copies an estimator's parameters, and the copy must use the same peers."""
        return self

    def __exit__(self, *_: object) -> None:
        # Nothing of theirs is kept, so there is nothing to wait for.
        for process in self._processes:
            process.kill()
        for i in range(len(self._processes)):
            self.kill(i)
        self._processes = []
        shutil.rmtree(self._folder, ignore_errors=True)

    @property
    def pids(self) -> list[int]:
        return [process.pid for process in self._processes]

    def kill(self, index: int) -> None:
        """As a crash would: SIGKILL, with the state directory left as it is."""
        with self._processes[index] as process:
            process.kill()
            process.wait(_STOP_SECONDS)

    def restart(self, index: int) -> None:
        """Kill the peer if it runs, and start it again on the same ports and state."""
        self.kill(index)
        self._processes[index] = self._spawn(index)
        self._await_ready(index)

    def log(self, index: int) -> str:
        return (self._state_dir(index) / "log").read_text(errors="replace")

    def _dead(self) -> list[int]:
        return [i for i, process in enumerate(self._processes) if process.poll() is not None]

    def _state_dir(self, index: int) -> Path:
        return self._folder / f"peer-{index}"

    def _spawn(self, index: int) -> subprocess.Popen[bytes]:
        state = self._state_dir(index)
        state.mkdir(exist_ok=True)
        # -P: a peer.py in the working directory must not be taken for the package.
        command = [sys.executable, "-P", "-m", "peer", "--child", "--name", f"peer-{index}"]
        command += ["--listen", self.addresses[index], "--state-dir", str(state)]
        command += ["--metrics-listen", self.metrics_addresses[index]]
        environment = {k: v for k, v in os.environ.items() if not k.startswith("DSADMM_")}
        with (state / "log").open("ab") as log:
            return subprocess.Popen(
                command,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                env={**environment, "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"},
                process_group=0,  # Ctrl-C is for the parent alone
            )

    def _await_ready(self, index: int) -> None:
        output = self._processes[index].stdout
        assert output is not None
        poll = select.poll()
        poll.register(output, select.POLLIN)
        seconds = _START_SECONDS + _START_SECONDS_EACH * len(self.addresses)
        words = output.readline().decode().split() if poll.poll(1000 * seconds) else []
        if len(words) != 2:
            raise PeerError(f"local peer {index} did not start:\n{self.log(index)[-2000:]}")
        self.addresses[index], self.metrics_addresses[index] = words


class Supervisor:
    """Starts crashed local peers again, as Docker or systemd would, a few times each."""

    _RESTARTS = 3

    def __init__(self, peers: LocalPeers) -> None:
        self._peers = peers
        self._restarts = [0] * len(peers.addresses)

    def revive(self) -> list[int]:
        dead = self._peers._dead()
        for i in dead:
            self._restarts[i] += 1
            if self._restarts[i] > self._RESTARTS:
                raise PeerError(
                    f"peer-{i} keeps dying. Its log ends:\n{self._peers.log(i)[-2000:]}"
                )
            self._peers.restart(i)
        return dead
