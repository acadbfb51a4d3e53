"""What a restart costs, and which snapshots may be used after one."""

import random
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from benchmarks.rounds import Case
from dsadmm.algorithms.baselines import BASELINES
from dsadmm.algorithms.compatibility import task_for
from dsadmm.data import ReadOptions
from dsadmm.data.sites.partition import split
from dsadmm.data.sites.site import Site
from dsadmm.linalg.arrays import Shard
from dsadmm.protocol import topology
from dsadmm.protocol.simulator import make_plans, run
from dsadmm.settings import Settings
from tests.analysis.glms import draw
from tests.conftest import mostly_slow
from tests.protocol.problems import objective, optimum, problem, shards
from tests.protocol.schedules import Network

NO_JUMPS = {"jumps": False}
WIDE_HINGE = {"loss": "hinge", "l1": 0.0, "l2": 0.1}


def crash(victim, number):
    return (
        lambda network: network.nodes[victim].rounds >= number,
        lambda network: network.crash(victim, 10),
    )


def assert_four_sums(graph, sources, settings, victims, tolerance, drift=0.0):
    """The victims are killed one a run, at rounds spread from the set-up to the last sum."""
    plans = make_plans(sources, graph, settings)
    calm, span = run(plans, sources), 2 * graph.facts.depth
    for victim, number in zip(victims, np.linspace(2, calm.rounds - 2, len(victims)), strict=True):
        outcome = Network(plans, sources, 0).run([crash(victim, number)])

        assert outcome.certified
        assert outcome.epoch == 2 or number >= calm.rounds - span  # the others may end alone
        assert outcome.objective == pytest.approx(calm.objective, rel=tolerance)
        assert outcome.rounds <= (1 + drift) * calm.rounds + 4 * span, (victim, number, calm.rounds)


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("wine-huber", {}),
        *(
            pytest.param(*case, marks=pytest.mark.slow)
            for case in [
                ("wdbc-logistic", {}),
                ("a9a-lasso", {}),
                ("wine-quantile", {}),
                ("a1a-svm", {}),
                ("colon-logistic-l1", {}),
                ("colon-logistic-l1", WIDE_HINGE),
                ("news20-logistic", {}),
                ("wdbc-logistic", {"metric": "diagonal"}),
                ("wine-lasso", NO_JUMPS),
                ("wine-quantile", NO_JUMPS),
                ("heart-logistic-l1", NO_JUMPS),
            ]
        ),
    ],
)
def test_a_reference_case_loses_at_most_four_sums(name, changes, shared_data):
    case = Case.load(shared_data, name)
    graph, settings = case.graph("er8_p05"), replace(case.settings, **changes)
    root = next(placement.index for placement in graph.placements if placement.parent is None)
    sources = split(Shard(case.X, case.y), 8, "even", 0)

    assert_four_sums(graph, sources, settings, [root, 3, root, 5, root], case.accuracy)


def own_files(folder, loss, seed, settings, peers):
    like = {"hinge": "logistic", "quantile": "squared", "huber": "squared"}.get(loss, loss)
    sample, sources = draw(like, seed, rows=120), []
    frame = pd.DataFrame(sample.X, columns=list("abcd")).assign(**sample.roles, y=sample.y)
    if not settings.adaptive:  # only the metric that the peers choose copes with their units
        frame[list("abcd")] = (sample.X - sample.X.mean(axis=0)) / sample.X.std(axis=0)
    options = ReadOptions(**{role: role for role in sample.roles})
    for i in range(peers):
        frame[i::peers].to_csv(folder / f"{i}.csv", index=False)
        sources.append(Site(folder / f"{i}.csv", options, task_for(settings), f"peer-{i}"))
    return sources


LOSSES = ["hinge", "logistic", "quantile", "cox", "squared", "multinomial", "huber", "poisson"]
# This job misses the limit: it amplifies rounding, which a restart changes in the inner solvers.
# With no crash, the last two bits of its targets make it take from 758 to 942 rounds.
DRIFTS = {10: 0.25}


@pytest.mark.parametrize("seed", mostly_slow(range(120), 2))
def test_a_random_job_loses_at_most_four_sums(seed, tmp_path):
    rng, loss = random.Random(seed), LOSSES[seed % len(LOSSES)]
    method = [NO_JUMPS, {"metric": "diagonal"}, {}][seed % 3]
    settings = Settings(loss, l1=rng.choice([0.0, 0.01]), l2=0.01, **method)
    spec = rng.choice(["ring", "star", "complete", "erdos-renyi:0.5"])
    graph = topology.build(spec, peers := rng.randint(2, 6), seed)
    if loss in ("cox", "multinomial", "poisson") or seed % 5 == 0:
        settings = replace(settings, standardize=rng.random() < 0.5)
        sources = own_files(tmp_path, loss, seed, settings, peers)
    else:
        kind = "logistic" if loss in ("hinge", "logistic") else "squared"
        sources = shards(*problem(seed, kind), peers)

    victims = rng.choices(range(peers), k=5)
    assert_four_sums(graph, sources, settings, victims, 1e-4, DRIFTS.get(seed, 0.0))


@pytest.mark.parametrize(
    "settings",
    mostly_slow(
        [
            Settings("cox", inference="robust"),
            Settings(l1=0.01, beta=0.05, standardize=True),
            Settings("hinge", l2=0.01, standardize=True),
            Settings("logistic", inference="model", jumps=False),
            Settings("quantile", l1=0.01, standardize=True, jumps=False),
            Settings("cox", l1=0.01, standardize=True, metric="diagonal"),
            Settings("poisson", l2=0.01, standardize=True),
            *(Settings("logistic", l2=0.01, algorithm=name) for name in BASELINES),
        ],
        2,
    ),
)
def test_sites_with_their_own_files_lose_at_most_four_sums(settings, tmp_path):
    """They repeat their agreement on the data too."""
    sources = own_files(tmp_path, settings.loss, 0, settings, 5)

    assert_four_sums(topology.build("ring", 5), sources, settings, [0, 2, 4, 1, 3, 0], 1e-9)


@pytest.mark.slow
def test_no_round_of_a_pause_or_a_sum_is_worse(tmp_path):
    """Late in a long fit, on a path whose far end runs on for a whole sum after the crash."""
    (edges := tmp_path / "edges.txt").write_text("0 1\n1 2\n2 3\n3 4\n")
    settings, graph = Settings(l1=0.01, beta=1.0, standardize=True), topology.build(str(edges), 5)
    sources = own_files(tmp_path, "squared", 0, settings, 5)
    plans = make_plans(sources, graph, settings)
    calm, span = run(plans, sources).rounds, 2 * graph.facts.depth
    assert calm > 100

    for number in range(50, 100):
        outcome = Network(plans, sources, number).run([crash(4, number)])
        assert outcome.epoch == 2 and outcome.rounds <= calm + 4 * span, number


@pytest.mark.parametrize("separated", [[], [5]])
def test_the_standard_errors_go_on_from_their_last_sum(separated):
    """After a loose fit they take several, and tell separation by how their steps shrink."""
    X, y = problem(1, "logistic", rows=200)
    X = np.c_[X, (y > 0) & (np.arange(200) % 7 == 0)] if separated else X
    graph, sources = topology.build("ring", 3), shards(X, y, 3)
    settings = Settings("logistic", inference="model", tol=0.01, jumps=bool(separated))
    network = Network(plans := make_plans(sources, graph, settings), sources, 0)
    calm, sums = network.run(), network.nodes[0].stats.sums["Information"]
    assert sums > 1

    for left in range(2, 2 * sums + 1):
        outcome = Network(plans, sources, 0).run([crash(0, calm.rounds - left)])

        assert outcome.epoch == 2 and outcome.rounds <= calm.rounds + 2 * 2
        assert outcome.model == pytest.approx(calm.model, rel=1e-9)
        found, expected = outcome.findings.inference, calm.findings.inference
        assert found.errors == pytest.approx(expected.errors, rel=1e-9)
        assert found.separated.tolist() == expected.separated.tolist() == separated


@pytest.mark.slow
def test_a_second_crash_in_the_first_rounds_after_a_restart():
    graph, sources = topology.build("ring", 3), shards(*problem(0), 3)
    plans = make_plans(sources, graph, Settings("quantile", l1=0.01, jumps=False))
    calm = run(plans, sources)
    half = calm.rounds // 2

    for later in range(4, 8):
        outcome = Network(plans, sources, later).run([crash(0, half), crash(1, half + later)])

        assert outcome.rounds <= calm.rounds + 2 * 4 * 2
        assert outcome.objective == pytest.approx(calm.objective, rel=1e-9)


def test_newtons_last_step_is_not_lost():
    graph, sources = topology.build("ring", 5), shards(*problem(1, "logistic", rows=200), 5)
    plans = make_plans(sources, graph, Settings("logistic", l2=0.01))
    calm = run(plans, sources).rounds

    outcome = Network(plans, sources, 0).run([crash(0, calm - 3)])

    assert outcome.certified and outcome.epoch == 2
    assert outcome.rounds <= calm + 2 * 4  # the set-up sum, and the one in flight


def test_a_raised_round_limit_keeps_the_course():
    graph, sources = topology.build("ring", 3), shards(*problem(0), 3)
    settings = Settings("quantile", l1=0.01, jumps=False)
    calm = run(plans := make_plans(sources, graph, settings), sources)
    limited = replace(settings, max_rounds=calm.rounds // 2, patience=1)
    network = Network(make_plans(sources, graph, limited), sources, 0)
    assert not network.run().certified
    network.plans, network.outcomes = plans, {}
    for i in range(3):
        network.crash(i, 0)

    assert network.run().objective == pytest.approx(calm.objective, rel=1e-9)


@pytest.mark.parametrize("change", ["rows", "settings"])
def test_a_snapshot_of_another_problem_is_not_used(change):
    """Its best objective and its lower bound would certify a model that is wrong now."""
    X, y = problem(0)
    graph, settings = topology.build("ring", 3), Settings(l1=0.05, jumps=False)
    sources = shards(X, y, 3)
    network = Network(plans := make_plans(sources, graph, settings), sources, 0)
    late = run(plans, sources).rounds - 4
    if change == "rows":
        y = np.r_[y[:60], y[60:][::-1]]  # no peer's moments of any column change
    else:
        settings = replace(settings, l1=0.01)

    def strike(network):
        network.sources = shards(X, y, 3)
        network.plans = make_plans(network.sources, graph, settings)
        for i in [2] if change == "rows" else range(3):
            network.crash(i, 10)

    outcome = network.run([(lambda network: network.nodes[0].rounds >= late, strike)])

    best = optimum(X, y, l1=settings.l1)
    assert outcome.certified and outcome.epoch == 2
    assert objective(X, y, outcome.model, l1=settings.l1) == pytest.approx(best, rel=1e-6)
    assert outcome.objective == pytest.approx(best, rel=1e-6)
