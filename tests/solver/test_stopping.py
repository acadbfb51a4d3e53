"""No `converged` is wrong: random jobs against a centralized solver, and the known traps."""

import numpy as np
import pytest
from scipy.sparse import csr_array

from dsadmm.data.sites.partition import split
from dsadmm.linalg.arrays import Shard
from dsadmm.protocol import topology
from dsadmm.protocol.outcome import Status
from dsadmm.settings import Settings
from tests.solver.problems import LOSSES, Job, draw


def assert_honest(job, outcome):
    assert outcome.status in (Status.CONVERGED, Status.MAX_ROUNDS), outcome.reason
    if outcome.status is Status.CONVERGED:
        promised = 1e-4 if job.settings.loss in ("hinge", "quantile") else 1e-6
        if outcome.chosen.get("metric") != "full" and job.X.shape[1] > job.X.shape[0]:
            promised = 1e-4
        optimum = job.optimum()
        error = job.objective(outcome.model) - optimum
        assert error <= max(promised * optimum, job.rounding()), job.traits


def assert_solves(X, y, peers=4, sparse=False, **settings):
    shards = split(Shard(csr_array(X) if sparse else X, y), peers, "sorted", 0)
    graph = topology.build("ring", peers)
    job = Job(X, y, Settings(max_rounds=3000, **settings), shards, graph, None, [])
    outcome = job.run()
    assert outcome.status is Status.CONVERGED
    assert_honest(job, outcome)
    return outcome


def sample(loss, rows=120, features=4):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((rows, features))
    y = X[:, :4].sum(axis=1) + rng.standard_normal(rows)
    return X, np.sign(y) if loss in ("hinge", "logistic") else y


def run_defaults(seeds):
    converged = 0
    for seed in seeds:
        job = draw(seed)
        outcome = job.run(max_rounds=1000)
        assert_honest(job, outcome)
        converged += outcome.status is Status.CONVERGED
    assert converged >= 0.85 * len(seeds)


@pytest.mark.parametrize("first", range(0, 100, 25))
def test_default_settings_on_random_jobs(first):
    run_defaults(range(first, first + 25))


def test_a_bound_made_at_a_wild_candidate_is_not_believed():
    for job in map(draw, (1004, 1086, 1104)):
        assert_honest(job, job.run(max_rounds=700))


@pytest.mark.slow
@pytest.mark.parametrize("first", range(100, 2000, 50))
def test_default_settings_on_many_more_random_jobs(first):
    run_defaults(range(first, first + 50))


@pytest.mark.parametrize("seed", range(2000, 2010))
@pytest.mark.parametrize("method", ["diagonal", "scalar", "beta", "dp-admm"])
def test_methods_that_can_crawl_on_random_jobs(method, seed):
    job = draw(seed)
    changes = {
        "beta": {"beta": 10 ** np.random.default_rng(seed).uniform(-5, 2)},
        "dp-admm": {"algorithm": "dp-admm"},
    }.get(method, {"metric": method})

    assert_honest(job, job.run(max_rounds=300, **changes))


@pytest.mark.parametrize("loss", ["squared", "logistic"])
@pytest.mark.parametrize(
    "method",
    [{"metric": "diagonal"}, {"metric": "scalar"}, {"beta": 0.03}, {"algorithm": "nids"}],
    ids=str,
)
def test_every_method_converges_on_easy_data(method, loss):
    assert_solves(*sample(loss), loss=loss, l1=0.01, **method)


@pytest.mark.parametrize("loss", LOSSES)
def test_one_huge_cell_hides_nothing(loss):
    X, y = sample(loss)
    X[np.argmax(y), 0] = 999_999
    assert_solves(X, y, loss=loss)


@pytest.mark.parametrize("loss", LOSSES)
def test_a_signal_in_the_difference_of_two_columns_is_found(loss):
    X, y = sample(loss)
    X[:, 1] = X[:, 0] + 1e-4 * X[:, 1]
    assert_solves(X, y, loss=loss, l2=0.0)


@pytest.mark.parametrize("loss", LOSSES)
def test_an_optimum_of_zero_is_reached(loss):
    X, y = sample(loss)
    y = np.sign(X[:, 0]) if loss in ("hinge", "logistic") else X[:, 0] + 3
    assert assert_solves(X, y, loss=loss, l2=0.0).objective < 1e-10


@pytest.mark.parametrize("loss", LOSSES)
def test_more_peers_than_rows(loss):
    assert_solves(*sample(loss, rows=5), peers=7, loss=loss, l2=0.1)


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("loss", LOSSES)
def test_columns_of_zeros_leave_the_intercept(loss, sparse):
    outcome = assert_solves(np.zeros((120, 2)), sample(loss)[1], sparse=sparse, loss=loss)
    assert not outcome.model[:2].any()


@pytest.mark.parametrize("metric", ["full", "diagonal"])
def test_more_features_than_rows(metric):
    outcome = assert_solves(*sample("squared", rows=20, features=40), l1=0.1, metric=metric)
    assert np.count_nonzero(outcome.model) <= 20


def test_a_tighter_tolerance_is_met_and_costs_more():
    X, y = sample("logistic")
    loose, tight = (assert_solves(X, y, loss="logistic", tol=tol) for tol in (1e-6, 1e-12))
    tightest = Job(X, y, Settings("logistic"), [], None, None, []).optimum()

    assert tight.rounds > loose.rounds
    assert tight.objective <= tightest * (1 + 1e-12)
