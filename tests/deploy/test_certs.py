import pytest
from click.testing import CliRunner

from dsadmm_orchestrator.cli import dsadmm
from tests.deploy.intruders import credentials
from tests.deploy.pages import run


@pytest.fixture
def certs(tmp_path):
    def certs(*arguments, expect=0):
        result = CliRunner().invoke(dsadmm, ["certs", "--out", str(tmp_path / "pki"), *arguments])
        assert result.exit_code == expect, result.output
        return result.output

    return certs


def contents(folder):
    return {
        str(p.relative_to(folder)): p.read_bytes()
        for p in folder.rglob("*")
        if p.is_file() and p.parent.name != "_issued"
    }


def test_openssl_accepts_them_and_keys_are_private(certs, tmp_path):
    certs("--peer", "a=127.0.0.1,a.example.org")
    pki = tmp_path / "pki"
    files = ("ca.crt", "ca.crl", "tls.crt", "tls.key")
    own = {f"{name}/{file}" for name in ("a", "operator") for file in files}
    assert set(contents(pki)) == {"ca.crt", "ca.crl", "ca.key"} | own
    assert {key.stat().st_mode & 0o777 for key in pki.rglob("*.key")} == {0o600}
    assert credentials(pki / "a").name == "a"

    def verifies(name, *options):
        command = ["openssl", "verify", "-x509_strict", "-CAfile", pki / "ca.crt", *options]
        return run(*command, pki / name / "tls.crt", check=False).returncode == 0

    assert verifies("a", "-purpose", "sslserver", "-verify_ip", "127.0.0.1")
    assert verifies("a", "-purpose", "sslclient", "-verify_hostname", "a.example.org")
    assert verifies("operator", "-purpose", "sslclient")
    assert not verifies("operator", "-purpose", "sslserver")


def test_a_second_run_adds_and_replaces_only_when_told(certs, tmp_path):
    certs("--peer", "a")
    first = contents(tmp_path)
    certs("--peer", "a", "--peer", "b")
    assert "--renew" in certs("--peer", "a=elsewhere", expect=2)
    assert "--renew" in certs("--peer", "operator", expect=2)
    assert first.items() < contents(tmp_path).items()
    certs("--peer", "a=elsewhere", "--renew")
    changed = {name for name, _ in first.items() - contents(tmp_path).items()}
    assert changed == {"pki/a/tls.crt", "pki/a/tls.key"}


def test_a_ca_without_its_key_is_not_replaced(certs, tmp_path):
    certs("--peer", "a")
    (tmp_path / "pki/ca.key").unlink()
    before = contents(tmp_path)
    assert "ca.key" in certs("--peer", "b", expect=2)
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("", "whom to certify"),
        ("--peer ../a", "can't be a name"),
        ("--peer ca.key", "can't be a name"),
        ("--peer 127.0.0.1", "NAME=HOST"),
        ("--peer a=*.example.org", "can't be a name"),
        ("--peer a --operator A", "given twice"),
        ("--peer a=b --peer b", "could pose as"),
    ],
)
def test_bad_names_write_nothing(certs, tmp_path, arguments, cause):
    assert cause in certs(*arguments.split(), expect=2)
    assert not contents(tmp_path)
