"""Operators who share peers are told whose job they are looking at, and get their own."""

import json
import os
import sys

import pytest

from dsadmm_orchestrator.certificates import Holder, provide
from tests.processes import Peers, in_process, results, wait_until
from tests.service.test_release import releases  # noqa: F401

ENDLESS = ("--tol", 0, "--max-rounds", 10**9)

# A peer that logs each file and folder that it syncs to disk.
SYNCING = """
import os, sys
from dsadmm_peer.main import main

def fsync(descriptor, sync=os.fsync):
    sync(descriptor)
    print("synced", os.readlink(f"/proc/self/fd/{descriptor}"), file=sys.stderr, flush=True)

os.fsync = fsync
main()
"""


class Shared(Peers):
    def __init__(self, folder):
        self.pki = folder / "pki"
        holders = [Holder(f"site-{i}", ("127.0.0.1",)) for i in range(2)]
        holders += [Holder(name, operator=True) for name in ("first", "second", "third")]
        list(provide(self.pki, holders, 1, False))
        super().__init__(folder, 2, lambda i: ["--tls-dir", self.pki / f"site-{i}"])
        self[0].command = [sys.executable, "-c", SYNCING]

    def run(self, operator, *command, expect=0):
        return in_process(*command, *self.flags, "--tls-dir", self.pki / operator, expect=expect)

    def wait_until_converged(self):
        wait_until(lambda: self.run("third", "status").count("converged") == 2, "the job ends")

    def detach(self, operator, *command):
        return self.run(operator, *command, "--detach").split()[-1]


@pytest.fixture
def shared(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with Shared(tmp_path) as peers:
        yield peers


def test_each_operator_gets_its_own_result_even_after_a_restart(shared, table, tmp_path):
    mine = shared.detach("first", "submit", table[0])
    shared.wait_until_converged()
    theirs = shared.detach("second", "submit", table[0], "--l2", 1)
    shared.wait_until_converged()
    shared.stop()
    shared.start()

    for operator, flags, job, submitter in [
        ("first", [], mine, "first"),
        ("second", [], theirs, "second"),
        ("third", [], theirs, "second"),
        ("first", ["--job", theirs], theirs, "second"),
    ]:
        shown = shared.run(operator, "result", "--wait", "--out", "out", *flags)
        assert results(tmp_path / "out")[0]["job"] == job
        assert f"This is job {job}, submitted by {submitter}." in shown
        assert ("none of yours" in shown) == (operator == "third")
    assert f"job {theirs} was submitted by second" in shared.run("first", "status")
    assert json.loads(shared.run("first", "status", "--json"))[0]["submitter"] == "second"


def test_anothers_job_is_cancelled_or_resumed_only_by_its_id(shared, table):
    mine = shared.detach("first", "submit", table[0], *ENDLESS)
    shared.run("first", "cancel")
    theirs = shared.detach("second", "submit", table[0], *ENDLESS)

    shown = shared.run("first", "cancel")
    assert f"Job {mine} had already ended" in shown and f"--job {theirs}" in shown
    assert shared.run("first", "status").count("running") == 2
    assert f"Job {theirs} cancelled" in shared.run("first", "cancel", "--job", theirs)
    assert f"job {mine} can't be resumed" in shared.run("first", "resume", "--detach", expect=2)

    assert shared.detach("first", "resume", "--job", theirs) == theirs
    assert f"job {theirs}, submitted by second, and resumed by first" in shared.run(
        "first", "cancel"
    )


def test_a_withdrawal_is_on_disk_when_it_is_answered(shared, table):
    shared.detach("first", "submit", table[0], *ENDLESS)

    in_process("cancel", *shared.flags[:2], "--tls-dir", shared.pki / "site-0")

    mark = shared[0].file("withdrawn")
    assert f"synced {mark}\nsynced {mark.parent}\n" in shared[0].log()
    resumed = shared.run("first", "resume", "--without", "SITE-0", "--max-rounds", 50, expect=3)
    assert "the rows of site-0" in resumed


def test_without_tls_no_name_is_claimed(table, tmp_path):
    with Peers(tmp_path, 1) as peers:
        submit = ["submit", table[0], *peers.flags, "--detach"]
        earlier = in_process(*submit).split()[-1]
        peers.wait_for_state("converged")
        latest = in_process(*submit).split()[-1]

        shown = in_process("result", *peers.flags, "--wait")

    assert f"job {latest}, submitted from 127.0.0.1 without TLS" in shown
    assert "can't tell whether it is yours" in shown and f"--job {earlier}" in shown


def test_two_peers_whose_names_differ_only_in_case_are_refused(table, tmp_path):
    peers = Peers(tmp_path, 2)
    peers[1].name = "SITE-0"
    with peers:
        shown = in_process("submit", table[0], *peers.flags, "--detach", expect=2)
    assert "both named SITE-0" in shown


@pytest.mark.slow
def test_an_earlier_releases_peer_has_no_submitter_on_record(releases, table, tmp_path):  # noqa: F811
    (peer,) = peers = Peers(tmp_path, 1)
    try:
        peer.start(env=releases["0.2.0"])
        job = in_process("submit", table[0], *peers.flags, "--detach").split()[-1]
        shown = [in_process("result", *peers.flags, "--wait")]
        peer.stop()
        peer.start(env=os.environ)
        shown.append(in_process("result", *peers.flags))
    finally:
        peers.stop()
    assert all(f"job {job}, whose submitter is not on record" in text for text in shown)
