"""Real `dsadmm` and `dsadmm-peer` processes, on loopback, for the integration tests."""

import json
import re
import signal
import subprocess
import sys
import time
import urllib.request
from collections import Counter
from pathlib import Path

from click.testing import CliRunner
from prometheus_client.parser import text_string_to_metric_families

from dsadmm_orchestrator import cli
from dsadmm_orchestrator.jobs.client import PeerClient

BIN = Path(sys.executable).parent

# A user's program, for tests that run it in a folder or an environment of their own.
PYTHON_EXAMPLE = """
import numpy as np
from dsadmm import fit, local_peers

X = np.random.default_rng(0).standard_normal((100, 3))
with local_peers(2) as peers:
    assert fit(X, X[:, 0] + 1, peers=peers).status == "converged"
"""


def dsadmm(*arguments, expect=0, timeout=240, **options):
    done = subprocess.run(
        [BIN / "dsadmm", *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=timeout,
        **options,
    )
    assert "Traceback" not in done.stderr, done.stderr
    assert done.returncode == expect, done.stdout + done.stderr
    return done


def in_process(*arguments, expect=0):
    """The same command without a process of its own. Returns all that it printed."""
    done = CliRunner().invoke(cli.dsadmm, list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == expect, done.output
    return done.output


def results(out):
    return tuple(json.loads((out / name).read_text()) for name in ("run.json", "model.json"))


def wait_until(condition, what, seconds=90):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting until {what}"
        time.sleep(0.02)
    return value


def scrape(address):
    """Each sample by (name, label value), and each metric's total by name."""
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    text = opener.open(f"http://{address}/metrics", timeout=30).read().decode()
    values = Counter()
    for family in text_string_to_metric_families(text):
        for sample in family.samples:
            values[sample.name] += sample.value
            for label in sample.labels.values():
                values[sample.name, label] = sample.value
    return values


class Peer:
    """One peer, which keeps its ports and its state directory from one start to the next."""

    def __init__(self, folder, name, *arguments):
        self.name = name
        self.state = folder / name
        self.address = self.metrics_address = "127.0.0.1:0"
        self.command = [BIN / "dsadmm-peer"]
        self.process = None
        self._arguments = arguments
        self._log = folder / f"{name}.log"

    def spawn(self, **options):
        command = [*self.command, "--name", self.name, "--state-dir", self.state, *self._arguments]
        command += [] if "--via" in self._arguments else ["--listen", self.address]
        command += ["--metrics-listen", self.metrics_address]
        with self._log.open("w") as log:
            self.process = subprocess.Popen(command, stderr=log, **options)
        return self

    def ready(self):
        def listening():
            assert self.process.poll() is None, self.log()
            return re.search(
                r"(?:listening on|dialling out via) (\S+), metrics on (\S+)\s", self.log()
            )

        self.address, self.metrics_address = wait_until(listening, f"{self.name} listens").groups()
        return self

    def start(self, **options):
        return self.spawn(**options).ready()

    def stop(self, number=signal.SIGKILL):
        if self.process:
            self.process.send_signal(number)
            return self.process.wait(30)

    def log(self):
        return self._log.read_text()

    def metrics(self):
        return scrape(self.metrics_address)

    def status(self):
        client = PeerClient(self.address)
        try:
            return client.status(30)
        finally:
            client.close()

    def file(self, name):
        (path,) = self.state.glob(f"jobs/*/{name}")
        return path


class Peers(list):
    """A context manager for several, each with the given extra arguments."""

    def __init__(self, folder, count, arguments=lambda i: ()):
        super().__init__(Peer(folder, f"site-{i}", *arguments(i)) for i in range(count))

    def __enter__(self):
        try:
            self.start()
        except BaseException:
            self.stop()
            raise
        return self

    def __exit__(self, *_):
        self.stop()
        for peer in self:
            assert "Traceback" not in peer.log(), peer.log()

    def start(self):
        for peer in self:
            peer.spawn()
        for peer in self:
            peer.ready()

    def stop(self):
        for peer in self:
            peer.stop()

    @property
    def flags(self):
        return [word for peer in self for word in ("--peer", peer.address)]

    def wait_for_state(self, *states):
        wait_until(lambda: all(p.status().state in states for p in self), f"all are {states}")
