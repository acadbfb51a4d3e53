"""The choice of a method, tilts, and compressed rounds."""

import numpy as np
import pytest
from scipy.special import expit

from dsadmm.algorithms.ds_admm import DSADMM
from dsadmm.algorithms.objective import Objective
from dsadmm.algorithms.problem import LocalProblem
from dsadmm.data.sites.partition import split
from dsadmm.errors import InputError
from dsadmm.linalg.arrays import Shard
from dsadmm.linalg.metric import Scalar
from dsadmm.linalg.moments import Frame
from dsadmm.protocol import topology
from dsadmm.settings import Settings
from dsadmm.simulator import simulate
from dsadmm.solver import tuning
from tests.conftest import mostly_slow
from tests.protocol.problems import objective, optimum, problem
from tests.solver import central


def run(X, y, spec="ring", peers=6, **settings):
    shards = split(Shard(X, y), peers, "sorted", 0)
    return simulate(shards, topology.build(spec, peers), Settings(**settings))


def test_a_tilted_start_at_the_optimum_stays_there():
    X, y = problem(0)
    settings, graph = Settings(l2=0.1), topology.build("ring", 6)
    x, shares = central.solve(X, y, settings), [0.5, 0.3, 0.2, 0, 0, 0]
    shards = split(Shard(X, y), 6, "sorted", 0)
    peers = [
        Objective(LocalProblem(settings, shard, len(y), share, graph.facts), Frame())
        for shard, share in zip(shards, shares, strict=True)
    ]
    gradients = np.array([peer.f.gradient(x) for peer in peers])
    agents = [DSADMM(peer.proxes(Scalar(0.1, 6)), 6, 0.99, 0.01, start=x) for peer in peers]
    for agent, gradient, share in zip(agents, gradients, shares, strict=True):
        agent.tilt(gradient, gradients.mean(axis=0), 6 * share)

    for _ in range(40):
        mixed = np.einsum("ij,jkl->ikl", graph.W, [agent.emit()[1] for agent in agents])
        for agent, vectors in zip(agents, mixed, strict=True):
            agent.absorb(vectors)

    np.testing.assert_allclose(
        [agent.estimate() for agent in agents], np.tile(x, (6, 1)), atol=1e-9
    )


def newton_steps(X, y, l2):
    """Of plain Newton's method from zero, until it is within a millionth of the optimum."""
    A, x, best = (
        np.c_[X, np.ones(len(y))],
        np.zeros(X.shape[1] + 1),
        optimum(X, y, "logistic", l2=l2),
    )
    ridge = np.append(np.full(X.shape[1], l2), 0)
    for steps in range(50):
        if objective(X, y, x, "logistic", l2=l2) <= best * (1 + 1e-6):
            return steps
        wrong = expit(-y * (A @ x))
        hessian = A.T * (wrong * (1 - wrong)) @ A / len(y) + np.diag(ridge)
        x -= np.linalg.solve(hessian, ridge * x - A.T @ (y * wrong) / len(y))
    raise AssertionError("Newton's method did not converge")


@pytest.mark.parametrize("seed", range(12))
def test_a_smooth_job_takes_at_most_three_sums_more_than_newtons_method(seed):
    X, y = problem(seed, "logistic", rows=60 + 20 * seed, features=2 + seed)
    l2 = 10.0 ** -(1 + seed % 5)

    outcome = run(X, y, loss="logistic", l2=l2)

    assert outcome.certified
    assert outcome.rounds / 6 <= newton_steps(X, y, l2) + 3


def test_without_jumps_the_model_is_ds_admms_own():
    X, y = problem(0, "logistic")
    quick, plain = (run(X, y, loss="logistic", jumps=jumps) for jumps in (True, False))

    assert quick.certified and plain.certified
    assert (quick.chosen["algorithm"], plain.chosen["algorithm"]) == ("newton", "ds-admm")
    assert quick.rounds < plain.rounds
    assert np.array_equal(plain.model, run(X, y, loss="logistic", algorithm="ds-admm").model)


@pytest.mark.parametrize("algorithm", ["auto", "ds-admm", "newton", "lbfgs"])
@pytest.mark.parametrize("penalty", [{"l1": 0.01}, {"l2": 0.01}, {"l2": 0.0}], ids=str)
def test_each_method_finds_and_proves_the_optimum(algorithm, penalty):
    X, y = problem(0, "logistic")

    outcome = run(X, y, loss="logistic", algorithm=algorithm, **penalty)

    assert outcome.certified
    assert outcome.chosen["algorithm"] == algorithm.replace("auto", "newton")
    assert outcome.objective == pytest.approx(optimum(X, y, "logistic", **penalty), rel=1e-6)


@pytest.mark.parametrize("loss", ["logistic", "hinge"])
def test_ds_admm_takes_over_from_a_method_that_stalls(loss, monkeypatch):
    X, y = problem(0, "logistic")
    whole, alone = (run(X, y, loss=loss, l2=0.01, jumps=jumps) for jumps in (True, False))
    monkeypatch.setattr(tuning, "NEWTON_STEPS", 1 if loss == "logistic" else 8)

    outcome = run(X, y, loss=loss, l2=0.01)

    assert outcome.certified and outcome.objective == pytest.approx(whole.objective, rel=1e-4)
    assert (outcome.chosen["algorithm"], outcome.chosen["jumps"]) == ("ds-admm", 1)
    assert 0 < outcome.iterations < alone.iterations  # it has gone on from Newton's point


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"algorithm": "lbfgs", "loss": "hinge"}, "needs a smooth one"),
        ({"algorithm": "newton", "metric": "diagonal"}, "needs the full matrix"),
        ({"algorithm": "newton", "jumps": False}, "--no-jumps means DS-ADMM"),
        ({"algorithm": "lbfgs", "beta": 1}, "--beta means DS-ADMM"),
        ({"algorithm": "bfgs"}, "auto, ds-admm, newton, lbfgs, dp-admm"),
    ],
)
def test_a_method_that_does_not_suit_is_refused(settings, cause):
    with pytest.raises(InputError, match=cause):
        run(*problem(0, "logistic"), **settings)


@pytest.mark.parametrize("metric", mostly_slow(["full", "diagonal", "scalar"], 1))
def test_compression_saves_bytes_and_no_accuracy(metric):
    X, y = problem(0, rows=600, features=100)
    job = {"l1": 0.01, "jumps": False, "metric": metric, "tol": 0, "max_rounds": 600}

    lean, whole = (run(X, y, "complete", compress=compress, **job) for compress in (True, False))

    assert lean.bytes < whole.bytes / 3
    np.testing.assert_allclose(lean.model, whole.model, atol=1e-7)
    assert lean.objective == pytest.approx(whole.objective, rel=1e-13)


@pytest.mark.parametrize("method", [{"beta": 0.1}, {"algorithm": "nids"}], ids=str)
def test_the_papers_method_and_the_baselines_use_neither(method):
    usual, plain = (run(*problem(0), **method, jumps=on, compress=on) for on in (True, False))

    assert (usual.rounds, usual.bytes) == (plain.rounds, plain.bytes)
    assert np.array_equal(usual.model, plain.model)
