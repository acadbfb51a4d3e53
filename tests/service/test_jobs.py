"""Standalone peers, one job after another."""

import json
import signal
import socket
import subprocess
import sys

import grpc
import numpy as np
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)
from scipy import sparse

from dsadmm import fit
from dsadmm.settings import Settings
from dsadmm.wire.channels import dial
from dsadmm.wire.documents import encode_plan, job_to_wire
from dsadmm_orchestrator.jobs.fleet import Fleet
from dsadmm_orchestrator.jobs.planning import JobOptions
from dsadmm_orchestrator.jobs.routing import Endpoint
from tests.delay_line import DelayLines
from tests.processes import BIN, Peer, Peers, dsadmm, results, wait_until

ENDLESS = ("--tol", 0, "--max-rounds", 500_000, "--detach")


@pytest.mark.slow
def test_with_the_orchestrator_killed_any_peer_has_the_result(peers, table, tmp_path):
    job = [table[0], "--topology", "ring"]
    with DelayLines([peer.address for peer in peers], 0.02) as lines:
        command = [BIN / "dsadmm", "submit", *job, *lines.flags]
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, cwd=tmp_path) as submit:
            assert "started" in submit.stderr.readline()
            submit.kill()
        for peer in peers:
            dsadmm("result", "--peer", peer.address, "--wait", "--out", tmp_path / peer.name)
    dsadmm("run", *job, "--peers", 4, "--backend", "simulated", "--out", tmp_path / "twin")

    run, model = results(tmp_path / "site-0")
    assert all(results(tmp_path / peer.name) == (run, model) for peer in peers)
    assert results(tmp_path / "twin")[1] == model
    counters = [peer.metrics() for peer in peers]
    assert {c["dsadmm_rounds_total"] for c in counters} == {run["rounds"]}
    assert sum(c["dsadmm_sent_bytes_total"] for c in counters) == run["bytes"]
    assert sum(c["dsadmm_received_bytes_total"] for c in counters) == run["bytes"]
    assert sum(c["dsadmm_sent_messages_total"] for c in counters) == run["messages"]
    assert all(c["dsadmm_job_state", "converged"] == 1 for c in counters)


@pytest.mark.slow
def test_a_busy_peer_is_named_and_cancelling_at_one_frees_all(peers, table, tmp_path):
    job = dsadmm("submit", *ENDLESS, "--topology", "ring", *peers.flags[:6]).stdout.strip()

    refusal = dsadmm("submit", *peers.flags[4:], cwd=tmp_path, expect=1).stderr
    assert "site-2" in refusal and f"busy with job {job}" in refusal
    assert peers[3].status().state == "idle"
    assert "has not ended" in dsadmm("result", *peers.flags[:2], expect=1).stderr
    shown = json.loads(dsadmm("status", "--json", *peers.flags[:2]).stdout)
    assert [(entry["name"], entry["job"]) for entry in shown] == [(p.name, job) for p in peers[:3]]

    dsadmm("cancel", "--peer", peers[1].address)
    peers.wait_for_state("cancelled", "idle")
    dsadmm("result", *peers.flags[:2], "--out", tmp_path, expect=1)
    assert json.loads((tmp_path / "run.json").read_text())["status"] == "cancelled"
    dsadmm("submit", table[0], *peers.flags, "--out", tmp_path)
    assert "cancelled" in dsadmm("result", *peers.flags[:2], "--job", job, expect=1).stdout


def hand_out(fleet, count):
    """Assign a job to the first `count` peers, as an orchestrator that then dies would."""
    fleet.roll_call()
    options = JobOptions(Settings(), topology="ring")
    peers = [Endpoint(client.address, client.name) for client in fleet.named]
    planned = options.plan(options.load(None), options.graph(len(peers)), peers)
    for i in range(count):
        plan = encode_plan(job_to_wire(planned.job), planned.placements[i])
        fleet.named[i].assign(plan, planned.shards[i])
    return planned.job


@pytest.mark.slow
def test_a_distribution_that_stops_half_way_binds_no_peer(peers, tmp_path):
    with Fleet([peer.address for peer in peers]) as fleet:
        hand_out(fleet, 2)
        assert [peer.status().state for peer in peers] == ["assigned"] * 2 + ["idle"] * 2
        dsadmm("submit", *peers.flags, "--out", tmp_path)

        # Once one peer has been started, the job needs no more of the orchestrator.
        job = hand_out(fleet, 4)
        peers[0].stop()
        peers[0].start()
        fleet.named[3].start(job)
    dsadmm("result", *peers.flags[:2], "--wait", "--out", tmp_path)
    assert results(tmp_path)[0]["job"] == job.id


@pytest.mark.slow
def test_messages_and_shards_over_grpcs_frame_limit(peers):
    rng = np.random.default_rng(0)
    X = sparse.random_array((60, 300_000), density=0.05, rng=rng, format="csr")
    y = rng.standard_normal(60)
    job = {"l2": 1.0, "beta": 1.0, "tol": 0, "max_rounds": 10}

    real = fit(X, y, peers=[peer.address for peer in peers[:2]], **job)

    assert real.record["bytes"] > real.record["messages"] * 4 * 2**20
    assert np.array_equal(real.model.coef, fit(X, y, peers=2, **job).model.coef)


SLOW_PEER = """
import sys, time
from pathlib import Path
from dsadmm.algorithms.ds_admm import DSADMM
from dsadmm_peer.main import main

emit, calls = DSADMM.emit, []
def slow(self):
    calls.append(1)
    if len(calls) == 2:
        print("the prox is slow", file=sys.stderr, flush=True)
        while not Path({release!r}).exists():
            sum(range(10000))
    return emit(self)
DSADMM.emit = slow
main()
"""


@pytest.mark.slow
def test_a_slow_prox_is_waited_for_and_starves_nothing(tmp_path):
    peers = Peers(tmp_path, 3)  # the middle one dials one stream and accepts another
    peers[1].command = [sys.executable, "-c", SLOW_PEER.format(release=str(tmp_path / "go"))]
    with peers, dial(peers[1].address, None, None) as channel:
        dsadmm("submit", *peers.flags, "--topology", "ring", "--patience", 5, "--detach")
        wait_until(lambda: "the prox is slow" in peers[1].log(), "the prox is slow")
        spent = peers[1].metrics()["process_cpu_seconds_total"]

        def outlasted_patience_and_keepalives():
            answer = health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest(), 30)
            assert answer.status == answer.SERVING
            assert [peer.status().state for peer in peers] == ["running"] * 3
            return peers[1].metrics()["process_cpu_seconds_total"] > spent + 8

        wait_until(outlasted_patience_and_keepalives, "the prox has run for long")
        (tmp_path / "go").touch()
        dsadmm("result", *peers.flags, "--wait")
        assert [peer.metrics()["dsadmm_reconnects_total"] for peer in peers] == [0, 0, 0]


def test_reflection_light_imports_and_a_clean_stop(tmp_path):
    peer = Peer(tmp_path, "alone")
    peer.command = [sys.executable, "-X", "importtime", "-m", "dsadmm_peer"]
    try:
        with dial(peer.start().address, None, None) as channel:
            reflection = ProtoReflectionDescriptorDatabase(channel)
            assert {"dsadmm.v1.Control", "dsadmm.v1.Neighbour"} <= set(reflection.get_services())
            (service,) = reflection.FindFileContainingSymbol("dsadmm.v1.Neighbour").service
            assert service.method[0].name == "Exchange" and service.method[0].client_streaming
            dsadmm("submit", "--peer", peer.address, *ENDLESS)
            wait_until(lambda: peer.status().rounds > 10, "it iterates")
            with pytest.raises(grpc.RpcError, match="incompatible protocol"):
                call = channel.unary_unary("/dsadmm.v1.Control/Status")
                call(b"", metadata=[("dsadmm-protocol", "99")])
    finally:
        assert peer.stop(signal.SIGTERM) == 0
    imported = {line.rpartition("|")[2].strip() for line in peer.log().splitlines()}
    assert "uvloop" in imported
    assert not imported & {"networkx", "pyarrow", "matplotlib", "cryptography", "scipy.optimize"}


def refused_peer(*arguments):
    done = subprocess.run(
        [BIN / "dsadmm-peer", *map(str, arguments)], capture_output=True, text=True, timeout=60
    )
    assert done.returncode == 2 and "Traceback" not in done.stderr, done.stderr
    return done.stderr


@pytest.mark.slow
def test_a_peer_that_cannot_start_says_why(tmp_path):
    with Peers(tmp_path, 1) as (first,):
        own = ("--state-dir", tmp_path / "own")
        assert "already in use" in refused_peer("--listen", first.address, *own)
        any_port = ("--listen", "127.0.0.1:0")
        assert "already in use" in refused_peer(*any_port, *own, "--metrics-listen", first.address)
        assert "another peer is using" in refused_peer(*any_port, "--state-dir", first.state)
        assert "--insecure" in refused_peer("--listen", "0.0.0.0:0", *own)
        assert "no such file" in refused_peer(*any_port, *own, "--data", tmp_path / "absent")
        assert "HOST:PORT" in refused_peer("--listen", "unix:/tmp/socket", *own)

        twice = ("--peer", first.address, "--peer", first.address.replace("127.0.0.1", "localhost"))
        assert "same peer" in dsadmm("submit", *twice, cwd=tmp_path, expect=2).stderr
        assert "has had no job" in dsadmm("result", "--peer", first.address, expect=1).stderr


@pytest.mark.parametrize("command", ["submit", "status", "result", "cancel", "resume"])
def test_an_unreachable_peer_is_named(command, tmp_path):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{closed.getsockname()[1]}"
        error = dsadmm(command, "--peer", address, cwd=tmp_path, expect=1).stderr
    assert f"{address} is unreachable" in error


def test_status_of_one_peer_shows_all_of_its_ended_job(peers, table, tmp_path):
    def states(*flags, expect=0):
        shown = json.loads(dsadmm("status", "--json", *flags, expect=expect).stdout)
        return {entry["name"]: entry["state"] for entry in shown}

    one = ["--peer", peers[2].address]
    assert states(*one) == {"site-2": "idle"}
    dsadmm("submit", table[0], *peers.flags, "--out", tmp_path)
    audit = (peers[2].state / "audit.jsonl").read_text()

    assert states(*one) == {peer.name: "converged" for peer in peers}
    assert (peers[2].state / "audit.jsonl").read_text() == audit  # no result was read
    peers[0].stop()
    assert states(*one)["site-0"] == states(*peers.flags, expect=1)["site-0"] == "unreachable"
