"""No command fails, or changes data, because standard output lacks a character."""

import os
import subprocess

import numpy as np
import pandas as pd
import pytest

from dsadmm import fit
from dsadmm_orchestrator import cli
from tests.conftest import mostly_slow
from tests.processes import BIN

ENVIRONMENTS = mostly_slow(
    [
        {"PYTHONIOENCODING": "gbk"},
        {"PYTHONIOENCODING": "latin-1"},
        {"PYTHONIOENCODING": "cp1252:strict"},
        {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"},
    ],
    1,
)
FRAME = pd.DataFrame(np.random.default_rng(0).random((60, 3)), columns=["Größe", "나이", "ціль"])


def run(environment, program, *arguments, expect=0):
    command = [BIN / program, *map(str, arguments)]
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, timeout=240)
    assert done.returncode == expect and b"Traceback" not in done.stderr, done.stderr
    return done


@pytest.mark.parametrize("environment", ENVIRONMENTS, ids=str)
def test_messages_are_printed_with_stand_ins(environment, tmp_path):
    FRAME.to_csv(data := tmp_path / "data.csv", index=False)

    job = ["run", data, "--backend", "simulated", "--inference", "model", "--out", tmp_path]
    shown = run(environment, "dsadmm", *job).stdout

    assert b"R^2" in shown or "R²".encode("latin-1") in shown or "R²".encode() in shown
    assert rb"\ub098\uc774" in shown or "나이".encode() in shown
    assert "나이" in (tmp_path / "coefficients.csv").read_text(encoding="utf-8")
    run(environment, "dsadmm", "describe", data)


@pytest.mark.slow
@pytest.mark.parametrize("encoding", ["gbk", "latin-1"])
def test_every_help_is_printed(encoding):
    environment = {"PYTHONIOENCODING": encoding}
    for command in cli.dsadmm.list_commands(None):
        assert b"Usage" in run(environment, "dsadmm", command, "--help").stdout
    run(environment, "dsadmm-peer", "--help")
    run(environment, "dsadmm-peer", "--나이", expect=2)


@pytest.mark.parametrize(("label", "written_in"), [("Zürich", "latin-1"), ("Łódź", "utf-8")])
def test_predictions_keep_their_labels(label, written_in, tmp_path):
    result = fit(FRAME, np.where(FRAME["나이"] > 0.5, label, "Köln"), loss="logistic", peers=1)
    result.save(tmp_path)
    FRAME.to_csv(data := tmp_path / "data.csv", index=False)

    done = run({"PYTHONIOENCODING": "latin-1"}, "dsadmm", "predict", tmp_path, data)

    labels = [line.split(",")[0] for line in done.stdout.decode(written_in).splitlines()[1:]]
    assert labels == result.model.predict(FRAME).tolist() and label in labels
    assert (b"in UTF-8" in done.stderr) == (written_in == "utf-8")
