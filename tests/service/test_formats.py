"""What earlier releases stored must open whole. The files in tests/formats/ never change."""

import json
import shutil
import subprocess

import numpy as np
import pytest

import dsadmm_peer.store
from dsadmm import Model
from dsadmm_peer.shelf import FolderShelf
from dsadmm_peer.store import Folder, Store
from tests.conftest import ROOT
from tests.processes import BIN, Peers, dsadmm, in_process, results
from tests.protocol.problems import optimum, problem

FORMATS = ROOT / "tests" / "formats"


def test_a_version_1_state_directory(tmp_path):
    """It holds one job that has converged, and a later one that was stopped half way."""
    shutil.copytree(FORMATS / "state-1", tmp_path / "site-0")
    stored = json.loads((FORMATS / "run-1.json").read_text())
    with Peers(tmp_path, 1) as peers:
        dsadmm("result", *peers.flags, "--job", stored["job"], "--out", tmp_path / "earlier")
        dsadmm("result", *peers.flags, "--wait", "--out", tmp_path / "later", expect=3)
        assert "dropped" not in peers[0].log() and "at round 0" not in peers[0].log()

    earlier, later = results(tmp_path / "earlier")[0], results(tmp_path / "later")[0]
    for key in ("status", "objective", "rounds", "history", "peers"):
        assert earlier[key] == stored[key]
    assert later["epochs"] == 2
    assert later["objective"] == pytest.approx(optimum(*problem(0, rows=20), l1=0.01), rel=1e-9)


def test_a_version_1_run_record(tmp_path):
    shutil.copy(FORMATS / "run-1.json", tmp_path / "run.json")
    dsadmm("report", tmp_path)
    assert "converged" in (tmp_path / "report.html").read_text()


def test_a_later_version_is_refused_and_left_alone(tmp_path, monkeypatch):
    folder = Store(tmp_path / "written").create("0" * 12)
    monkeypatch.setattr(dsadmm_peer.store, "FORMAT_VERSION", 99)
    folder.write("plan", b"from the future")
    shutil.copytree(tmp_path / "written", tmp_path / "state")

    command = [BIN / "dsadmm-peer", "--listen", "127.0.0.1:0", "--state-dir", tmp_path / "state"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)

    assert done.returncode == 2 and "format version 99" in done.stderr
    assert list((tmp_path / "state").glob("jobs/*/plan"))


def test_version_2_of_a_model_and_of_a_shard(tmp_path):
    """A softmax model with site intercepts, and a job with weights that was stopped half way."""
    model = Model.load(FORMATS / "model-2.json")
    assert model.to_json() == json.loads((FORMATS / "model-2.json").read_text())
    assert list(model.predict([[-9.0], [9.0]], site="peer-1")) == ["a", "c"]
    shutil.copytree(FORMATS / "state-2", tmp_path / "site-0")
    with Peers(tmp_path, 1) as peers:
        in_process("result", *peers.flags, "--wait", "--out", tmp_path, expect=3)
    X, y = problem(0, rows=20)
    twice = np.repeat(np.arange(20), 1 + np.arange(20) % 2)
    assert results(tmp_path)[0]["objective"] == pytest.approx(
        optimum(X[twice], y[twice], l1=0.01), rel=1e-9
    )


def test_version_3_of_a_state_file():
    """A snapshot serves only the release that took it, so it is opened and no more."""
    assert b"DSADMM:tilts" in Folder(FORMATS / "state-3" / "1-0").read("snapshot-0")
    entry = FolderShelf(Folder(FORMATS / "state-3" / "2-0")).read("1-answer-0")
    assert (entry.text, entry.arrays["point"].tolist()) == ("é", [[1.5, -2.0]])


def test_version_1_of_an_audit_log_and_of_an_evaluation(tmp_path):
    assert ": accepted" in in_process("audit", "--state-dir", FORMATS / "state-2")
    for name in ("model-2", "evaluation-1", "run-1"):
        shutil.copy(FORMATS / f"{name}.json", tmp_path / f"{name[:-2]}.json")
    (tmp_path / "run.json").write_text(json.dumps(results(tmp_path)[0] | {"largest": []}))
    in_process("report", tmp_path)
    assert "Brier score" in (tmp_path / "report.html").read_text()
