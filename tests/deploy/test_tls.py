"""Credentials, and real peers with TLS on loopback."""

import contextlib
import dataclasses
import json
import socket
import ssl
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import grpc
import numpy as np
import pytest

from dsadmm import fit
from dsadmm.errors import InputError
from dsadmm.wire.handshake import explain_handshake
from dsadmm.wire.tls import Credentials
from dsadmm_orchestrator.certificates import Authority, Holder, provide
from tests.deploy.intruders import check_refusals, credentials
from tests.deploy.optimum import check_a9a_lasso
from tests.deploy.pages import run
from tests.processes import BIN, Peers, dsadmm, results
from tests.protocol.problems import problem

NAMES = [f"site-{i}" for i in range(3)]


@pytest.fixture
def pki(tmp_path):
    """Good folders for NAMES and `operator`, and bad ones: `expired` and `foreign`."""
    folder = tmp_path / "pki"
    list(provide(folder, [*map(Holder, NAMES), Holder("operator", operator=True)], 1, False))
    Authority.read(folder).issue(Holder("site-0"), -1, folder / "expired")
    Authority.create().issue(Holder("site-0"), 1, folder / "foreign")
    return folder


def write_inventory(path, peers, shares=None, **graph):
    entries = [{"name": peer.name, "address": peer.address} for peer in peers]
    for entry, share in zip(entries, shares or (), strict=False):
        entry["share"] = share
    path.write_text(json.dumps({"peers": entries, **graph}))
    return path


def test_no_option_means_no_tls_but_half_of_them_do_not():
    assert Credentials.load(None, None, None, None) is None
    with pytest.raises(InputError, match="--tls-cert and --tls-key too"):
        Credentials.load(None, "ca.crt", None, None)
    with pytest.raises(InputError, match="--tls-dir is empty"):
        Credentials.load("", None, None, None)


@pytest.mark.parametrize(
    ("ca", "cert", "key", "cause"),
    [
        ("none", None, None, "No such file"),
        (None, "site-0", None, "Is a directory"),
        (None, "ca.key", None, "not hold a certificate"),
        (None, None, "ca.crt", "not hold a private key"),
        (None, None, "site-1/tls.key", "does not match"),
        ("foreign/ca.crt", None, None, "not signed by the CA"),
        (None, "expired/tls.crt", "expired/tls.key", "expired on"),
    ],
)
def test_unusable_files_are_named(pki, ca, cert, key, cause):
    with pytest.raises(InputError, match=cause):
        Credentials.load(str(pki / "site-0"), *(p and str(pki / p) for p in (ca, cert, key)))


@pytest.mark.parametrize(
    ("folder", "cause"), [("expired", "expired on"), ("none", "read"), ("operator", "serverAuth")]
)
def test_a_peer_never_falls_back_to_plaintext(pki, folder, cause):
    flags = ["--listen", "127.0.0.1:0", "--state-dir", pki / "state", "--insecure"]
    done = run(BIN / "dsadmm-peer", *flags, "--tls-dir", pki / folder, check=False, timeout=60)
    assert done.returncode == 2 and cause in done.stderr


@contextlib.contextmanager
def serving(own):
    server = grpc.server(ThreadPoolExecutor(1))
    address = "127.0.0.1:0"
    port = (
        server.add_secure_port(address, own.server()) if own else server.add_insecure_port(address)
    )
    server.start()
    try:
        yield f"127.0.0.1:{port}"
    finally:
        server.stop(0).wait()


def test_a_failed_handshake_is_explained(pki):
    good, operator, foreign = (credentials(pki / n) for n in ("site-0", "operator", "foreign"))
    chain, key = ((pki / "expired" / name).read_bytes() for name in ("tls.crt", "tls.key"))

    def tampered(**parts):
        own = credentials(pki / "site-0")
        own._files = dataclasses.replace(own._files, **parts)
        return own

    for server, client, name, cause in [
        (None, operator, "site-0", "does not use TLS"),
        (good, None, None, "requires TLS"),
        (good, operator, "site-1", "not for site-1"),
        (good, operator, None, "not for 127.0.0.1"),
        (foreign, operator, "site-0", "not from the CA"),
        (tampered(chain=chain, key=key), operator, "site-0", "has expired"),
        (tampered(ca=foreign.current().ca), operator, "site-0", "refused the certificate"),
    ]:
        with serving(server) as address:
            assert cause in explain_handshake(address, name, client)
    for server, client in ((good, operator), (None, None)):
        with serving(server) as address:
            assert explain_handshake(address, "site-0", client) is None
    assert explain_handshake(address, "site-0", operator) is None


def test_intruders_are_refused_and_the_job_goes_on(pki, shared_data, reference, tmp_path):
    with Peers(tmp_path, 3, lambda i: ("--tls-dir", pki / NAMES[i])) as peers:
        W = [["1/2", "1/2", 0], ["1/2", "1/4", "1/4"], [0, "1/4", "3/4"]]
        inventory = write_inventory(tmp_path / "inventory", peers, [0.5, 0.25, 0.25], W=W)
        flags = ["--inventory", inventory, "--tls-dir", pki / "operator"]
        options = ["--no-intercept", "--tol", 0, "--max-rounds", 3000, "--detach"]
        job = dsadmm("submit", shared_data / "a9a", *flags, *options).stdout.strip()
        check_refusals(
            pki, peers[1].address, job, target="site-1", neighbour="site-0", impostor="site-2"
        )
        assert peers[1].metrics()["dsadmm_job_state", "running"]
        dsadmm("result", *flags, "--wait", "--out", tmp_path / "out", expect=3)
        assert [peer.metrics()["dsadmm_reconnects_total"] for peer in peers] == [0] * 3

        peers[0].name, peers[1].name = "site-1", "site-0"
        write_inventory(inventory, peers)
        assert "its certificate is not for site-1" in dsadmm("submit", *flags, expect=1).stderr
    record = check_a9a_lasso(tmp_path / "out", shared_data, reference, "max-rounds")
    assert [peer["share"] for peer in record["peers"]] == [0.5, 0.25, 0.25]
    assert (record["graph"]["edges"], record["epochs"]) == ([[0, 1], [1, 2]], 1)


def test_a_host_is_sent_as_sni_and_the_name_is_checked_all_the_same(pki, tmp_path):
    context, names = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), []
    context.load_cert_chain(pki / "site-0/tls.crt", pki / "site-0/tls.key")
    context.sni_callback = lambda _, name, __: names.append(name)
    with socket.create_server(("127.0.0.1", 0)) as listener, ThreadPoolExecutor(1) as pool:
        listener.settimeout(30)
        pool.submit(lambda: context.wrap_socket(listener.accept()[0], server_side=True).close())
        entry = SimpleNamespace(name="site-1", address=f"localhost:{listener.getsockname()[1]}")
        flags = ["--inventory", write_inventory(tmp_path / "inventory", [entry])]
        refusal = dsadmm("status", *flags, "--tls-dir", pki / "operator", expect=1).stderr
    assert names == ["localhost"] and "its certificate is not for site-1" in refusal


def test_renewed_certificates_are_used_without_a_restart(pki, tmp_path):
    with Peers(tmp_path, 2, lambda i: ("--tls-dir", pki / NAMES[i])) as peers:
        entries = [
            SimpleNamespace(name=p.name, address=p.address.replace("127.0.0.1", "localhost"))
            for p in peers
        ]
        job = {
            "inventory": write_inventory(tmp_path / "inventory", entries),
            "tls_dir": pki / "operator",
        }
        assert fit(*problem(0), **job).status == "converged"
        expiry = peers[0].metrics()["dsadmm_certificate_expiry_timestamp_seconds"]

        (pki / "site-1/tls.key").write_text("half copied")
        assert peers[1].metrics()["dsadmm_certificate_expiry_timestamp_seconds"] > 0
        assert "keeping the old certificate" in peers[1].log()
        # Under another CA, so that no old certificate could pass.
        authority = Authority.create()
        for holder in [*map(Holder, NAMES), Holder("operator", operator=True)]:
            authority.issue(holder, 30, pki / holder.name)
        authority.publish({}, pki)

        assert fit(*problem(0), **job).status == "converged"
        assert peers[0].metrics()["dsadmm_certificate_expiry_timestamp_seconds"] > expiry + 86400


def openssl_issue(folder, name, issuer, key, *extensions):
    command = ["openssl", "req", "-x509", "-config", "/dev/null", "-nodes", "-subj", f"/CN={name}"]
    command += ["-newkey", *key.split(), "-keyout", f"{name}.key", "-out", f"{name}.crt"]
    command += ["-CA", f"{issuer}.crt", "-CAkey", f"{issuer}.key"] if issuer else []
    run(
        *command, *(word for extension in extensions for word in ("-addext", extension)), cwd=folder
    )
    if issuer == "middle":
        with (folder / f"{name}.crt").open("a") as chain:
            chain.write((folder / "middle.crt").read_text())
    return ["--tls-ca", folder / "root.crt"] + [
        word
        for flag, suffix in (("--tls-cert", "crt"), ("--tls-key", "key"))
        for word in (flag, folder / f"{name}.{suffix}")
    ]


@pytest.mark.parametrize("root_key", ["rsa:2048", "ed25519"])
def test_certificates_outside_the_webs_profile_still_load(tmp_path, root_key):
    openssl_issue(tmp_path, "root", None, root_key, "basicConstraints=CA:TRUE")
    with_extensions = openssl_issue(tmp_path, "new", "root", "rsa:2048", "subjectAltName=DNS:new")
    request = "req -new -config /dev/null -subj /CN=old -key new.key -out old.csr"
    run("openssl", *request.split(), cwd=tmp_path)
    signing = "x509 -req -in old.csr -CA root.crt -CAkey root.key -out old.crt"
    run("openssl", *signing.split(), cwd=tmp_path)
    ca, new, key = map(str, with_extensions[1::2])

    assert Credentials.load(None, ca, new, key).name == "new"
    assert Credentials.load(None, ca, str(tmp_path / "old.crt"), key).name == "old"


def test_a_certificate_signed_by_one_that_is_no_ca_is_refused(tmp_path):
    openssl_issue(tmp_path, "root", None, "rsa:2048", "basicConstraints=critical,CA:TRUE")
    openssl_issue(tmp_path, "middle", "root", "rsa:2048", "basicConstraints=critical,CA:FALSE")
    flags = openssl_issue(tmp_path, "site", "middle", "rsa:2048", "subjectAltName=DNS:site")

    with pytest.raises(InputError, match="not signed by the CA"):
        Credentials.load(None, *map(str, flags[1::2]))


@pytest.mark.slow
def test_a_pki_made_with_openssl_and_sites_that_differ(tmp_path):
    p384, authority = "ec -pkeyopt ec_paramgen_curve:P-384", "basicConstraints=critical,CA:TRUE"
    openssl_issue(tmp_path, "root", None, "rsa:2048", authority)
    openssl_issue(tmp_path, "middle", "root", p384, authority)
    sites = [
        openssl_issue(tmp_path, "site-0", "middle", "rsa:2048"),
        openssl_issue(tmp_path, "other", "root", p384, "subjectAltName=DNS:site-1"),
    ]
    alice, bob = (openssl_issue(tmp_path, name, "middle", p384) for name in ("alice", "bob"))
    edwards = openssl_issue(tmp_path, "edwards", "root", "ed25519")
    with pytest.raises(InputError, match="RSA, P-256 or P-384"):
        Credentials.load(None, *map(str, edwards[1::2]))

    # Each site holds one class, and only the second has a third feature.
    (tmp_path / "0").write_text("1 1:1 2:0.5\n1 1:2\n")
    (tmp_path / "1").write_text("-1 1:-1 3:1\n-1 2:1 3:2\n")

    def arguments(i):
        return [*sites[i], "--operator", "alice", "--data", tmp_path / str(i)]

    with Peers(tmp_path, 2, arguments) as peers:
        inventory = write_inventory(tmp_path / "inventory", peers, edges=[NAMES[:2]])
        flags = ["--inventory", inventory, "--loss", "logistic", "--out", tmp_path / "out"]
        assert "only an operator" in dsadmm("submit", *flags, *bob, expect=1).stderr
        dsadmm("submit", *flags, *alice)
    record, model = results(tmp_path / "out")
    assert record["data"]["rows"] == 4
    assert np.sign(model["coef"])[[0, 2]].tolist() == [1, -1]
