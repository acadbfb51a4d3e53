"""Default settings on the public data: rounds to an accuracy, and where the peers stop."""

import numpy as np
import pytest

from benchmarks.rounds import TARGETS, Case, single_file_cases
from dsadmm.protocol.outcome import Status
from tests.solver import central

CASES = [
    *("a9a-lasso", "a1a-svm", "a9a-svm", "a9a-logistic", "cpusmall-lasso", "wine-lasso"),
    *("wine-elastic-net", "wine-huber", "wine-quantile", "heart-logistic-l1", "wdbc-logistic"),
    *("w1a-svm", "colon-logistic-l1", "news20-logistic"),
]


def error(case, model):
    return abs(central.objective(case.X, case.y, case.settings, model) / case.optimum - 1)


@pytest.mark.parametrize(("name", "graph", "within", "rounds"), TARGETS)
def test_rounds_to_an_accuracy(shared_data, name, graph, within, rounds):
    case = Case.load(shared_data, name)

    outcome = case.run(graph, tol=0, max_rounds=rounds)

    assert (outcome.status, outcome.rounds) == (Status.MAX_ROUNDS, rounds)
    assert error(case, outcome.model) <= within


def test_no_case_is_left_out(shared_data):
    assert sorted(CASES) == sorted(single_file_cases(shared_data))


@pytest.mark.parametrize("partition", ["even", "sorted"])
@pytest.mark.parametrize("name", CASES)
def test_the_peers_stop_soon_after_they_arrive(shared_data, name, partition):
    case = Case.load(shared_data, name)

    needed, outcome = case.race("er8_p05", partition, case.accuracy)

    assert outcome.status is Status.CONVERGED
    assert error(case, outcome.model) <= case.accuracy
    assert needed <= outcome.rounds <= 3 * needed


def test_the_rounds_needed_are_those_of_a_run_cut_short(shared_data):
    case = Case.load(shared_data, "wine-lasso")
    needed, _ = case.race("er8_p05", "even", 1e-6)

    enough, fewer = (case.run("er8_p05", tol=0, max_rounds=n) for n in (needed, needed - 2))

    assert error(case, enough.model) <= 1e-6 < error(case, fewer.model)


@pytest.mark.parametrize("name", ["wine-lasso", "wine-elastic-net", "heart-logistic-l1"])
@pytest.mark.parametrize("partition", ["even", "sorted"])
def test_zeros_of_the_optimum_are_exact(shared_data, name, partition):
    case = Case.load(shared_data, name)
    X = case.X if isinstance(case.X, np.ndarray) else case.X.toarray()
    zero = np.abs(central.solve(X, case.y, case.settings)[:-1]) < 1e-6

    model = case.run("er8_p05", partition).model

    assert zero.any()
    assert np.array_equal(model[:-1] == 0, zero)


def test_the_papers_method_stops_soon_after_it_arrives(shared_data):
    case = Case.load(shared_data, "a9a-lasso")

    outcome = case.run("er30_p05", beta=2e-4)

    assert outcome.status is Status.CONVERGED
    assert error(case, outcome.model) <= 1e-6
    assert outcome.rounds <= 3 * 278  # where the mean of the u_i is first within 1e-6


@pytest.mark.parametrize("beta", [1e-6, 1.0, 1e6])
def test_a_crawl_on_unscaled_data_is_not_convergence(shared_data, beta):
    case = Case.load(shared_data, "cpusmall-lasso")

    outcome = case.run("er8_p05", beta=beta, max_rounds=600)

    assert outcome.status is Status.MAX_ROUNDS
    assert error(case, outcome.model) > 1e-6
