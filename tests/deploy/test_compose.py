"""The real compose.yaml, in a fresh clone."""

import os
import shutil
from datetime import datetime
from urllib.parse import parse_qsl, urlsplit

import numpy as np
import pytest
from sklearn.linear_model import Lasso

from dsadmm_orchestrator.jobs.example import example
from tests.deploy.engine import docker, inspect, metrics_reader
from tests.deploy.optimum import DEFAULT_TOLERANCE, check_a9a_lasso, lasso_objective
from tests.deploy.pages import blocks, run
from tests.processes import results, wait_until

pytestmark = [pytest.mark.docker, pytest.mark.timeout(1800)]

SLOW = pytest.mark.slow


def check_totals(project, record):
    peers = len(record["peers"])
    for expression, expected in {
        'count(up{job="dsadmm"} == 1)': [peers],
        "dsadmm_rounds_total": [record["rounds"]] * peers,
        "dsadmm_iterations_total": [record["iterations"]] * peers,
        "sum(dsadmm_sent_bytes_total)": [record["bytes"]],
        "sum(dsadmm_received_bytes_total)": [record["bytes"]],
        "sum(dsadmm_sent_messages_total)": [record["messages"]],
        'sum(dsadmm_job_state{state="converged"})': [peers],
    }.items():
        wait_until(
            lambda e=expression, v=expected: project.query(e) == v, f"{expression} is {expected}"
        )


def check_prometheus_saw_it_run(project, record):
    peers, messages = len(record["peers"]), 2 * len(record["graph"]["edges"])
    rounds = project.series("dsadmm_rounds_total[15m]")
    sent = project.series('dsadmm_sent_bytes_total{kind="ua"}[15m]')
    gaps = project.series("dsadmm_suboptimality[15m]")
    assert len(rounds) == len(sent) == len(gaps) == peers
    for samples in rounds:
        assert len({count for count in samples if 0 < count < record["rounds"]}) >= 10
    for samples in rounds + sent:
        assert samples == sorted(samples) and len(set(samples)) >= 10
    for samples in gaps:
        assert samples == sorted(samples, reverse=True) and len(set(samples)) >= 3
        assert samples[-1] <= DEFAULT_TOLERANCE
    rates = project.query("rate(dsadmm_rounds_total[5m])")
    assert len(rates) == peers and min(rates) > 0
    for kind in ("ua", "vb"):
        counted = project.query(f'sum(dsadmm_sent_messages_total{{kind="{kind}"}})')
        assert counted == [messages * record["iterations"]]


def check_the_link(project, record):
    """The log's last line is a link, and each of its graphs holds the whole job."""
    (orchestrator,) = project.containers("orchestrator")
    link = urlsplit(docker("logs", orchestrator).splitlines()[-1])
    assert (link.netloc, link.path) == (f"127.0.0.1:{project.port}", "/graph")
    fields = dict(parse_qsl(link.query))

    def drawn(graph):
        end = datetime.fromisoformat(fields[f"{graph}.end_input"] + "Z").timestamp()
        start = end - int(fields[f"{graph}.range_input"].removesuffix("s"))
        return project.series(fields[f"{graph}.expr"], start=start, end=end, step=1)

    assert {(line[0], line[-1]) for line in drawn("g0")} == {(0, record["rounds"])}
    assert sum(line[-1] for line in drawn("g1")) == record["bytes"]
    (digits,) = drawn("g2")
    assert digits[0] > -3 and digits[-1] <= -6


@pytest.mark.parametrize("project", [1, pytest.param(2, marks=SLOW)], indirect=True)
def test_up_with_nothing_set(project):
    user = os.getuid() or 4321
    os.chown(project.checkout / "compose.yaml", user, -1)
    run("chmod", "-R", "o-rwx", project.checkout)  # as a clone made under umask 027 is
    volumes = set(docker("volume", "ls", "--quiet").split())
    project("up", "--detach")
    log = project.finish()

    record, model = results(project.out)
    assert record["certified"] and record["chosen"]["algorithm"] == "ds-admm"
    assert "is slowed" in log and f"{record['iterations']} (u,a)" in log
    X, y = example(classify=False)
    central = Lasso(1 / len(y), precompute=True, tol=1e-14, max_iter=100_000).fit(X, y)
    assert lasso_objective(X, y, np.array(model["coef"]), model["intercept"]) == pytest.approx(
        lasso_objective(X, y, central.coef_, central.intercept_), rel=DEFAULT_TOLERANCE
    )
    assert {path.stat().st_uid for path in (project.out, *project.out.iterdir())} == {user}
    check_totals(project, record)
    check_prometheus_saw_it_run(project, record)
    check_the_link(project, record)
    for query in blocks("guides/monitoring.md", "promql"):
        wait_until(lambda q=query: project.query(q), f"this has an answer: {query}")
    # One may be pending from before the peers listened.
    wait_until(lambda: project.query("absent(ALERTS)"), "no alert is raised")

    peers = project.containers("peer")
    assert len(peers) == 8
    assert [p["address"] for p in record["peers"]] == [f"{p}.{project.network}:7070" for p in peers]
    assert docker("exec", peers[0], "ls", "/state").split() == peers
    assert docker("exec", peers[0], "id", "-u") == "10001"
    assert inspect(project.network)["Internal"]
    everything = peers + project.containers("orchestrator") + project.containers("prometheus")
    published = [line for name in everything for line in docker("port", name).splitlines()]
    assert published == [f"9090/tcp -> 127.0.0.1:{project.port}"]
    wait_until(lambda: inspect(peers[0])["State"]["Health"]["Status"] == "healthy", "it is healthy")

    if not (project.down() and project.down("--volumes")):
        pytest.skip("all else holds, but the Docker engine won't remove the empty network")
    assert set(docker("volume", "ls", "--quiet").split()) <= volumes


@pytest.mark.parametrize("project", [1, 2], indirect=True)
def test_a_mistyped_file_is_named_and_leaves_nothing_of_roots(project):
    user = os.getuid() or 4321
    os.chown(project.checkout / "compose.yaml", user, -1)
    before = set(project.checkout.iterdir())

    done = project(
        "up",
        "--exit-code-from",
        "orchestrator",
        "orchestrator",
        PEERS="1",
        DATA="./typo.csv",
        check=False,
    )

    assert done.returncode and "typo.csv" in done.stdout + done.stderr
    assert {path.stat().st_uid for path in set(project.checkout.iterdir()) - before} <= {user}
    assert not (project.checkout / "typo.csv").exists()


@pytest.mark.parametrize("project", [2, pytest.param(1, marks=SLOW)], indirect=True)
def test_twenty_peers_on_the_users_own_file(project, shared_data, reference):
    shutil.copy(shared_data / "a9a", project.checkout / "my rows")
    project("up", "--detach", PEERS="20", DATA="./my rows", JOB_OPTIONS="--no-intercept --seed '3'")
    assert "slowed" not in project.finish()
    record = check_a9a_lasso(project.out, shared_data, reference)
    assert (len(record["peers"]), record["settings"]["seed"]) == (20, 3)
    assert record["data"]["name"].endswith("my rows")
    check_totals(project, record)


@pytest.mark.parametrize("project", [2, pytest.param(1, marks=SLOW)], indirect=True)
def test_up_again_with_a_job_unfinished(project):
    endless = {"PEERS": "3", "JOB_OPTIONS": "--tol 0 --max-rounds 1000000000"}

    def wait_for_rounds(epoch):
        read = metrics_reader(project.containers("peer")[0])
        wait_until(
            lambda: (m := read()) and m["dsadmm_epoch"] >= epoch and m["dsadmm_rounds_total"] > 50,
            f"rounds flow in epoch {epoch}",
        )

    project("up", "--detach", **endless)
    wait_for_rounds(epoch=1)
    project("stop")
    project("up", "--detach", **endless)
    (orchestrator,) = project.containers("orchestrator")
    wait_until(lambda: "goes on" in docker("logs", orchestrator), "the job is taken up again")
    wait_for_rounds(epoch=2)

    (project.checkout / "pair.edges").write_text("0 1\n")
    project("up", "--detach", PEERS="2", EDGES="./pair.edges", OUT="./other")
    assert "Cancelling the unfinished job" in project.finish()
    record, _ = results(project.checkout / "other")
    assert (record["status"], record["settings"]["topology"]) == ("converged", "pair.edges")

    project("up", "--detach", PEERS="2", JOB_OPTIONS="--loss nonsense")
    assert "nonsense" in project.finish(expect=2)
