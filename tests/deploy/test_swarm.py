"""docs/guides/swarm.md on a swarm of three nodes: Docker daemons in namespaces of their own."""

import contextlib
import os
import re
import shutil
import subprocess

import pytest

from tests.conftest import skip_outside_ci
from tests.deploy.engine import docker, unique_name
from tests.deploy.namespaces import Hosts
from tests.deploy.optimum import check_a9a_lasso
from tests.deploy.pages import run, steps
from tests.processes import BIN, wait_until

pytestmark = [pytest.mark.docker, pytest.mark.slow]

NODES = ["one", "two", "three"]
DAEMON = """
hostname $0
mount -t tmpfs tmpfs /run
exec dockerd --host unix://$1/socket --data-root $1/data --cgroup-parent /$2 --config-file $1/none
"""


@contextlib.contextmanager
def daemon(hosts, name, folder):
    """Yields the options with which `docker` talks to it."""
    folder.mkdir()
    (folder / "none").write_text("{}")
    command = [*hosts.on(name), "unshare", "--mount", "--uts", "sh", "-ec", DAEMON]
    client = [f"--host=unix://{folder}/socket"]
    with (
        (folder / "log").open("w") as log,
        subprocess.Popen(
            [*command, name, folder, unique_name()], stdout=log, stderr=log
        ) as process,
    ):
        try:
            wait_until(
                lambda: not run("docker", *client, "info", check=False).returncode, "it is up"
            )
            yield client
        finally:
            run("docker", *client, "swarm", "leave", "--force", check=False)
            process.terminate()
            process.wait(60)
    shutil.rmtree(folder / "data")


@pytest.fixture
def swarm(image, tmp_path):
    if os.getuid() or not shutil.which("dockerd"):
        skip_outside_ci("this needs root and dockerd")
    docker("save", "--output", tmp_path / "image", image)
    with Hosts(*NODES) as hosts, contextlib.ExitStack() as stack:
        nodes = {name: stack.enter_context(daemon(hosts, name, tmp_path / name)) for name in NODES}
        manager = hosts.addresses["one"]
        docker(*nodes["one"], "swarm", "init", "--advertise-addr", manager)
        token = docker(*nodes["one"], "swarm", "join-token", "--quiet", "worker")
        for name, client in nodes.items():
            docker(*client, "load", "--input", tmp_path / "image")
            if name != "one":
                docker(*client, "swarm", "join", "--token", token, manager)
        yield nodes


def test_the_stack_fits_outlives_a_drained_node_and_a_killed_task_and_revokes_a_key(
    swarm, image, snapshot, shared_data, reference, tmp_path
):
    checkout = shutil.copytree(snapshot, tmp_path / "clone")
    run("split", "--number=l/4", "--suffix-length=1", shared_data / "a9a", tmp_path / "site-")
    env = os.environ | {"DSADMM_IMAGE": image, "DATA_DIR": str(tmp_path)}
    env["PATH"] = f"{BIN}{os.pathsep}{env['PATH']}"
    env["DOCKER_HOST"] = swarm["one"][0].removeprefix("--host=")

    def shell(script, check=True):
        return run("bash", "-ec", script, cwd=checkout, env=env, check=check)

    def task(node, site):
        return docker(*swarm[node], "ps", "--quiet", f"--filter=name=dsadmm_site-{site}")

    def make(node, availability):
        """Swarm refuses an update that crosses one of its own, as "out of sequence"."""
        update = f"docker node update --availability {availability} {node}"
        shell(f"for _ in 1 2 3 4 5; do {update} && exit; sleep 1; done; exit 1")

    (_, deploy), (_, submit), (_, revoke) = steps("guides/swarm.md")
    shell(deploy)
    shell(submit)
    check_a9a_lasso(checkout / "out", shared_data, reference)
    names = docker(*swarm["one"], "exec", task("one", "a"), "getent", "hosts", "peer")
    assert len(names.splitlines()) == 4

    shell(f"{submit.rstrip()} --tol 0 --max-rounds 4000 --detach")
    docker(*swarm["two"], "kill", task("two", "b"))
    make("three", "drain")
    wait_until(lambda: not task("three", "c"), "the node is drained")
    make("three", "active")
    result = submit.replace("dsadmm submit", "dsadmm result").replace("--no-intercept", "--wait")
    shell(f"{result.rstrip()} --out again || test $? = 3")
    assert check_a9a_lasso(checkout / "again", shared_data, reference, "max-rounds")["epochs"] >= 2

    # The holder of a revoked key need not have the list, so that only the sites can refuse it.
    shutil.copytree(checkout / "pki/operator", checkout / "stolen")
    shell(revoke)
    refused = shell(submit.replace("pki/operator", "stolen"), check=False)
    assert refused.returncode
    for site in "abcd":
        assert re.search(f"peer site-{site} .*revoked", refused.stderr), refused.stderr
    shell(f"{submit.replace('pki/operator', 'pki/second').rstrip()} --out second")
    check_a9a_lasso(checkout / "second", shared_data, reference)
    assert shell(deploy.splitlines()[-1], check=False).returncode, "the old list must not return"
