"""A folder of problem files under the real compose.yaml."""

import json
import runpy

import pytest

from tests.conftest import ROOT
from tests.deploy.engine import docker, inspect, metrics_reader
from tests.deploy.pages import blocks, run
from tests.processes import wait_until

deal = runpy.run_path(ROOT / "docker/compose_problems.py")["deal"]

COMMON = """
import json
import cvxpy as cp

def site(name):
    wish = json.load(open("wishes.json"))[name]
    level, slack = cp.Variable(name="level"), cp.Variable(name="slack")
    return cp.Problem(cp.Minimize(cp.square(slack)), [slack == level - wish]), [level]
"""


def write_sites(project, **wishes):
    """Each site would have `level` at its wish, so the optimum is the wishes' mean."""
    folder = project.checkout / "my sites"
    folder.mkdir(exist_ok=True)
    (folder / "_common.py").write_text(COMMON)
    (folder / "wishes.json").write_text(json.dumps(wishes))
    for name in wishes:
        text = f"from _common import site\nproblem, shared = site({name!r})\n"
        (folder / f"{name}.py").write_text(text)
    run("chmod", "-R", "a+rX", folder)
    return folder


def read(project, name):
    return json.loads((project.out / name).read_text())


def test_a_site_keeps_its_replica_for_as_long_as_both_exist():
    first = deal({}, ["b", "c", "d"], 4)
    assert first == {"b": 1, "c": 2, "d": 3}
    assert deal(first, ["a", "b", "c", "d"], 4) == first | {"a": 4}
    assert deal(first, ["c", "d"], 4) == {"c": 2, "d": 3}
    assert deal(first, ["c", "d"], 2) == {"c": 2, "d": 1}


@pytest.mark.docker
@pytest.mark.timeout(1800)
@pytest.mark.parametrize("project", [2, pytest.param(1, marks=pytest.mark.slow)], indirect=True)
def test_a_folder_is_solved_and_each_site_keeps_its_file(project):
    variables = {"PEERS": "3", "PROBLEMS": "./my sites"}
    write_sites(project, north=1, south=5)
    project("up", "--detach", JOB_OPTIONS="--tol 1e-6", **variables)
    log = project.finish()

    record, peers = read(project, "run.json"), project.containers("peer")
    assert [peer["name"] for peer in record["peers"]] == ["north", "south"]
    assert record["settings"]["tol"] == 1e-6
    assert read(project, "solution.json")["variables"] == {"level": pytest.approx(3, rel=1e-4)}
    assert f"Site south is in the container {peers[1]}." in log
    assert "dsadmm_primal_residual" in log
    (command,) = [line for line in blocks("guides/compose.md", "sh") if "/state/sites" in line]
    own = json.loads(project("exec", "-T", *command.split()[3:], **variables).stdout)
    assert own["variables"]["slack"] == pytest.approx(2, rel=1e-3)
    for expression, expected in {
        'sum(dsadmm_job_state{state="converged"})': [2],
        'sum(dsadmm_job_state{state="idle"})': [1],
        "sum(dsadmm_sent_bytes_total)": [record["bytes"]],
        "count(dsadmm_primal_residual)": [2],
    }.items():
        wait_until(lambda e=expression, v=expected: project.query(e) == v, expression)

    # The new file sorts first, and yet the peers that restart come back with their own.
    write_sites(project, east=9, north=1, south=5)
    project("up", "--detach", **variables)
    assert "no peer holds east.py" in project.finish(expect=2)
    project("restart", "peer", **variables)
    project("up", "--detach", **variables)
    log = project.finish()
    for site, container in zip(["north", "south", "east"], peers, strict=True):
        assert f"Site {site} is in the container {container}." in log
    assert read(project, "solution.json")["variables"] == {"level": pytest.approx(5, rel=1e-3)}

    write_sites(project, east=9, north=1, south=5, west=0)
    project("up", "--detach", **variables)
    assert "Set PEERS=4" in project.finish(expect=2)


@pytest.mark.docker
@pytest.mark.slow
@pytest.mark.timeout(1800)
def test_a_solve_goes_on_after_a_crash(project):
    write_sites(project, north=1, south=5)
    endless = "--tol 0 --max-rounds 1000000000"
    project("up", "--detach", PEERS="2", PROBLEMS="./my sites", JOB_OPTIONS=endless)
    north, south = project.containers("peer")
    scrape = metrics_reader(north)
    wait_until(lambda: (m := scrape()) and m["dsadmm_rounds_total"] > 50, "rounds flow")

    # The container's first process is its init, whose only child is the peer.
    docker("exec", south, "sh", "-c", "kill -9 $(cat /proc/1/task/1/children)", check=False)
    wait_until(lambda: scrape()["dsadmm_epoch"] > 1, "the job is taken up again")
    rounds = scrape()["dsadmm_rounds_total"]
    wait_until(lambda: scrape()["dsadmm_rounds_total"] > rounds + 50, "rounds flow again")
    assert inspect(south)["RestartCount"] == 1


@pytest.mark.docker
@pytest.mark.slow
@pytest.mark.timeout(1800)
def test_a_folder_that_cannot_be_used_is_named(project):
    folder = write_sites(project, north=1, south=5)
    (folder / "empty").mkdir()
    (folder / "south.py").chmod(0o600)
    for variables, message in [
        ({"PROBLEMS": "./my sites"}, "no peer holds south.py: the containers' users can't read"),
        ({"PROBLEMS": "./my sites/empty"}, "PROBLEMS=./my sites/empty holds no problem file"),
        ({"PROBLEMS": "./my sites/north.py"}, "PROBLEMS=./my sites/north.py is not a folder"),
        ({"PROBLEMS": "./my sites", "DATA": "./README.md"}, "DATA or PROBLEMS, not both"),
    ]:
        project("up", "--detach", PEERS="2", **variables)
        assert message in project.finish(expect=2)
