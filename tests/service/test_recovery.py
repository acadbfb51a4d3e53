"""Real peers that are killed, frozen, cut off and robbed of their files."""

import resource
import shutil
import signal
import time

import pytest

from dsadmm.settings import Settings
from tests.delay_line import DelayLines
from tests.processes import Peers, dsadmm, results, wait_until
from tests.protocol.problems import objective, optimum
from tests.solver import central

SLOWLY = "--no-jumps"  # or a Lasso would be over in two sums


@pytest.fixture
def lines(peers):
    """Slow enough links that a fault can be made to fall inside a short job."""
    with DelayLines([peer.address for peer in peers], 0.1) as started:
        yield started


def begin(peers, lines, *job, rounds=10):
    dsadmm("submit", *job, *lines.flags, "--detach")
    wait_until(lambda: peers[0].status().rounds >= rounds, "the job is under way")


def finish(peer, out):
    dsadmm("result", "--peer", peer.address, "--wait", "--out", out)
    return results(out)


def assert_optimal(model, X, y):
    reached = objective(X, y, [*model["coef"], model["intercept"]], l1=1 / len(y))
    assert reached == pytest.approx(optimum(X, y, l1=1 / len(y)), rel=1e-6)


def test_killed_peers_rejoin_by_themselves(peers, lines, shared_data, reference, tmp_path):
    begin(
        peers, lines, shared_data / "a9a", "--no-intercept", "--loss", "hinge", "--topology", "star"
    )
    peers[0].stop()  # the tree's root
    wait_until(lambda: "site-0" in peers[1].status().missing, "a neighbour misses it")
    assert (
        "site-0 has been missing" in dsadmm("status", "--peer", peers[2].address, expect=1).stdout
    )
    assert peers[1].metrics()["dsadmm_neighbour_missing", "site-0"] == 1
    wait_until(lambda: "neighbour site-0 is missing" in peers[1].log(), "it is logged")
    before = peers[1].status().rounds
    peers[0].start()
    wait_until(lambda: peers[1].status().rounds > before + 4, "rounds flow again")
    peers.stop()
    peers.start()

    run, model = finish(peers[3], tmp_path)
    assert run["epochs"] >= 3
    assert run["objective"] == pytest.approx(reference["cases"]["a9a-svm"]["optimum"], rel=1e-4)
    peers.stop()
    assert finish(peers[1].start(), tmp_path / "again")[1] == model


def test_a_fit_goes_on_from_its_journal_after_a_kill(peers, table, tmp_path):
    job = (table[0], SLOWLY, "--topology", "ring", "--loss", "quantile")
    with DelayLines([peer.address for peer in peers], 0.02) as lines:
        begin(peers, lines, *job, rounds=40)
        peers[0].stop()  # the tree's root
        peers[0].start()
        run = finish(peers[1], tmp_path)[0]
    dsadmm("run", *job, "--peers", 4, "--backend", "simulated", "--out", tmp_path / "twin")
    twin = results(tmp_path / "twin")[0]

    assert run["epochs"] == 2 and run["rounds"] <= 1.25 * twin["rounds"]
    assert run["certified"] and run["objective"] == pytest.approx(twin["objective"], rel=1e-4)
    assert not list(peers[0].state.glob("jobs/*/journal-*"))


@pytest.mark.slow
def test_a_peer_frozen_for_30_s_and_cut_streams_change_nothing(peers, lines, table, tmp_path):
    job = (table[0], "--topology", "ring", "--loss", "quantile")
    begin(peers, lines, *job, rounds=6)
    peers[2].process.send_signal(signal.SIGSTOP)
    time.sleep(30)
    assert list(peers[1].status().missing) == list(peers[3].status().missing) == ["site-2"]
    peers[2].process.send_signal(signal.SIGCONT)
    for rounds in (12, 16, 20):
        wait_until(lambda r=rounds: peers[0].status().rounds >= r, "rounds flow again")
        lines.cut()

    run, model = finish(peers[0], tmp_path)
    dsadmm("run", *job, "--peers", 4, "--backend", "simulated", "--out", tmp_path / "twin")
    twin_run, twin_model = results(tmp_path / "twin")
    assert (model, run["rounds"], run["bytes"]) == (
        twin_model,
        twin_run["rounds"],
        twin_run["bytes"],
    )
    assert peers[0].metrics()["dsadmm_reconnects_total"] >= 2


@pytest.mark.slow
def test_patience_runs_out_and_the_job_is_resumed(peers, lines, table, tmp_path):
    begin(peers, lines, table[0], SLOWLY, "--topology", "ring", "--patience", 3)
    peers[1].stop()
    failure = dsadmm("result", "--peer", peers[3].address, "--wait", expect=1)
    assert "failed" in failure.stdout and "site-1" in failure.stderr
    assert "--without" in dsadmm("resume", *peers.flags[:2], cwd=tmp_path, expect=1).stderr

    peers[1].start()
    dsadmm("resume", "--peer", peers[3].address, "--patience", 60, "--out", tmp_path)
    assert_optimal(results(tmp_path)[1], *table[1:])


@pytest.mark.slow
def test_a_peer_lost_for_good_is_left_out(peers, lines, table, tmp_path):
    path, X, y = table
    (tmp_path / "path.edges").write_text("0 1\n1 2\n2 3\n")
    begin(peers, lines, path, SLOWLY, "--topology", tmp_path / "path.edges")
    peers[3].stop()
    resume = ("resume", "--peer", peers[0].address, "--out", tmp_path)
    assert "no peer site-9" in dsadmm(*resume, "--without", "site-9", expect=2).stderr
    assert "disconnected" in dsadmm(*resume, "--without", "site-1", expect=2).stderr

    assert "the rows of site-3" in dsadmm(*resume, "--without", "site-3").stdout
    run, model = results(tmp_path)
    assert (run["left_out"], run["data"]["rows"]) == (["site-3"], 150)
    assert_optimal(model, X[:150], y[:150])
    peers[3].start()
    wait_until(lambda: "without this peer" in peers[3].status().reason, "it learns of that")


@pytest.mark.slow
def test_a_peer_is_left_out_after_the_others_have_jumped(peers, lines, table, tmp_path):
    path, X, y = table
    begin(peers, lines, path, "--loss", "quantile", "--topology", "ring", rounds=17)
    peers[3].stop()
    dsadmm("resume", "--peer", peers[0].address, "--without", "site-3", "--out", tmp_path)

    run, rest = results(tmp_path)[0], (X[:150], y[:150], Settings("quantile"))
    assert run["certified"]
    assert run["objective"] == pytest.approx(
        central.objective(*rest, central.solve(*rest)), rel=1e-4
    )


def test_the_round_limit_can_be_raised(peers, table, tmp_path):
    dsadmm(
        "submit", table[0], *peers.flags, SLOWLY, "--max-rounds", 12, "--out", tmp_path, expect=3
    )
    resume = ("resume", *peers.flags[:2], "--out", tmp_path)
    assert "higher --max-rounds" in dsadmm(*resume, expect=2).stderr
    dsadmm(*resume, "--max-rounds", 1000)
    assert_optimal(results(tmp_path)[1], *table[1:])


def flip_a_bit(path):
    data = bytearray(path.read_bytes())
    data[-3] ^= 1
    path.write_bytes(data)


@pytest.mark.slow
def test_damaged_files(peers, lines, table, tmp_path):
    path, X, y = table
    begin(peers, lines, path, SLOWLY, "--topology", "ring")
    peers.stop()
    flip_a_bit(peers[0].file("iterate"))
    flip_a_bit(peers[0].file("journal-fingerprint"))
    flip_a_bit(peers[1].file("shard"))
    flip_a_bit(peers[2].file("plan"))
    shutil.rmtree(peers[3].state)
    peers.start()

    error = dsadmm("result", "--peer", peers[0].address, "--wait", expect=1).stderr
    assert "site-1 has lost its shard" in error and "dsadmm resume DATA" in error
    assert "iterate is damaged: the saved counts" in peers[0].log()
    assert "journal-fingerprint is damaged: the job may have to begin again" in peers[0].log()
    assert "plan is damaged" in peers[2].status().reason
    resume = ("resume", "--peer", peers[0].address, "--out", tmp_path)
    assert "lost its shard" in dsadmm(*resume, expect=2).stderr
    (tmp_path / "other.csv").write_text("1,2\n3,5\n4,1\n")
    assert "is not the data" in dsadmm(*resume, tmp_path / "other.csv", expect=2).stderr
    dsadmm(*resume, path)
    assert_optimal(results(tmp_path)[1], X, y)


@pytest.mark.slow
def test_a_disk_that_takes_no_more_loses_nothing(table, tmp_path):
    path, X, y = table
    with Peers(tmp_path, 2) as peers, DelayLines([p.address for p in peers], 0.1) as lines:

        def limit_files_to(size):
            resource.prlimit(peers[0].process.pid, resource.RLIMIT_FSIZE, (size, -1))

        dsadmm("submit", path, *peers.flags, "--out", tmp_path / "first")
        limit_files_to(10_000)
        refusal = dsadmm("submit", *peers.flags, cwd=tmp_path, expect=1).stderr
        assert "site-0" in refusal and "can't write to its state directory" in refusal
        assert finish(peers[0], tmp_path / "kept") == results(tmp_path / "first")

        begin(peers, lines, path, SLOWLY, rounds=4)
        limit_files_to(0)
        assert_optimal(finish(peers[0], tmp_path)[1], X, y)
        peers[0].stop()
        assert finish(peers[0].start(), tmp_path / "asked")[1] == results(tmp_path)[1]
