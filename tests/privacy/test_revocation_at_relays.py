"""Whoever has the list keeps a revoked key out, also where a relay stands between."""

import json
import shutil

import grpc
import pytest

from dsadmm.errors import PeerError
from dsadmm.wire.channels import NAME_KEY, dial
from dsadmm.wire.generated.relay_pb2_grpc import RelayStub
from dsadmm_orchestrator.jobs.fleet import Fleet
from dsadmm_orchestrator.jobs.routing import Endpoint
from tests.deploy.intruders import credentials
from tests.processes import Peer, in_process, wait_until


@pytest.fixture
def network(tmp_path, monkeypatch):
    """The relay `hub` and the site `far` behind it, with their own copies of their folders."""
    monkeypatch.chdir(tmp_path)
    in_process("certs", "--peer=hub", "--peer=far", "--operator=analyst", "--operator=leaver")
    shutil.copytree("pki", "own")
    hub = Peer(tmp_path, "hub", "--tls-dir", "own/hub", "--relay").start()
    far = Peer(tmp_path, "far", "--tls-dir", "own/far", "--via", hub.address)
    try:
        far.start()
        wait_until(lambda: "registered with the relay" in far.log(), "far has registered")
        # The inventory spells the names in another case than the certificates do.
        entries = [{"name": "HUB", "address": hub.address}, {"name": "Far", "via": "HUB"}]
        (tmp_path / "inventory").write_text(json.dumps({"peers": entries}))
        yield hub, far
    finally:
        hub.stop()
        far.stop()
    assert "Traceback" not in hub.log() + far.log()


def revoke(name, holder):
    in_process("certs", "--revoke", name)
    shutil.copy("pki/ca.crl", f"own/{holder}")


def submit(*options, expect=0):
    flags = ["--inventory", "inventory", "--tls-dir", "own/analyst", "--jumps"]
    return in_process("submit", *flags, *options, expect=expect)


@pytest.mark.parametrize("holder", ["hub", "analyst"])
def test_a_revoked_site_that_has_registered_is_sent_nothing(network, holder):
    _, far = network
    revoke("far", holder)

    assert "is revoked" in submit(expect=1)
    assert not list(far.state.glob("jobs/*"))

    # With a new key it is let in again, and nothing is restarted.
    in_process("certs", "--request", "far", "--out", "own", "--renew")
    in_process("certs", "--sign", "own/far/far.csr", "--renew")
    shutil.copy("pki/far/tls.crt", "own/far")
    if holder == "hub":
        wait_until(lambda: far.log().count("registered with the relay") > 1, "it is back")
    submit()


def test_a_site_does_not_dial_a_revoked_neighbour_through_the_relay(network, tmp_path):
    hub, _ = network
    entries = [{"name": "far", "via": "hub"}, {"name": "hub", "address": hub.address}]
    (tmp_path / "inventory").write_text(json.dumps({"peers": entries}))
    revoke("hub", "far")

    assert "its certificate is revoked" in submit("--patience", 1, expect=1)


@pytest.mark.parametrize("holder", ["hub", "far"])
def test_a_revoked_operator_does_not_reach_a_site_behind_the_relay(network, holder, tmp_path):
    hub, _ = network
    endpoint, leaver = Endpoint(hub.address, "far", "hub"), credentials(tmp_path / "own/leaver")
    with Fleet([endpoint], leaver) as connected:
        connected.roll_call()
        revoke("leaver", holder)
        with pytest.raises(PeerError):
            connected.roll_call()
    with Fleet([endpoint], leaver) as fleet, pytest.raises(PeerError, match="is revoked"):
        fleet.roll_call()

    if holder == "hub":
        with dial(hub.address, leaver, "hub") as channel:
            relay = RelayStub(channel)
            for call in (relay.Connect, relay.Answer):
                with pytest.raises(grpc.RpcError, match="is revoked"):
                    next(call(iter(()), metadata=[(NAME_KEY, b"")]))
