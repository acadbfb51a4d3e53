"""A job outlives what only a real network does to a peer."""

import shutil
import subprocess
import time
from pathlib import Path

import pytest

from tests.deploy.engine import docker, ip_address, metrics_reader, unique_name
from tests.deploy.optimum import check_a9a_lasso
from tests.processes import wait_until

pytestmark = [pytest.mark.docker, pytest.mark.timeout(1800)]


def start_job_and_hold_it(project, brake, witness):
    script = Path(__file__).with_name("brake.py").read_text()
    command = ["docker", "exec", brake, "python", "-c", script, f"{ip_address(witness)}:9470"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as braking:
        assert braking.stdout.readline() == b"ready\n"
        docker("start", *project.containers("orchestrator"))
    assert braking.returncode == 0


def restart_at_a_new_address(project, image, victim, missed):
    before, squatter = ip_address(victim), unique_name()
    docker("kill", victim)
    missed()
    try:
        # Docker hands out the lowest free address, which is the one just given up.
        docker("run", "-d", "--name", squatter, "--network", project.network, image, "sleep", "300")
        docker("start", victim)
        assert ip_address(victim) != before
    finally:
        docker("rm", "--force", squatter)


def disconnect_and_reconnect(project, image, victim, missed):
    docker("network", "disconnect", project.network, victim)
    missed()
    docker("network", "connect", "--alias", "peer", project.network, victim)


def test_a_new_address_and_a_cut_network(project, image, shared_data, reference):
    shutil.copy(shared_data / "a9a", project.checkout)
    options = "--no-intercept --topology ring --no-jumps"
    project("up", "--detach", "orchestrator", PEERS="4", DATA="./a9a", JOB_OPTIONS=options)
    project.finish()
    calm = check_a9a_lasso(project.out, shared_data, reference)
    witness, victim, brake, _ = project.containers("peer")
    read = metrics_reader(witness)

    def missed():
        docker("kill", "--signal", "CONT", brake)
        name = f"{victim}.{project.network}:7070"
        wait_until(lambda: read()["dsadmm_neighbour_missing", name], "the peer is missed")

    for fault, epochs in ((restart_at_a_new_address, 2), (disconnect_and_reconnect, 1)):
        start_job_and_hold_it(project, brake, witness)
        fault(project, image, victim, missed)

        wait_until(metrics_reader(victim), "the peer listens")
        listening, stalled_at = time.monotonic(), read()["dsadmm_rounds_total"]
        wait_until(
            lambda s=stalled_at: (
                (m := read())["dsadmm_rounds_total"] > s + 2 or m["dsadmm_job_state", "converged"]
            ),
            "rounds flow again",
        )
        seconds = time.monotonic() - listening
        project.finish()
        record = check_a9a_lasso(project.out, shared_data, reference)
        print(f"{fault.__name__}: {seconds:.1f} s, {record['rounds']} rounds for {calm['rounds']}")
        assert record["job"] != calm["job"] and record["epochs"] == epochs
