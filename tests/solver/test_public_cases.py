"""Default settings on the public data: the rounds and bytes of certified jobs."""

import numpy as np
import pytest

from benchmarks import cases
from benchmarks.cases import Case
from benchmarks.rounds import DS_ADMM_TARGETS, TARGETS
from benchmarks.wide import halves, run_job
from dsadmm.job.outcome import Status
from dsadmm.settings import Settings
from tests.solver import central

# The rounds of DS-ADMM alone in release 4a2076b, on an even and a sorted partition.
CASES = {
    "a9a-lasso": (40, 60),
    "a1a-svm": (216, 242),
    "a9a-svm": (82, 106),
    "a9a-logistic": (48, 64),
    "cpusmall-lasso": (34, 102),
    "wine-lasso": (50, 62),
    "wine-elastic-net": (48, 62),
    "wine-huber": (54, 64),
    "wine-quantile": (140, 108),
    "heart-logistic-l1": (56, 60),
    "wdbc-logistic": (96, 108),
    "w1a-svm": (460, 422),
    "colon-logistic-l1": (146, 136),
    "news20-logistic": (172, 152),
}
SLOW = pytest.mark.slow


def error(case, model):
    return abs(central.objective(case.X, case.y, case.settings, model) / case.optimum - 1)


def assert_certified(case, outcome):
    assert outcome.certified
    assert error(case, outcome.model) <= case.accuracy
    assert outcome.lower_bound <= case.optimum * (1 + 1e-9)


@pytest.mark.parametrize(
    ("name", "graph", "rounds", "megabytes"),
    [*TARGETS[:-1], pytest.param(*TARGETS[-1], marks=SLOW)],
)
def test_rounds_and_bytes(shared_data, name, graph, rounds, megabytes):
    case = Case.load(shared_data, name)

    outcome = case.run(graph)

    assert_certified(case, outcome)
    assert outcome.rounds <= rounds and outcome.bytes <= 1e6 * megabytes


@pytest.mark.parametrize(
    ("name", "rounds"),
    [*DS_ADMM_TARGETS[:2], *(pytest.param(*each, marks=SLOW) for each in DS_ADMM_TARGETS[2:])],
)
def test_the_rounds_of_ds_admm_alone(shared_data, name, rounds):
    case = Case.load(shared_data, name)

    outcome = case.run("er8_p05", jumps=False)

    assert_certified(case, outcome)
    assert outcome.rounds <= rounds


@SLOW
@pytest.mark.parametrize(
    ("loss", "rounds", "gigabytes"), [("logistic", 250, 1.5), ("hinge", 650, 5.5)]
)
def test_the_halves_of_news20(shared_data, loss, rounds, gigabytes):
    outcome = run_job(halves(shared_data), Settings(loss))

    assert outcome.chosen["algorithm"] == "ds-admm"
    assert outcome.rounds <= rounds and outcome.bytes <= 1e9 * gigabytes
    if loss == "logistic":  # whose optimum is known to six digits
        assert outcome.lower_bound <= 0.0427282 and outcome.objective <= 0.0427281 * (1 + 1e-4)


def test_no_case_is_left_out():
    assert sorted(CASES) == sorted(cases.CASES)


@pytest.mark.parametrize(("jumps", "allowed"), [(True, 1), pytest.param(False, 1.1, marks=SLOW)])
@pytest.mark.parametrize("partition", ["sorted", pytest.param("even", marks=SLOW)])
@pytest.mark.parametrize("name", CASES)
def test_every_case_is_certified_in_few_rounds(shared_data, name, partition, jumps, allowed):
    case = Case.load(shared_data, name)

    outcome = case.run("er8_p05", partition, jumps=jumps)

    assert_certified(case, outcome)
    assert outcome.rounds <= allowed * CASES[name][partition == "sorted"]


@pytest.mark.parametrize("name", ["wine-lasso", "wine-elastic-net", "heart-logistic-l1"])
@pytest.mark.parametrize("partition", ["even", "sorted"])
def test_zeros_of_the_optimum_are_exact(shared_data, name, partition):
    case = Case.load(shared_data, name)
    X = case.X if isinstance(case.X, np.ndarray) else case.X.toarray()
    zero = np.abs(central.solve(X, case.y, case.settings)[:-1]) < 1e-6

    model = case.run("er8_p05", partition).model

    assert zero.any()
    assert np.array_equal(model[:-1] == 0, zero)


@pytest.mark.slow
def test_the_papers_method_stops_soon_after_it_arrives(shared_data):
    case = Case.load(shared_data, "a9a-lasso")

    outcome = case.run("er30_p05", beta=2e-4)

    assert_certified(case, outcome)
    assert outcome.rounds <= 3 * 278  # where the mean of the u_i is first within 1e-6


@pytest.mark.parametrize("beta", [1e-6, 1.0, 1e6])
def test_a_crawl_on_unscaled_data_is_not_convergence(shared_data, beta):
    case = Case.load(shared_data, "cpusmall-lasso")

    outcome = case.run("er8_p05", beta=beta, max_rounds=600)

    assert outcome.status is Status.MAX_ROUNDS
    assert error(case, outcome.model) > 1e-6
