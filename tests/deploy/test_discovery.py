import socket

import pytest

from dsadmm.errors import PeerError
from dsadmm_orchestrator.jobs import discovery
from dsadmm_orchestrator.jobs.discovery import discover


@pytest.fixture
def zone(monkeypatch):
    """Names and their addresses, in place of DNS. A reverse name is the last to list it."""
    names = {}

    def forward(name, *_, **__):
        if name not in names:
            raise socket.gaierror
        families = {False: socket.AF_INET, True: socket.AF_INET6}
        return [(families[":" in a], socket.SOCK_STREAM, 0, "", (a, 0)) for a in names[name]]

    def reverse(address):
        owners = [name for name in names if address in names[name]]
        if len(owners) == 1:
            raise socket.herror
        return owners[-1], [], [address]

    monkeypatch.setattr(socket, "getaddrinfo", forward)
    monkeypatch.setattr(socket, "gethostbyaddr", reverse)
    monkeypatch.setattr(discovery, "_POLL_SECONDS", 0.001)
    return names


def test_peers_get_their_own_names_in_natural_order(zone):
    zone["peer"] = ["127.0.0.1", "127.0.0.2", "127.0.0.3", "::1"]
    zone |= {"p_10.net": ["127.0.0.1", "::1"], "p_2.net": ["127.0.0.2"], "p_1.net": ["127.0.0.3"]}
    assert discover("peer:7", 3, 1) == ["p_1.net:7", "p_2.net:7", "p_10.net:7"]


def test_a_name_that_is_absent_shared_or_malformed_gives_way_to_the_address(zone):
    zone["peer"] = ["::1", "::2", "::3", "::4"]
    zone |= {"shared": ["::2", "::3"], "a/path": ["::4"]}
    assert discover("peer:7", 4, 1) == ["[::1]:7", "[::2]:7", "[::3]:7", "[::4]:7"]


def test_late_peers_are_waited_for(zone, monkeypatch):
    late = iter(["127.0.0.1", "127.0.0.2"])
    monkeypatch.setattr("time.sleep", lambda _: zone.setdefault("peer", []).append(next(late)))
    assert discover("peer:7", 2, 60) == ["127.0.0.1:7", "127.0.0.2:7"]


@pytest.mark.parametrize("stale", ["peer", "p1.peer.net"])
def test_a_cached_answer_about_a_peer_that_has_moved_is_waited_out(zone, monkeypatch, stale):
    fresh = {"peer": ["::1", "::3"], "p0.peer.net": ["::1"], "p1.peer.net": ["::3"]}
    zone |= fresh | {stale: [address.replace("3", "2") for address in fresh[stale]]}
    assert "p1.peer.net:7" not in discover("peer:7", 2, 0.01)
    monkeypatch.setattr("time.sleep", lambda _: zone.update(fresh))
    assert discover("peer:7", 2, 60) == ["p0.peer.net:7", "p1.peer.net:7"]


@pytest.mark.parametrize(
    ("target", "peers", "cause"),
    [("peer:7", 3, "found 2 of 3"), ("peer:7", 1, "has 2 addresses"), ("typo:7", 2, "found 0")],
)
def test_the_wrong_number_of_peers_is_an_error(zone, target, peers, cause):
    zone["peer"] = ["127.0.0.1", "127.0.0.2"]
    with pytest.raises(PeerError, match=cause):
        discover(target, peers, 0.01)
