"""Links on which a ping waits behind the data, and on which a transfer breaks half way."""

import subprocess

import numpy as np
import pytest

from tests.delay_line import DelayLines
from tests.processes import BIN, Peers, dsadmm, results, wait_until
from tests.protocol.problems import problem

MEGABIT = 1e6


def save(path, rows, features):
    X, y = problem(0, rows=rows, features=features)
    np.savez(path, X=X, y=y)
    return path


@pytest.mark.slow
def test_a_large_shard_at_one_megabit(tmp_path):
    path = save(tmp_path / "rows.npz", 69_000, 19)
    with Peers(tmp_path, 1) as peers, DelayLines([peers[0].address], 0.2, MEGABIT) as lines:
        done = dsadmm("submit", path, *lines.flags, "--out", tmp_path)
    assert "uploading [###" in done.stderr and "of 11 MB" in done.stderr
    assert lines.carried < 11.5e6


@pytest.mark.slow
def test_a_thousand_features_at_one_megabit(tmp_path):
    path = save(tmp_path / "rows.npz", 1100, 1000)
    with (
        Peers(tmp_path, 2, lambda _: ("--data", path)) as peers,
        DelayLines([peer.address for peer in peers], 0.2, MEGABIT) as lines,
    ):
        dsadmm("submit", *lines.flags, "--out", tmp_path, timeout=600)
        assert [peer.metrics()["dsadmm_reconnects_total"] for peer in peers] == [0, 0]
    assert results(tmp_path)[0]["certified"]


@pytest.mark.slow
def test_transfers_that_are_cut_go_on_where_they_were(tmp_path):
    path = save(tmp_path / "rows.npz", 1100, 1000)
    with Peers(tmp_path, 2) as peers, DelayLines([p.address for p in peers], 0.01, 16e6) as lines:
        command = [BIN / "dsadmm", "submit", path, *lines.flags, "--l2", "1", "--out", tmp_path]
        command += ["--no-jumps"]  # so that a matrix goes down the tree as well as up
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as submit:
            # No transfer of 4 MB could finish from its start.
            while submit.poll() is None:
                goal = lines.carried + 3e6
                wait_until(
                    lambda g=goal: lines.carried > g or submit.poll() is not None, "it flows"
                )
                lines.cut()
                assert lines.carried < 40e6
        assert peers[0].metrics()["dsadmm_reconnects_total"] >= 2
    run = results(tmp_path)[0]
    assert (run["certified"], run["epochs"]) == (True, 1)
