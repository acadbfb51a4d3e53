"""docs/guides/own-client.md as it is printed, with a Python that has gRPC and no dsadmm."""

import json
import os
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

from dsadmm.limits import CHUNK_BYTES
from tests.conftest import ROOT
from tests.deploy.pages import blocks, run, steps
from tests.processes import BIN, Peers, in_process, results

PAGE = "guides/own-client.md"
SUBMIT, GENERATE, FOLLOW = (script for _, script in steps(PAGE))


@pytest.fixture(scope="module")
def checkout(tmp_path_factory):
    """A folder with proto/, the client's environment, its stubs and the page's program."""
    folder = tmp_path_factory.mktemp("checkout")
    shutil.copytree(ROOT / "proto", folder / "proto")
    # Linking the libraries stands for the page's `pip install`, which needs a registry.
    run(sys.executable, "-m", "venv", "--without-pip", folder / "client/venv")
    (libraries,) = folder.glob("client/venv/lib/*/site-packages")
    for name in ("grpc", "grpc_tools", "google.protobuf", "typing_extensions"):
        source = Path(find_spec(name).origin)
        for _ in name.split(".") if source.name == "__init__.py" else ():
            source = source.parent
        (libraries / source.name).symlink_to(source)
    run("bash", "-ec", GENERATE, **inside(folder))
    (program,) = blocks(PAGE, "python")
    (folder / "client/follow.py").write_text(program)
    return folder


def inside(checkout):
    """The options with which a process runs in the client's environment."""
    return {"cwd": checkout, "env": {"PATH": f"{checkout}/client/venv/bin:/usr/bin:/bin"}}


def addressed(script, peers):
    """The script, with the peers' real addresses in place of the page's."""
    for port, peer in enumerate(peers, 7071):
        script = script.replace(f"127.0.0.1:{port}", peer.address)
    return script


def follow(checkout, peers, options="", check=True):
    script = f"{addressed(FOLLOW, peers).rstrip()} {options}"
    return run("bash", "-ec", script, check=check, timeout=120, **inside(checkout))


def printed_model(output):
    return json.loads(output.partition("model:")[2])


def test_the_client_prints_the_model_and_cancels_a_job(checkout, tmp_path):
    with Peers(tmp_path, 2) as peers:
        assert "has had no job" in follow(checkout, peers, check=False).stderr

        env = os.environ | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}
        run("bash", "-ec", addressed(SUBMIT, peers), cwd=tmp_path, env=env)
        output = follow(checkout, peers).stdout
        in_process("result", *peers.flags, "--out", tmp_path / "out")
        record, model = results(tmp_path / "out")
        assert f"converged after {record['rounds']} rounds\n" in output
        assert f"objective: {record['objective']}\n" in output
        assert printed_model(output) == [*model["coef"], model["intercept"]]

        endless = ["--tol", "0", "--max-rounds", "100000000"]
        in_process("submit", "--example", *peers.flags, *endless, "--detach")
        command = ["python", "client/follow.py", peers[1].address]
        with subprocess.Popen(command, stdout=subprocess.PIPE, **inside(checkout)) as watcher:
            try:
                assert b": round " in watcher.stdout.readline()
                assert "cancelled after" in follow(checkout, peers, "--cancel").stdout
                assert b"cancelled after" in watcher.communicate(timeout=60)[0]
            finally:
                watcher.kill()


def test_the_client_joins_a_result_of_several_chunks_over_tls(checkout, tmp_path):
    pki, features = tmp_path / "pki", CHUNK_BYTES // 8 + 1000
    in_process("certs", "--peer", "site-0=127.0.0.1", "--out", pki)
    rows = (f"{i % 5 + 3 * i} {i + 1}:1 {features}:{i}\n" for i in range(20))
    (tmp_path / "wide").write_text("".join(rows))
    with Peers(tmp_path, 1, lambda _: ("--tls-dir", pki / "site-0")) as peers:
        job = [tmp_path / "wide", "--l2", "0.1", "--out", tmp_path / "out"]
        in_process("submit", *job, *peers.flags, "--tls-dir", pki / "operator")
        output = follow(checkout, peers, f"--tls-dir {pki / 'operator'}").stdout
        assert "UNAVAILABLE" in follow(checkout, peers, check=False).stderr
    _, model = results(tmp_path / "out")
    assert len(model["coef"]) == features and model["coef"][-1] != 0
    assert printed_model(output) == [*model["coef"], model["intercept"]]
