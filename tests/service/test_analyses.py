"""The analyses on real peers that hold their own files, and are killed."""

import signal
import subprocess

import numpy as np
import pandas as pd
import pytest

from dsadmm import fit
from tests.analysis.glms import draw
from tests.delay_line import DelayLines
from tests.processes import BIN, Peers, in_process, results, wait_until

pytestmark = pytest.mark.filterwarnings("ignore::dsadmm.model.DataWarning")


@pytest.mark.parametrize("loss", ["multinomial", "poisson", "gamma", "cox"])
@pytest.mark.slow
def test_a_cross_validation_outlives_a_crash_and_shows_its_progress(loss, tmp_path):
    sample = draw(loss, 3)
    frame = pd.DataFrame(sample.X, columns=list("abcd")).assign(
        **sample.roles, fold=np.arange(300) % 3, y=sample.y
    )
    # The first site lacks a class.
    site = frame["strata"] % 3 if loss == "cox" else np.where(frame.y == 0, 1, frame.index // 100)
    for i in range(3):
        frame[site == i].to_csv(tmp_path / f"{i}.csv", index=False)
    roles = {role: role for role in sample.roles} | {"fold_column": "fold"}
    options = [
        word for role, name in roles.items() for word in (f"--{role.replace('_', '-')}", name)
    ]
    pooled = fit(frame, "y", loss=loss, path=30, peers=3, **roles)

    with (
        Peers(tmp_path, 3, lambda i: ("--data", tmp_path / f"{i}.csv")) as peers,
        DelayLines([peer.address for peer in peers], 0.03) as lines,
        (tmp_path / "shown").open("w") as shown,
    ):
        command = [BIN / "dsadmm", "submit", *lines.flags, "--loss", loss, "--path", "30", *options]
        with subprocess.Popen(command, stderr=shown, cwd=tmp_path) as submit:
            wait_until(
                lambda: peers[2].status().rounds > pooled.rounds / 2, "half the path is done"
            )
            peers[2].process.send_signal(signal.SIGSTOP)
            wait_until(
                lambda: "waiting for site-2" in (tmp_path / "shown").read_text(), "it is named"
            )
            peers[2].stop()
            peers[2].start()
            lines.delay = 0
            assert submit.wait(120) == 0

    record, model = results(tmp_path / "out")
    assert "cross-validating, λ" in (text := (tmp_path / "shown").read_text()) and "so far" in text
    assert record["certified"] and record["epochs"] == 2
    assert record["rounds"] <= pooled.rounds + (1 + 4) * 2  # the data sum, and the restart
    assert record["chosen"]["lambda"] == pytest.approx(pooled.record["chosen"]["lambda"], rel=1e-6)
    np.testing.assert_allclose(model["coef"], pooled.model.coef, rtol=1e-3)
    in_process("predict", tmp_path / "out", tmp_path / "0.csv")
