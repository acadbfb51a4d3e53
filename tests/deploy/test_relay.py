"""Sites that only dial out."""

import json
import os
import shutil
import socket
import subprocess

import grpc
import numpy as np
import psutil
import pytest

from dsadmm import fit
from dsadmm.wire.channels import NAME_KEY, dial
from dsadmm.wire.generated.relay_pb2 import RegisterRequest
from dsadmm.wire.generated.relay_pb2_grpc import RelayStub
from tests.conftest import skip_outside_ci
from tests.delay_line import DelayLines
from tests.deploy.intruders import credentials
from tests.deploy.namespaces import Hosts
from tests.deploy.pages import run
from tests.processes import BIN, Peer, dsadmm, results, wait_until
from tests.protocol.problems import optimum, problem


@pytest.fixture
def started():
    """A list of peers, all of which are stopped afterwards."""
    peers = []
    yield peers
    for peer in peers:
        peer.stop()
        assert "Traceback" not in peer.log(), peer.log()


def registered(peer):
    wait_until(lambda: "registered with the relay" in peer.log(), f"{peer.name} has registered")


@pytest.mark.slow
def test_a_relay_with_no_rows_serves_hidden_sites_and_no_impostor(started, tmp_path):
    X, y = problem(0)
    dsadmm(
        "certs", *(f"--peer={name}" for name in ("hub", "a", "b", "c")), "--out", tmp_path / "pki"
    )

    def start(name, *options):
        if name != "hub":
            rows = np.c_[X, y]["abc".index(name) :: 3]
            np.savetxt(tmp_path / f"{name}.csv", rows, delimiter=",")
            options += ("--data", tmp_path / f"{name}.csv")
        started.append(Peer(tmp_path, name, "--tls-dir", tmp_path / "pki" / name, *options).start())
        return started[-1]

    hub, a = start("hub", "--relay"), start("a")
    entries = [{"name": peer.name, "address": peer.address} for peer in (hub, a)]
    entries += [{"name": name, "via": "hub"} for name in "bc"]
    (inventory := tmp_path / "inventory").write_text(json.dumps({"peers": entries}))
    flags = ["--inventory", inventory, "--tls-dir", tmp_path / "pki/operator"]
    assert "'b' has not registered" in dsadmm("submit", *flags, cwd=tmp_path, expect=1).stderr

    with DelayLines([hub.address], 0.02) as lines:
        b, c = (start(name, "--via", lines.addresses[0]) for name in "bc")
        registered(b), registered(c)
        job = ("--no-jumps", "--max-rounds", 12, "--out", tmp_path)
        dsadmm("submit", *flags, *job, expect=3)
        dsadmm("resume", *flags, "--max-rounds", 500, "--detach")
        b.stop()
        registered(b.start())
        dsadmm("result", *flags, "--wait", "--out", tmp_path)

        record = results(tmp_path)[0]
        assert [peer["name"] for peer in record["peers"]] == ["a", "b", "c"]
        assert record["objective"] == pytest.approx(optimum(X, y, l1=1 / len(y)), rel=1e-6)
        ends = [
            (s.laddr.port, s.raddr and s.raddr.port)
            for s in psutil.Process(c.process.pid).net_connections()
        ]
        own = [far for near, far in ends if f":{near}" not in c.metrics_address]
        assert own == [int(lines.addresses[0].rpartition(":")[2])]

        # Once the inventory gives the relay a part, it takes it, with no rows.
        edges = [["hub", name] for name in "abc"]
        inventory.write_text(json.dumps({"peers": entries, "edges": edges}))
        again = fit(inventory=inventory, tls_dir=tmp_path / "pki/operator")
        assert [peer["rows"] for peer in again.record["peers"]] == [0, 30, 30, 30]
        assert again.objective == pytest.approx(record["objective"], rel=1e-6)

        with dial(hub.address, credentials(tmp_path / "pki/a"), "hub") as channel:
            relay = RelayStub(channel)
            with pytest.raises(grpc.RpcError, match="certificate is not for 'b'"):
                next(relay.Register(RegisterRequest(), metadata=[(NAME_KEY, b"b")]))
            with pytest.raises(grpc.RpcError, match="has not registered"):
                next(relay.Connect(iter(()), metadata=[(NAME_KEY, a.address.encode())]))
            with pytest.raises(grpc.RpcError, match="nobody is calling"):
                next(relay.Answer(iter(())))


def test_a_peer_that_is_no_relay_and_a_dead_proxy_are_named(started, tmp_path):
    started.append(plain := Peer(tmp_path, "plain").start())
    started.append(site := Peer(tmp_path, "site", "--via", plain.address).start())
    wait_until(lambda: "Start it with --relay" in site.log(), "it says why")

    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        proxy = f"http://user:hunter2@127.0.0.1:{closed.getsockname()[1]}"
        started.append(
            site := Peer(tmp_path, "other", "--via", plain.address, "--proxy", proxy).start()
        )
        wait_until(lambda: "the proxy 127.0.0.1" in site.log(), "it says why")
    assert "hunter2" not in site.log()


def test_four_hospitals_behind_firewalls_and_a_proxy(started, shared_data, reference, tmp_path):
    if os.getuid() or not all(map(shutil.which, ("ip", "nft", "tinyproxy"))):
        skip_outside_ci("this needs root, iproute2, nftables and tinyproxy")
    names = ["cleveland", "hungarian", "switzerland", "va"]
    with Hosts(*names, "proxy", "operator") as hosts:
        relay, gate = f"{hosts.addresses['cleveland']}:7070", hosts.addresses["proxy"]
        entries = [{"name": "cleveland", "address": relay}]
        entries += [{"name": name, "via": "cleveland"} for name in names[1:]]
        (tmp_path / "inventory").write_text(json.dumps({"peers": entries}))
        dsadmm("certs", "--inventory", "inventory", cwd=tmp_path)
        (tmp_path / "proxy.conf").write_text(f"Port 3128\nListen {gate}\nBasicAuth va secret\n")
        hosts.wall_in("hungarian", "cleveland", 7070)
        hosts.wall_in("switzerland", "cleveland", 7070)
        hosts.wall_in("va", "proxy", 3128)
        roles = {
            "cleveland": ["--relay"],
            "va": ["--via", relay, "--proxy", f"http://va:secret@{gate}:3128"],
        }
        for name in names:
            own = [
                "--data",
                shared_data / f"heart-sites/processed.{name}.data",
                "--tls-dir",
                tmp_path / "pki" / name,
            ]
            peer = Peer(tmp_path, name, *own, *roles.get(name, ["--via", relay]))
            peer.command, peer.address = [*hosts.on(name), *peer.command], relay
            started.append(peer.spawn())

        def operator(command, *options):
            flags = ["--inventory", "inventory", "--tls-dir", "pki/operator"]
            return run(
                *hosts.on("operator"), BIN / "dsadmm", command, *flags, *options, cwd=tmp_path
            )

        def check():
            record, best = results(tmp_path / "out")[0], reference["cases"]["heart-sites-logistic"]
            assert record["certified"] and record["data"]["rows"] == 920
            assert record["objective"] == pytest.approx(best["optimum"], rel=1e-6)
            return record

        tinyproxy = [*hosts.on("proxy"), "tinyproxy", "-d", "-c", tmp_path / "proxy.conf"]
        with subprocess.Popen(tinyproxy, stdout=subprocess.DEVNULL) as proxy:
            try:
                for peer in started[1:]:
                    registered(peer)
                job = ["--loss", "logistic", "--negative-label", 0]
                operator("submit", *job)
                assert check()["epochs"] == 1

                slowly = ["--no-jumps", "--metric", "diagonal", "--detach"]
                operator("submit", *job, *slowly)
                wait_until(lambda: list(started[0].state.glob("jobs/2-*/iterate")), "it iterates")
                started[0].stop()
                started[0].start()
                wait_until(lambda: started[0].log().count("has registered") >= 3, "all are back")
                operator("result", "--wait", "--out", "out")
                assert check()["epochs"] == 2
            finally:
                proxy.kill()
