"""Keys that stay where they are made, and one that is shut out."""

import shutil

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization

from dsadmm.wire import pki
from dsadmm_orchestrator.certificates import new_key, subject
from tests.deploy.pages import run
from tests.processes import Peers, in_process


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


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
