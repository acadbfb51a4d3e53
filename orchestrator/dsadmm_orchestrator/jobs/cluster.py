"""Peers as processes on this machine."""

from __future__ import annotations

import shutil
import tempfile
from pathlib import Path
from typing import Any, Self

from dsadmm.errors import DsadmmError, InputError, PeerError
from dsadmm.limits import MAX_PEERS
from dsadmm.wire.descriptors import need_descriptors
from dsadmm_orchestrator.jobs.client import each
from dsadmm_orchestrator.jobs.fleet import Fleet
from dsadmm_orchestrator.jobs.forking import Forked, ForkServer
from dsadmm_orchestrator.jobs.watching import OPEN_STATES

_ANY_PORT = "127.0.0.1:0"
_START_SECONDS, _START_SECONDS_EACH = 60.0, 3.0
_STATUS_SECONDS = 2.0


class LocalPeers:
    """Real `dsadmm-peer` processes on loopback, each with a temporary state directory.

    They stop when the `with` block ends, and also if this process is killed.
    """

    def __init__(self, count: int) -> None:
        if not 1 <= count <= MAX_PEERS:
            raise InputError(f"a job has from 1 to {MAX_PEERS} peers, not {count}")
        self.addresses = [_ANY_PORT] * count
        self.metrics_addresses = [_ANY_PORT] * count
        self._processes: list[Forked] = []

    def __enter__(self) -> Self:
        count = len(self.addresses)
        need_descriptors(3 * count + 12, f"running {count} local peers")
        self._server = ForkServer()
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

    def __getstate__(self) -> dict[str, Any]:
        """A pickled copy can use the peers for as long as they run, but it does not own them."""
        state = vars(self) | {"_processes": []}
        state.pop("_server", None)
        return state

    def check_running(self) -> None:
        """Raises PeerError outside the `with` block, where others may have taken the ports."""
        if not (hasattr(self, "_folder") and self._folder.exists()):
            raise PeerError(
                "these local peers are not running: they last only as long as their `with "
                "local_peers(...)` block. Give running peers, or a number of peers to simulate, "
                "as in fit(X, y, peers=4) or an estimator's set_params(peers=4)"
            )

    def __exit__(self, *_: object) -> None:
        # Nothing of theirs is kept, so there is nothing to wait for.
        for process in self._processes:
            process.kill()
        self._server.close()
        self._processes = []
        shutil.rmtree(self._folder, ignore_errors=True)

    @property
    def pids(self) -> list[int]:
        return [process.pid for process in self._processes]

    def kill(self, index: int) -> None:
        """As a crash would: SIGKILL, with the state directory left as it is."""
        self._processes[index].kill()
        self._processes[index].wait()

    def restart(self, index: int) -> None:
        """Kill the peer if it runs, and start it again on the same ports and state."""
        self.kill(index)
        self._processes[index] = self._spawn(index)
        self._await_ready(index)

    def log(self, index: int) -> str:
        return self._log_file(index).read_text(errors="replace")

    def _renew_unless_free(self) -> None:
        """Replace all the peers, on the same ports, unless each could take a job right now."""
        if not self._processes or self._dead() or not self._are_free():
            self.__exit__()
            self.__enter__()

    def _are_free(self) -> bool:
        with Fleet(self.addresses) as fleet:
            answers = each(lambda client: client.status(_STATUS_SECONDS), fleet.named)
        return not any(isinstance(a, DsadmmError) or a.state in OPEN_STATES for a in answers)

    def _dead(self) -> list[int]:
        return [i for i, process in enumerate(self._processes) if process.is_dead]

    def _state_dir(self, index: int) -> Path:
        return self._folder / f"peer-{index}"

    def _name(self, index: int) -> str:
        return f"peer-{index}"

    def _log_file(self, index: int) -> Path:
        return self._state_dir(index) / "log"

    def _own_arguments(self, index: int) -> list[str]:
        return []

    def _spawn(self, index: int) -> Forked:
        state = self._state_dir(index)
        state.mkdir(exist_ok=True)
        arguments = ["--child", "--name", self._name(index), "--state-dir", str(state)]
        arguments += ["--listen", self.addresses[index]]
        arguments += ["--metrics-listen", self.metrics_addresses[index]]
        return Forked(self._server, arguments + self._own_arguments(index), self._log_file(index))

    def _await_ready(self, index: int) -> None:
        seconds = _START_SECONDS + _START_SECONDS_EACH * len(self.addresses)
        words = self._processes[index].first_line(seconds).split()
        if len(words) != 2:
            raise PeerError(f"local peer {index} did not start:\n{self.log(index)[-2000:]}")
        self.addresses[index], self.metrics_addresses[index] = words


class Supervisor:
    """Starts crashed local peers again, as Docker or systemd would, a few times each."""

    _RESTARTS = 3

    def __init__(self, peers: LocalPeers) -> None:
        self._peers = peers
        self._restarts = [0] * len(peers.addresses)

    def revive(self) -> list[str]:
        """Start the peers that have died again, and return their names."""
        dead = self._peers._dead()
        for i in dead:
            self._restarts[i] += 1
            if self._restarts[i] > self._RESTARTS:
                raise PeerError(
                    f"{self._peers._name(i)} keeps dying. "
                    f"Its log ends:\n{self._peers.log(i)[-2000:]}"
                )
            self._peers.restart(i)
        return [self._peers._name(i) for i in dead]
