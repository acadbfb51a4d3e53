"""`dsadmm run`, from the command line to the files that it writes."""

import os
import pty
import signal
import subprocess

import numpy as np
import psutil
import pytest
from sklearn.datasets import load_svmlight_file

from tests.conftest import mostly_slow
from tests.processes import BIN, dsadmm, results, wait_until
from tests.protocol.problems import objective, optimum


@pytest.mark.slow
def test_the_papers_lasso_on_30_processes_is_the_simulators(shared_data, reference, tmp_path):
    job = [shared_data / "a9a", "--loss", "squared", "--no-intercept", "--beta", "2e-4"]
    job += ["--topology", shared_data / "graphs/er30_p05.edges", "--tol", 0, "--max-rounds", 340]
    dsadmm("run", *job, "--out", tmp_path / "grpc", expect=3)
    dsadmm("run", *job, "--out", tmp_path / "simulated", "--backend", "simulated", expect=3)
    run, model = results(tmp_path / "grpc")
    twin_run, twin_model = results(tmp_path / "simulated")

    assert model == twin_model
    for key in ("objective", "rounds", "iterations", "messages", "bytes"):
        assert run[key] == twin_run[key]
    assert (run["status"], run["rounds"], run["iterations"]) == ("max-rounds", 340, 170)
    assert run["messages"] == 340 * 2 * len(run["graph"]["edges"])
    X, y = load_svmlight_file(shared_data / "a9a")
    reached = objective(X, y, [*model["coef"], 0], l1=1 / len(y))
    assert run["objective"] == pytest.approx(reached, rel=1e-12)
    assert reached == pytest.approx(reference["cases"]["a9a-lasso"]["optimum"], rel=1e-6)


def test_the_example_converges_and_prints_plain_lines(tmp_path):
    done = dsadmm("run", cwd=tmp_path, env={**os.environ, "http_proxy": "http://127.0.0.1:1"})
    run, model = results(tmp_path / "out")
    dsadmm("run", "--backend", "simulated", "--out", tmp_path / "twin")

    assert (run["status"], run["format_version"], len(model["coef"])) == ("converged", 1, 40)
    assert results(tmp_path / "twin")[1] == model
    assert results(tmp_path / "twin")[0]["rounds"] == run["rounds"]
    assert {"status", "objective", "rounds", "bytes", "time"} <= set(done.stdout.split())
    assert "\x1b" not in done.stdout + done.stderr


def test_a_terminal_gets_live_progress(tmp_path):
    ours, theirs = pty.openpty()
    job = ["run", "--backend", "simulated", "--tol", "0", "--max-rounds", "600"]
    environment = {"TERM": "xterm", "PATH": os.environ["PATH"]}
    with subprocess.Popen([BIN / "dsadmm", *job], stderr=theirs, cwd=tmp_path, env=environment):
        os.close(theirs)
        screen = b""
        with pytest.raises(OSError):  # how a terminal says that its other end has closed
            while True:
                screen += os.read(ours, 65536)
    os.close(ours)
    assert b"\x1b[2K" in screen and b"round " in screen


@pytest.mark.parametrize(("count", "rows"), [(1, 200), (5, 3)])
def test_one_peer_alone_and_more_peers_than_rows(count, rows, table, tmp_path):
    path, X, y = table
    X, y = X[:rows], y[:rows]
    np.savetxt(path, np.c_[X, y], delimiter=",")
    dsadmm("run", path, "--peers", count, "--l2", 0.1, "--out", tmp_path)
    model = results(tmp_path)[1]

    reached = objective(X, y, [*model["coef"], model["intercept"]], l2=0.1)
    assert reached == pytest.approx(optimum(X, y, l2=0.1), rel=1e-6)


def start_run(tmp_path, *job):
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    process = subprocess.Popen(
        [BIN / "dsadmm", "run", "--peers", "3", "--tol", "0", *job],
        stderr=subprocess.PIPE,
        text=True,
        cwd=tmp_path,
        env={**os.environ, "TMPDIR": str(scratch)},
    )
    assert "started" in process.stderr.readline()
    (parent,) = psutil.Process(process.pid).children()
    assert parent.num_threads() == 1  # or it could not fork safely
    return process, [*parent.children(), parent], scratch


def gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize("number", mostly_slow([signal.SIGKILL, signal.SIGINT, signal.SIGTERM], 1))
def test_no_peer_and_no_rows_are_left_behind(number, tmp_path):
    process, children, scratch = start_run(tmp_path, "--max-rounds", "200000")
    process.send_signal(number)

    try:
        assert "Traceback" not in process.communicate(timeout=60)[1]
    finally:
        process.kill()
    assert len(children) == 4
    wait_until(lambda: all(map(gone, children)), "the peers are gone", 30)
    assert not list(scratch.iterdir())


@pytest.mark.slow
def test_a_local_peer_that_dies_is_started_again(tmp_path):
    process, children, _ = start_run(tmp_path, "--max-rounds", "1000")
    children[1].kill()

    assert "was started again" in process.communicate(timeout=120)[1]
    assert process.returncode == 3
    assert results(tmp_path / "out")[0]["epochs"] > 1


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--topology", "split.edges"], "disconnected"),
        (["absent.txt"], "absent.txt"),
        (["malformed.txt"], "line 2"),
        (["nan.txt"], "line 1"),
        (["--beta", "0"], "--beta must be a positive"),
        (["--beta", "-1"], "--beta must be a positive"),
        (["--beta", "nan"], "--beta must be a positive"),
        (["--peers", "0"], "from 1 to"),
        (["--loss", "cubic"], "logistic"),
        (["--out", "split.edges/out"], "can't write"),
    ],
)
def test_bad_input_is_named(arguments, cause, tmp_path):
    (tmp_path / "split.edges").write_text("0 1\n2 3\n")
    (tmp_path / "malformed.txt").write_text("1 1:2\n2 1:x\n3 1:1\n")
    (tmp_path / "nan.txt").write_text("1 1:nan\n2 1:1\n")

    assert cause in dsadmm("run", *arguments, cwd=tmp_path, expect=2).stderr
    assert not (tmp_path / "out" / "model.json").exists()
