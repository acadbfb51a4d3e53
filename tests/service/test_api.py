"""The public Python API, and the page that describes it."""

import subprocess
import sys

import numpy as np
import psutil
import pytest
from scipy import sparse

from dsadmm import InputError, Model, PeerError, fit, local_peers
from tests.processes import PYTHON_EXAMPLE
from tests.protocol.problems import optimum, problem


def test_local_peers_and_the_simulator_give_one_model(tmp_path):
    X, y = problem(0, "logistic")
    job = {"loss": "logistic", "l1": 0.02, "shares": [0.7, 0.3, 0]}
    with local_peers(3) as peers:
        pids = peers.pids
        fits = [
            fit(rows, y, peers=peers, **job)
            for rows in (np.asfortranarray(X), sparse.coo_matrix(X))
        ]
        peers.kill(1)
        with pytest.raises(PeerError, match="unreachable"):
            fit(X, y, peers=peers)

    assert not any(map(psutil.pid_exists, pids))
    assert np.array_equal(fits[0].model.coef, fit(X, y, peers=3, **job).model.coef)
    for done in fits:
        assert done.status == "converged"
        assert done.objective == pytest.approx(optimum(X, y, "logistic", l1=0.02), rel=1e-6)
    fits[0].save(tmp_path)
    assert np.array_equal(Model.load(tmp_path / "model.json").predict(X), fits[0].model.predict(X))


def test_local_peers_are_refused_outside_their_block():
    with local_peers(1) as stopped:
        pass

    for peers in (stopped, local_peers(1)):
        with pytest.raises(PeerError, match="local peers are not running"):
            fit(*problem(0), peers=peers)


def test_a_users_own_peer_and_orchestrator_modules_do_no_harm(tmp_path):
    (tmp_path / "peer.py").touch()
    (tmp_path / "orchestrator.py").touch()
    subprocess.run([sys.executable, "-c", PYTHON_EXAMPLE], cwd=tmp_path, check=True)


def test_local_peers_outlive_the_process_that_forked_them():
    with local_peers(2) as peers:
        psutil.Process(peers.pids[0]).parent().kill()
        assert fit(*problem(0), peers=peers).status == "converged"
        with pytest.raises(PeerError, match="starts local peers"):
            peers.restart(0)


def test_local_peers_start_afresh_where_a_fork_is_not_safe(tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text(
        "import asyncio, sys\nif 'dsadmm_peer.forkserver' in sys.orig_argv: sys.platform = 'darwin'"
    )
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    with local_peers(1) as peers:
        assert "--child" in psutil.Process(peers.pids[0]).cmdline()
        assert fit(*problem(0), peers=peers).status == "converged"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"lambda_": 1}, "unknown setting: lambda_"),
        ({"l1": "big"}, "l1 must be"),
        ({"shares": [1, 1], "peers": 2}, "sum to 1"),
        ({"partition": "odd"}, "odd"),
        ({"peers": ["nowhere"]}, "HOST:PORT"),
    ],
)
def test_bad_arguments(arguments, cause):
    with pytest.raises(InputError, match=cause):
        fit(*problem(0), **arguments)
