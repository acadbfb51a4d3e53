"""Peers that come back at new addresses, while their names still lead to the old ones."""

import json
import os
import shutil

import grpc
import pytest

from dsadmm.wire.channels import dial
from dsadmm.wire.generated.neighbour_pb2 import AnnounceRequest, Sighting
from dsadmm.wire.generated.neighbour_pb2_grpc import NeighbourStub
from dsadmm_peer.greeting import Greeting
from tests.conftest import skip_outside_ci
from tests.deploy.namespaces import Hosts
from tests.deploy.pages import run
from tests.processes import BIN, Peer, Peers, in_process, wait_until

NAMES = ["a", "b", "c", "d"]
ENDLESS = ["--no-jumps", "--tol", 0, "--max-rounds", 10**8, "--detach"]
WITH_HOSTS_FILE = ["unshare", "--mount", "sh", "-ec", 'mount --bind "$0" /etc/hosts; exec "$@"']


class Ring:
    """Four peers with TLS, each on a host of its own. Their names come from one hosts file."""

    def __init__(self, hosts, folder):
        self.hosts, self._folder = hosts, folder
        self.peers = {
            name: Peer(folder, name, "--tls-dir", folder / "pki" / name) for name in NAMES
        }
        for name, peer in self.peers.items():
            peer.command, peer.address = [*self._on(name), *peer.command], "0.0.0.0:7070"

    def name(self, **addresses):
        """Make these names lead to these addresses, and the others to their hosts."""
        table = self.hosts.addresses | addresses
        (self._folder / "hosts").write_text("".join(f"{table[n]} {n}.test\n" for n in NAMES))

    def start_job(self, rows):
        entries = [{"name": name, "address": f"{name}.test:7070"} for name in NAMES]
        (self._folder / "inventory").write_text(json.dumps({"peers": entries}))
        in_process(
            "certs", "--inventory", self._folder / "inventory", "--out", self._folder / "pki"
        )
        for peer in self.peers.values():
            peer.spawn()
        for peer in self.peers.values():
            peer.ready()
        self._operator("submit", rows, "--inventory", "inventory", "--topology", "ring", *ENDLESS)
        self.wait_for_rounds(epoch=1)

    def wait_for_rounds(self, epoch):
        """No peer gets far beyond a neighbour, so many rounds at one prove all the links."""

        def rounds():
            ask = ["--peer", "d.test:7070", "--json"]
            status = json.loads(self._operator("status", *ask, check=False).stdout)[0]
            return status["rounds"] if status["epoch"] >= epoch else 0

        first = wait_until(rounds, f"epoch {epoch} has begun")
        wait_until(lambda: rounds() > first + 20, "the rounds go on")

    def _operator(self, *arguments, **options):
        command = [*self._on("d"), BIN / "dsadmm", *arguments, "--tls-dir", "pki/operator"]
        return run(*command, cwd=self._folder, **options)

    def _on(self, name):
        return [*self.hosts.on(name), *WITH_HOSTS_FILE, self._folder / "hosts"]


@pytest.fixture
def rows(tmp_path):
    path = tmp_path / "rows.csv"
    path.write_text("x,z,y\n" + "".join(f"{i % 7},{i % 5},{i % 11}\n" for i in range(60)))
    return path


@pytest.fixture
def ring(tmp_path):
    if os.getuid() or not shutil.which("ip"):
        skip_outside_ci("this needs root and iproute2")
    with Hosts(*NAMES) as hosts:
        made = Ring(hosts, tmp_path)
        yield made
        for peer in made.peers.values():
            peer.stop()
    for peer in made.peers.values():
        assert "Traceback" not in peer.log()


def test_two_neighbours_that_move_at_once_are_found_by_all(ring, rows):
    """Here a dials b, which has moved; c has moved, and dials d; and b and c both have."""
    ring.name()
    ring.start_job(rows)
    for name, address in {"b": "192.0.2.102", "c": "192.0.2.103"}.items():
        ring.hosts.move(name, address)  # first, so that no neighbour hears its streams close
        ring.peers[name].stop()
    for name in "bc":
        ring.peers[name].spawn()
    ring.wait_for_rounds(epoch=2)
    assert "neighbour b answers at 192.0.2.102:7070" in ring.peers["a"].log()
    assert "neighbour c answers at 192.0.2.103:7070" in ring.peers["b"].log()


@pytest.mark.slow
def test_a_peer_that_calls_from_where_it_does_not_listen_is_found_by_name(ring, rows):
    """So it is behind NAT."""
    ring.hosts.add_address("b", "192.0.2.102")
    ring.peers["b"].address = "192.0.2.102:7070"
    ring.name(b="192.0.2.102")
    ring.start_job(rows)
    ring.peers["b"].stop()
    ring.peers["b"].spawn()
    ring.wait_for_rounds(epoch=2)
    assert "neighbour b answers at" not in ring.peers["c"].log()


def test_a_bad_sighting_is_refused_and_the_job_goes_on(rows, tmp_path):
    with Peers(tmp_path, 2) as peers, dial(peers[0].address, None, None) as channel:
        in_process("submit", rows, *peers.flags, *ENDLESS)
        peers.wait_for_state("running")
        status = peers[0].status()

        def announce(caller, **sighting):
            greeting = Greeting(status.job, status.revision, caller, "0")
            request = AnnounceRequest(sightings=[Sighting(**sighting)])
            NeighbourStub(channel).Announce(request, metadata=greeting.to_metadata(), timeout=30)

        for host in ("", "site.test", "fe80::1%eth0", "127.0.0.1:7070"):
            with pytest.raises(grpc.RpcError, match="must hold an IP address"):
                announce("site-1", name="site-1", host=host)
        with pytest.raises(grpc.RpcError, match="is not a neighbour"):
            announce("stranger", name="site-1", host="127.0.0.1")
        announce("site-1", name="stranger", host="127.0.0.1")
        rounds = peers[0].status().rounds
        wait_until(lambda: peers[0].status().rounds > rounds + 20, "the rounds go on")
        assert peers[0].status().epoch == 1
