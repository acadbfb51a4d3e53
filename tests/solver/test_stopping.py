"""No `converged` and no `lower_bound` is wrong: random jobs, and the known traps."""

import numpy as np
import pytest
from scipy.sparse import csr_array

from dsadmm import fit
from dsadmm.data.sites.partition import split
from dsadmm.job.outcome import Status
from dsadmm.linalg.arrays import Shard
from dsadmm.protocol import topology
from dsadmm.settings import Settings
from tests.conftest import mostly_slow
from tests.solver.problems import LOSSES, Job, draw


def assert_honest(job, outcome, optimum=None):
    assert outcome.status in (Status.CONVERGED, Status.MAX_ROUNDS), outcome.reason
    optimum = job.optimum() if optimum is None else optimum
    reached, bound, noise = job.objective(outcome.model), outcome.lower_bound or 0, job.rounding()
    promised = 1e-4 if job.settings.loss in ("hinge", "quantile") else 1e-6
    if outcome.chosen.get("metric") != "full" and job.X.shape[1] > job.X.shape[0]:
        promised = 1e-4
    assert outcome.objective == pytest.approx(reached, rel=promised / 10, abs=noise)
    assert bound <= min(optimum, reached) * (1 + 1e-9) + noise, job.traits
    if outcome.status is Status.MAX_ROUNDS:
        assert not outcome.certified
        assert outcome.objective <= np.nanmin(outcome.history[:, 1])
        return
    assert reached - optimum <= max(promised * optimum, noise), job.traits
    if outcome.certified:
        assert outcome.objective - bound <= promised * bound
    else:
        assert outcome.notices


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


def run_defaults(seed):
    job = draw(seed)
    outcome = job.run(max_rounds=1000)
    try:
        assert_honest(job, outcome)
    except AssertionError as error:
        raise AssertionError(f"seed {seed}: {error}") from None
    return outcome.status is Status.CONVERGED, outcome.certified


def assert_mostly_certified(verdicts):
    converged, certified = np.sum(verdicts, axis=0)
    print(f"of {len(verdicts)} jobs, {converged} converged, and {certified} were certified")
    assert converged >= 0.97 * len(verdicts)
    assert certified >= 0.95 * converged


def test_default_settings_on_random_jobs():
    assert_mostly_certified([run_defaults(seed) for seed in range(40)])


@pytest.mark.parametrize("seed", [603, 1004, 1086, 1104, 1981])
def test_wild_candidates_and_extreme_cells_mislead_no_stop(seed):
    assert run_defaults(seed)[0]


@pytest.mark.slow
def test_default_settings_on_two_thousand_random_jobs():
    assert_mostly_certified([run_defaults(seed) for seed in range(2000)])


@pytest.mark.parametrize("seed", mostly_slow(range(2100, 2140), 2))
def test_random_jobs_without_jumps(seed):
    job = draw(seed)
    assert_honest(job, job.run(max_rounds=600, jumps=False))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3000, 3010))
def test_hundreds_of_features_under_each_metric(seed):
    job = draw(seed, features=(200, 300), rows=(100, 500))
    optimum = job.optimum()
    for metric in ("full", "diagonal", "scalar"):
        outcome = job.run(max_rounds=300, metric=metric)
        assert_honest(job, outcome, optimum)
        assert metric != "full" or outcome.status is Status.CONVERGED


@pytest.mark.parametrize("seed", mostly_slow(range(2000, 2010), 1))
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
    assert assert_solves(*sample(loss), loss=loss, l1=0.01, **method).certified


@pytest.mark.parametrize("jumps", mostly_slow([True, False], 1))
@pytest.mark.parametrize("loss", LOSSES)
def test_one_huge_cell_hides_nothing(loss, jumps):
    X, y = sample(loss)
    X[np.argmax(y), 0] = 999_999
    assert_solves(X, y, loss=loss, jumps=jumps)


@pytest.mark.parametrize("loss", LOSSES)
def test_a_signal_in_the_difference_of_two_columns_is_found(loss):
    X, y = sample(loss)
    X[:, 1] = X[:, 0] + 1e-4 * X[:, 1]
    assert_solves(X, y, loss=loss, l2=0.0)


@pytest.mark.parametrize("loss", LOSSES)
def test_an_optimum_of_zero_is_reached(loss):
    X, y = sample(loss)
    y = np.sign(X[:, 0]) if loss in ("hinge", "logistic") else X[:, 0] + 3
    outcome = assert_solves(X, y, loss=loss, l2=0.0)
    assert outcome.objective < 1e-10
    if loss in ("hinge", "logistic"):
        assert "no finite optimum exists" in outcome.notices[0]


def test_classes_that_are_separable_in_part_get_the_notice_and_others_do_not():
    X, y = sample("logistic")
    assert not assert_solves(X, y, loss="logistic", l2=0.0).notices
    X[:, 3] = (y > 0) & (X[:, 3] > 1)
    assert "no finite optimum exists" in assert_solves(X, y, loss="logistic", l2=0.0).notices[0]


@pytest.mark.parametrize("loss", ["squared", "logistic"])
def test_no_regulariser_and_no_matrix_leave_no_proof(loss):
    outcome = assert_solves(*sample(loss), loss=loss, l2=0.0, metric="diagonal")
    assert not outcome.certified and "--metric full" in outcome.notices[0]


@pytest.mark.parametrize(("indicators", "rounds"), mostly_slow([(1010, 400), (5000, 600)], 1))
def test_two_timestamps_beside_too_many_columns_for_a_full_metric(indicators, rounds):
    rng = np.random.default_rng(0)
    admitted, stay = 1.6e9 + rng.uniform(0, 3e7, 3000).round(), rng.exponential(4e5, 3000).round()
    wards = np.arange(indicators) == rng.integers(indicators, size=(3000, 1))
    X = csr_array(np.c_[admitted, admitted + stay, wards])

    result = fit(X, stay, topology="erdos-renyi:0.5", max_rounds=rounds)

    assert result.record["certified"]
    assert result.objective == pytest.approx(2 / 3000, rel=1e-4)  # l1 = 1/m, and x = (−1, 1)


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
