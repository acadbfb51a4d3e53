"""Keys that stay where they are made, and one that is shut out."""

import os
import shutil
from datetime import timedelta

import numpy as np
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization

from dsadmm.errors import InputError
from dsadmm.wire import pki
from dsadmm_orchestrator import certificates
from dsadmm_orchestrator.certificates import new_key, subject
from tests.deploy.intruders import credentials
from tests.deploy.pages import run
from tests.processes import Peers, in_process, wait_until
from tests.protocol.problems import problem

pytestmark = pytest.mark.usefixtures("in_a_folder")


def enrol(name, *role, renew=()):
    in_process("certs", "--request", name, "--out", "own", *renew)
    in_process("certs", "--sign", f"own/{name}/{name}.csr", *role, *renew)
    shutil.copytree(f"pki/{name}", f"own/{name}", dirs_exist_ok=True)


def test_the_authority_decides_the_name_and_the_role(tmp_path):
    wishes = [x509.DNSName("south"), x509.UniformResourceIdentifier(pki.OPERATOR_URI)]
    draft = x509.CertificateSigningRequestBuilder().subject_name(subject("south"))
    draft = draft.add_extension(x509.SubjectAlternativeName(wishes), False)
    asked = draft.add_extension(x509.BasicConstraints(True, None), True).sign(
        new_key(), hashes.SHA256()
    )
    (tmp_path / "west.csr").write_bytes(asked.public_bytes(serialization.Encoding.PEM))

    in_process("certs", "--sign", "west.csr", "--peer", "north")
    in_process("certs", "--sign", "west.csr")

    for name in ("north", "west"):
        (certificate,) = pki.read_certificates(tmp_path / "pki" / name / "tls.crt")
        assert pki.alternative_names(certificate) == [x509.DNSName(name)]
        assert not certificate.extensions.get_extension_for_class(x509.BasicConstraints).value.ca
    assert "--renew" in in_process("certs", "--sign", "west.csr", expect=2)
    assert "request in PEM" in in_process("certs", "--sign", "pki/ca.crt", expect=2)


def test_a_revoked_key_is_shut_out_with_no_restart_and_no_new_authority(tmp_path):
    for name in ("site-0", "site-1"):
        enrol(name, "--peer", f"{name}=127.0.0.1")
    for name in ("analyst", "leaver"):
        enrol(name, "--operator", name)
    assert [path.name for path in (tmp_path / "pki").rglob("*.key")] == ["ca.key"]
    assert (tmp_path / "own/site-0/tls.key").stat().st_mode & 0o777 == 0o600

    def revoke(name, *holders):
        in_process("certs", "--revoke", name)
        for holder in holders:
            shutil.copy("pki/ca.crl", f"own/{holder}")

    with Peers(tmp_path, 2, lambda i: ("--tls-dir", tmp_path / f"own/site-{i}")) as peers:
        analyst, leaver = ([*peers.flags, "--tls-dir", f"own/{n}"] for n in ("analyst", "leaver"))
        in_process("status", *leaver)
        in_process("certs", "--sign", "own/leaver/leaver.csr", "--operator", "leaver", "--renew")
        revoke("leaver", "site-0", "site-1", "analyst")
        assert "revoked" in in_process("status", *leaver, expect=1)  # by its older certificate
        assert "is revoked" in in_process(
            "certs", "--sign", "own/leaver/leaver.csr", "--renew", expect=2
        )
        in_process("submit", *analyst)

        revoke("site-1", "site-0")
        assert "revoked" in in_process("submit", *analyst, "--patience", 1, expect=1)
        revoke("site-1", "analyst")
        assert "its certificate is revoked" in in_process("status", *analyst, expect=1)
        enrol("site-1", "--peer", "site-1=127.0.0.1", renew=["--renew"])
        in_process("submit", *analyst)

    verify = ["openssl", "verify", "-crl_check", "-CAfile", "pki/ca.crt", "-CRLfile", "pki/ca.crl"]
    assert [
        run(*verify, f"own/{n}/tls.crt", check=False).returncode for n in ("analyst", "leaver")
    ] == [0, 2]


def test_a_live_folder_keeps_its_key_and_reads_the_list_while_a_renewal_waits(tmp_path):
    for name in ("site-0", "site-1"):
        enrol(name, "--peer", f"{name}=127.0.0.1")
    for name in ("analyst", "leaver"):
        enrol(name, "--operator", name)
    folder = tmp_path / "own/site-0"
    old_key = (folder / "tls.key").read_bytes()

    with Peers(tmp_path, 2, lambda i: ("--tls-dir", tmp_path / f"own/site-{i}")) as peers:
        analyst, leaver = ([*peers.flags, "--tls-dir", f"own/{n}"] for n in ("analyst", "leaver"))
        in_process("certs", "--request", "site-0", "--out", "own", "--renew")
        next_key = (folder / "tls.key.next").read_bytes()
        in_process("certs", "--request", "site-0", "--out", "own")  # the same request again
        peers[0].stop()
        peers[0].start()

        certificate = (folder / "tls.crt").read_bytes()
        (folder / "tls.crt").write_text("half copied")
        in_process("certs", "--revoke", "LEAVER")
        shutil.copy("pki/ca.crl", folder)
        assert "revoked" in in_process("submit", *leaver, expect=1)
        in_process("submit", *analyst, "--jumps")  # in which site-0 dials with its old key
        (folder / "tls.crt").write_bytes(certificate)
        assert (folder / "tls.key").read_bytes() == old_key

        in_process("certs", "--revoke", "site-0")
        in_process("certs", "--sign", folder / "site-0.csr", "--peer=Site-0=127.0.0.1", "--renew")
        shutil.copy("pki/site-0/tls.crt", folder)
        for holder in ("site-1", "analyst"):
            shutil.copy("pki/ca.crl", f"own/{holder}")
        in_process("submit", *analyst, "--jumps")
    assert (folder / "tls.key").read_bytes() == next_key and not (folder / "tls.key.next").exists()


def test_a_renewal_that_comes_early_is_used_once_it_is_valid(tmp_path, monkeypatch):
    enrol("site-0", "--peer", "site-0=127.0.0.1")
    with Peers(tmp_path, 1, lambda _: ("--tls-dir", "own/site-0")) as (peer,):
        expiry = "dsadmm_certificate_expiry_timestamp_seconds"
        before = peer.metrics()[expiry]
        in_process("certs", "--request", "site-0", "--out", "own", "--renew")
        monkeypatch.setattr(certificates, "_CLOCK_SKEW", timedelta(seconds=-5))
        in_process("certs", "--sign", "own/site-0/site-0.csr", "--renew", "--days", 400)
        shutil.copy("pki/site-0/tls.crt", "own/site-0")

        assert peer.metrics()[expiry] == before and "is not valid until" in peer.log()
        wait_until(lambda: peer.metrics()[expiry] > before, "the renewal is in use")


def test_a_lost_list_is_restored_and_another_authoritys_is_refused(tmp_path):
    in_process("certs", "--peer", "a", "--peer", "b")
    in_process("certs", "--revoke", "a")
    (tmp_path / "pki/ca.crl").unlink()
    in_process("certs", "--peer", "c")
    assert credentials(tmp_path / "pki/c").is_revoked([(tmp_path / "pki/a/tls.crt").read_bytes()])

    in_process("certs", "--peer", "b", "--out", "other")
    shutil.copy("other/ca.crl", "pki/b")
    with pytest.raises(InputError, match="not signed by the CA"):
        credentials(tmp_path / "pki/b")


def test_a_policy_knows_names_without_case(tmp_path):
    in_process("certs", "--peer=Site-0=127.0.0.1", "--peer=SITE-1=127.0.0.1", "--operator=Ann")
    (tmp_path / "policy").write_text("format_version: 1\noperators: [aNN]\npeers: [sIte-1, sIte-0]")

    def arguments(i):
        np.savetxt(f"{i}.csv", np.column_stack(problem(i)), delimiter=",")
        folder = ["pki/Site-0", "pki/SITE-1"][i]
        return "--tls-dir", folder, "--data", f"{i}.csv", "--policy", "policy"

    with Peers(tmp_path, 2, arguments) as peers:
        in_process("submit", *peers.flags, "--tls-dir", "pki/Ann")


def test_a_key_is_on_disk_before_it_has_its_name(tmp_path, monkeypatch):
    synced, fsync = [], os.fsync

    def noting(descriptor):
        synced.append((os.fstat(descriptor).st_ino, (tmp_path / "own/a/tls.key").exists()))
        fsync(descriptor)

    monkeypatch.setattr(os, "fsync", noting)
    in_process("certs", "--request", "a", "--out", "own")

    key = tmp_path / "own/a/tls.key"
    assert (key.stat().st_ino, False) in synced
    assert {(folder.stat().st_ino, True) for folder in key.parents[:3]} <= set(synced)
