"""On real peers, Python is told all that the command line is told, and leaves no job behind."""

import json
import re
import signal
import subprocess
import sys

import numpy as np
import pytest

from dsadmm import DataWarning, InputError, fit
from tests.processes import Peers, in_process, results, wait_until

ENDLESS_FIT = """
import signal, sys
import numpy as np
from dsadmm import fit

signal.signal(signal.SIGINT, signal.default_int_handler)
X = np.random.default_rng(0).standard_normal((100, 3))
try:
    fit(X, X[:, 0], peers=sys.argv[1:], tol=0, max_rounds=10**9)
except KeyboardInterrupt:
    print(fit(X, X[:, 0], peers=sys.argv[1:]).status)
"""


def rows(seed, scale=1):
    rng = np.random.default_rng(seed)
    table = rng.normal([70 * scale, 5], [10 * scale, 1], (50, 2)).tolist()
    return [f"{weight!r},{'uv'[i % 2]},{y!r}" for i, (weight, y) in enumerate(table)]


def test_a_wrong_unit_an_empty_file_and_a_copy_are_warned_of_everywhere(tmp_path):
    files = [rows(0), rows(1, scale=1000), [], rows(0)[::-1]]
    for i, lines in enumerate(files):
        (tmp_path / f"{i}.csv").write_text("\n".join(["weight,arm,y", *lines]))

    with Peers(tmp_path, 4, lambda i: ("--data", tmp_path / f"{i}.csv")) as peers:
        with pytest.warns(DataWarning) as caught:
            fit(peers=[peer.address for peer in peers])
        described = in_process("describe", *peers.flags)
        peers.stop()
        peers.start()  # so that the outcome is read back from the disk
        summary = in_process("result", *peers.flags, "--out", tmp_path / "out")

    warned = {each.message.code: str(each.message) for each in caught}
    assert list(warned) == ["no-rows", "duplicate-sites", "sites-differ"]
    assert "site-2" in warned["no-rows"] and "site-1" in warned["sites-differ"]
    assert set(re.findall(r"site-\d", warned["duplicate-sites"])) == {"site-0", "site-3"}
    assert re.findall("^warning +(.*)", summary, re.MULTILINE) == list(warned.values())
    assert re.search("^notice +one-hot", summary, re.MULTILINE)
    assert "! peers site-0 and site-3 seem to hold the same 50 rows" in described
    assert "warning: peer site-2: no rows" in described
    entries = results(tmp_path / "out")[0]["diagnostics"]
    assert [(entry["code"], entry["severity"]) for entry in entries] == [
        *((code, "warning") for code in warned),
        ("one-hot-encoded", "info"),
    ]


def test_ctrl_c_in_fit_cancels_the_job_and_the_next_fit_finds_the_peers_free(tmp_path):
    with Peers(tmp_path, 2) as peers:
        command = [sys.executable, "-c", ENDLESS_FIT, *(peer.address for peer in peers)]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as caller:
            try:
                wait_until(lambda: peers[0].status().rounds > 20, "the job is under way")
                job = peers[0].status().job
                caller.send_signal(signal.SIGINT)
                assert caller.communicate(timeout=60)[0] == "converged\n"
            finally:
                caller.kill()
        for peer in peers:
            shown = in_process("result", "--peer", peer.address, "--job", job, expect=1)
            assert re.search("^status +cancelled", shown, re.MULTILINE)


def test_numpy_scalars_give_the_same_files_as_pythons_own(tmp_path, table):
    _, X, y = table
    own = {"seed": 3, "peers": 2, "partition": "random", "topology": "ring", "l1": 0.25, "cv": None}
    own |= {"max_rounds": 500, "intercept": True, "drop_incomplete": True, "features": 40}
    own |= {"index_base": 1, "header": False, "shares": [0.25, 0.75]}
    numpys = {name: value and np.array(value)[()] for name, value in own.items()}
    numpys |= {"header": np.False_, "l1": np.float32(0.25), "shares": np.float32([0.25, 0.75])}

    records = []
    for name, arguments in (("own", own), ("numpys", numpys)):
        fit(X, y, **arguments).save(tmp_path / name)
        run, model = results(tmp_path / name)
        records.append(json.dumps([run["settings"], [p["share"] for p in run["peers"]], model]))

    assert records[0] == records[1]


@pytest.mark.parametrize("seed", [-1, 2**64, 1.5, "3", None, np.random.default_rng(0)])
def test_a_seed_that_is_no_whole_number_is_refused(table, seed):
    with pytest.raises(InputError, match="--seed"):
        fit(*table[1:], seed=seed)
