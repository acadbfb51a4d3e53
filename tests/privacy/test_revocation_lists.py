"""Revocation under a hospital's own CA, with `openssl verify` as the judge."""

import random
import time

import pytest
from cryptography import x509

from dsadmm.errors import InputError
from tests.deploy.intruders import credentials
from tests.deploy.pages import run
from tests.privacy.hospital_ca import AUTHORITIES, HOLDERS, HospitalCA
from tests.processes import BIN, Peer, in_process

OPERATORS = ("alice", "bob", "carol")
UNUSABLE = "dsadmm_revocation_list_unusable"
EXPIRY = "dsadmm_revocation_list_expiry_timestamp_seconds"


@pytest.fixture
def ca(tmp_path):
    return HospitalCA(tmp_path / "pki")


@pytest.fixture
def site(ca, tmp_path):
    """A running peer below the CA `east`, and a function that gives the operators it refuses."""
    flags = [f"--operator={name.upper()}" for name in OPERATORS]
    peer = Peer(tmp_path, "site-0", "--tls-dir", ca.folder / "site-0", *flags).start()
    inventory = tmp_path / "inventory"
    inventory.write_text(f"peers: [{{name: site-0, address: '{peer.address}'}}]")

    def status(operator, expect):
        flags = ["--inventory", inventory, "--tls-dir", ca.folder / operator]
        return in_process("status", *flags, expect=expect)

    def check_refuses(*refused):
        for name in OPERATORS:
            assert ("is revoked" in status(name, int(name in refused))) == (name in refused)

    peer.check_refuses = check_refuses
    yield peer
    peer.stop()
    assert "Traceback" not in peer.log(), peer.log()


def is_revoked(own, ca, name):
    return own.is_revoked([(ca.folder / name / "tls.crt").read_bytes()])


@pytest.mark.parametrize("seed", range(12))
def test_it_refuses_whom_openssl_refuses(ca, seed):
    draw = random.Random(seed)
    revoked = draw.sample(sorted(set(HOLDERS) - {"root"}), draw.randint(1, 3))
    order = draw.sample(AUTHORITIES, 3)
    ca.give(ca.lists(*revoked, order=order, der=seed % 2), "site-0")
    own = credentials(ca.folder / "site-0")

    for name in ("site-0", "site-1", *OPERATORS):
        assert is_revoked(own, ca, name) == ca.openssl_refuses(name, ca.lists(*revoked))


@pytest.mark.parametrize(
    ("revoked", "refused", "der"),
    [("alice", "alice", False), ("bob", "bob", True), ("west", "bob", False)],
)
def test_a_running_peer_refuses_whom_openssl_refuses(ca, site, revoked, refused, der):
    site.check_refuses()
    ca.give(ca.lists(revoked, der=der), "site-0")

    assert [n for n in OPERATORS if ca.openssl_refuses(n, ca.lists(revoked))] == [refused]
    site.check_refuses(refused)


def test_a_caller_refuses_a_peer_below_a_revoked_intermediate(ca, site):
    ca.give(ca.lists("east"), "bob")
    ca.give(ca.lists("west"), "alice")  # whose serial number is also alice's own

    site.check_refuses("bob")


def test_no_fault_in_the_file_lets_a_key_in_again(ca, site):
    path, good = ca.folder / "site-0/ca.crl", ca.lists("alice", order=("root", "east"))
    assert (site.metrics()[UNUSABLE], site.metrics()[EXPIRY]) == (0, float("inf"))
    path.write_bytes(good)
    site.check_refuses("alice")
    assert site.metrics()[UNUSABLE] == 0 and site.metrics()[EXPIRY] > time.time()

    for damaged, cause in [
        (good[:-40], "is cut short"),
        (b"", "is cut short"),
        (ca.list("east", signer="west"), "is not signed by the CA"),
        (ca.list("west"), "can't be checked"),
        (None, "is missing"),
    ]:
        path.unlink() if damaged is None else path.write_bytes(damaged)
        site.check_refuses("alice")
        assert site.metrics()[UNUSABLE] == 1 and cause in site.log()

    # A good list counts though its neighbour in the file is damaged, and so does a stale one.
    path.write_bytes(good[:-40] + b"\n" + ca.list("root", "carol"))
    site.check_refuses("alice", "carol")
    path.write_bytes(ca.list("root", "west", age=5))
    site.check_refuses("alice", "bob", "carol")
    assert site.metrics()[UNUSABLE] == 0 and site.metrics()[EXPIRY] < time.time()
    assert site.log().count("is out of date") == 1


def test_only_a_later_list_that_can_be_checked_ends_a_hold(ca):
    held = ca.lists("alice", "bob", reason=x509.ReasonFlags.certificate_hold)
    ca.give(held, "site-0")
    own = credentials(ca.folder / "site-0")
    assert ca.openssl_refuses("alice", held)

    for lists, expected in [
        (held, [True, True]),
        (ca.lists(age=1.5), [True, True]),
        (ca.lists(age=0.7, extension=x509.DeltaCRLIndicator(1)), [True, True]),
        (ca.lists(age=0.5), [False, True]),  # the peer lacks the certificate of bob's CA
    ]:
        ca.give(lists, "site-0")
        assert [is_revoked(own, ca, name) for name in ("alice", "bob")] == expected

    (ca.folder / "site-0/ca.crt").write_bytes(ca.pem("root", "west"))
    assert not is_revoked(own, ca, "bob") and own.list_health().is_usable


INDIRECT = x509.IssuingDistributionPoint(None, None, False, False, None, True, False)
UNKNOWN = x509.UnrecognizedExtension(x509.ObjectIdentifier("2.999.1"), b"\x05\x00")


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda ca: b"", "cut short"),
        (lambda ca: ca.pem("root"), "not in PEM or DER"),
        (lambda ca: ca.lists()[:-30], "cut short"),
        (lambda ca: ca.lists(der=True)[:-1], "cut short"),
        (lambda ca: ca.list("root") + ca.list("east", "alice", der=True), "not in PEM or DER"),
        (lambda ca: ca.lists().decode().encode("utf-16"), "not in PEM or DER"),
        (lambda ca: ca.list("root") + ca.list("east", signer="west"), "not signed by the CA"),
        (lambda ca: ca.list("root", extension=INDIRECT), "indirect"),
        (lambda ca: ca.list("root", extension=UNKNOWN), "critical extension 2.999.1"),
    ],
)
def test_a_list_that_cannot_be_used_is_named(ca, make, cause):
    ca.give(make(ca), "site-0")
    with pytest.raises(InputError, match=cause):
        credentials(ca.folder / "site-0")


def test_a_peer_does_not_start_with_an_unreadable_list(ca, tmp_path):
    (ca.folder / "site-0/ca.crl").symlink_to("nowhere")
    flags = ["--listen", "127.0.0.1:0", "--state-dir", tmp_path, "--tls-dir", ca.folder / "site-0"]
    done = run(BIN / "dsadmm-peer", *flags, check=False, timeout=60)
    assert done.returncode == 2 and "ca.crl is missing" in done.stderr
