"""What a restart costs, and which journals may be used after one."""

import random
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from benchmarks.cases import Case
from benchmarks.graphs import named_graph
from dsadmm.algorithms.baselines import BASELINES
from dsadmm.algorithms.compatibility import task_for
from dsadmm.data import ReadOptions
from dsadmm.data.sites.partition import split
from dsadmm.data.sites.restrictions import Restrictions
from dsadmm.data.sites.site import Site
from dsadmm.job.outcome import Status
from dsadmm.linalg.arrays import Shard
from dsadmm.protocol import topology
from dsadmm.settings import Settings
from dsadmm.simulator import make_plans, run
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


def allowed_rounds(calm, span):
    """Two more sums for a method that only sums. For one that iterates, four or a quarter more."""
    return calm.rounds + (max(4 * span, calm.rounds / 4) if calm.iterations else 2 * span)


def assert_cheap_restarts(graph, sources, settings, victims, tolerance):
    """The victims are killed one a run, at rounds spread from the set-up to the last sum."""
    plans = make_plans(sources, graph, settings)
    calm, span = run(plans, sources), graph.facts.sum_rounds
    for victim, number in zip(victims, np.linspace(2, calm.rounds - 2, len(victims)), strict=True):
        outcome = Network(plans, sources, 0).run([crash(victim, number)])

        assert outcome.certified
        assert outcome.epoch == 2 or number >= calm.rounds - span  # the others may end alone
        assert outcome.objective == pytest.approx(calm.objective, rel=tolerance)
        assert outcome.rounds <= allowed_rounds(calm, span), (victim, number, calm.rounds)
        if settings.cv:
            # A restarted prox takes another way. Held-out losses feel that in the first order.
            near = tolerance**0.5 if calm.iterations else tolerance
            assert outcome.findings.curve.mean == pytest.approx(calm.findings.curve.mean, near)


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
                ("news20-logistic", {"algorithm": "lbfgs"}),
                ("a1a-svm", NO_JUMPS),
                ("wine-lasso", NO_JUMPS),
                ("wine-quantile", NO_JUMPS),
                ("heart-logistic-l1", NO_JUMPS),
            ]
        ),
    ],
)
def test_a_reference_case_loses_little(name, changes, shared_data):
    case = Case.load(shared_data, name)
    graph, settings = named_graph("er8_p05"), replace(case.settings, **changes)
    root = next(placement.index for placement in graph.placements if placement.parent is None)
    sources = split(Shard(case.X, case.y), 8, "even", 0)

    assert_cheap_restarts(graph, sources, settings, [root, 3, root, 5, root], case.accuracy)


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


@pytest.mark.parametrize("seed", mostly_slow(range(120), 2))
def test_a_random_job_loses_little(seed, tmp_path):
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

    assert_cheap_restarts(graph, sources, settings, rng.choices(range(peers), k=5), 1e-4)


@pytest.mark.parametrize("seed", mostly_slow([3, *range(3), *range(4, 16)], 1))
def test_a_random_cross_validation_loses_little(seed, tmp_path):
    rng, loss = random.Random(seed), LOSSES[seed % len(LOSSES)]
    method = [{}, NO_JUMPS, {}, {}, {"metric": "diagonal"}][seed % 5]
    by_newton = not method and loss not in ("hinge", "quantile", "huber")
    folds, path = (rng.choice([3, 11, "sites"]), 12) if by_newton else (2, 3)
    settings = Settings(loss, cv=folds, path=path, **method)
    spec = rng.choice(["ring", "star", "complete"])
    graph = topology.build(spec, peers := rng.randint(2, 5))
    sources = own_files(tmp_path, loss, seed, settings, peers)

    assert_cheap_restarts(graph, sources, settings, rng.choices(range(peers), k=6), 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [Settings("logistic", cv=11, path=6), Settings("hinge", cv=2, path=2, jumps=False, tol=0.01)],
    ids=["newton", "whole fits"],
)
def test_no_stage_of_a_cross_validation_is_worse(settings, tmp_path):
    """On a path, whose far end runs on for a whole sum after the crash."""
    (edges := tmp_path / "edges.txt").write_text("0 1\n1 2\n")
    sources = own_files(tmp_path, settings.loss, 0, settings, 3)
    plans = make_plans(sources, topology.build(str(edges), 3), settings)
    calm = run(plans, sources)

    for number in range(2, calm.rounds - 2, 1 if settings.jumps else 5):
        outcome = Network(plans, sources, number).run([crash(2, number)])
        assert outcome.epoch == 2 and outcome.rounds <= allowed_rounds(calm, 2), number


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
            Settings("gamma", inference="model"),
            *(Settings("logistic", l2=0.01, algorithm=name) for name in BASELINES),
            Settings("hinge", l2=0.1, algorithm="dp-admm"),
        ],
        2,
    ),
)
def test_sites_with_their_own_files_lose_little(settings, tmp_path):
    sources = own_files(tmp_path, settings.loss, 0, settings, 5)

    assert_cheap_restarts(topology.build("ring", 5), sources, settings, [0, 2, 4, 1, 3, 0], 1e-9)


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


@pytest.mark.parametrize("algorithm", ["newton", "lbfgs"])
@pytest.mark.parametrize("victim", mostly_slow(range(5), 1))
def test_a_method_that_only_sums_loses_two_sums_at_any_round(algorithm, victim):
    graph, sources = topology.build("ring", 5), shards(*problem(1, "logistic", rows=200), 5)
    plans = make_plans(sources, graph, Settings("logistic", l2=0.01, algorithm=algorithm))
    calm = run(plans, sources)
    assert calm.iterations == 0

    for number in range(1, min(calm.rounds, 24) - 2):
        outcome = Network(plans, sources, number).run([crash(victim, number)])

        assert outcome.rounds <= calm.rounds + 2 * 4
        assert np.array_equal(outcome.model, calm.model)


@pytest.mark.parametrize("kind", ["answer", "total", "agent", "another answer"])
def test_a_journal_that_cannot_be_replayed_is_dropped(kind):
    graph, sources = topology.build("ring", 3), shards(*problem(0), 3)
    plans = make_plans(sources, graph, Settings(l1=0.01, jumps=False, metric="diagonal"))
    calm = run(plans, sources)

    def strike(network):
        disk = network.disks[0]
        assert plans[0].placement.parent is None
        if (
            kind == "another answer"
        ):  # as if the root had moved to a processor that rounds otherwise
            disk["2-answer-0"] = disk["3-answer-0"]
        for name in [name for name in disk if kind in name][: 9 if kind == "agent" else 1]:
            del disk[name]
        network.crash(0, 10)

    outcome = Network(plans, sources, 0).run([(lambda n: n.nodes[0].rounds >= 16, strike)])

    assert outcome.certified and outcome.epoch == 3
    assert np.array_equal(outcome.model, calm.model)


def test_the_journal_of_a_long_fit_hardly_grows():
    graph, sources, sizes = topology.build("ring", 2), shards(*problem(0), 2), []
    for limit in (300, 3000):
        settings = Settings(l1=0.01, beta=0.1, tol=0, max_rounds=limit)
        network = Network(make_plans(sources, graph, settings), sources, 0)
        network.run()
        sizes.append(network.disks[0].most_bytes)
        assert sum("agent" in name for name in network.disks[0]) == 2
    assert sizes[1] < 2.5 * sizes[0]


@pytest.mark.parametrize("features", mostly_slow([20, 1000], 1))
def test_the_journal_of_a_path_does_not_grow_with_its_length(features):
    """On 1,000 features the root is sent 24 MB for each λ, and may hold 200 MB in all."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((1500, features))
    y = np.sign(X[:, :10].sum(axis=1) + 3 * rng.standard_normal(1500))
    sources = [replace(each, folds=np.arange(750.0) % 5) for each in shards(X, y, 2)]
    settings = Settings("logistic", cv=5, lambdas=tuple(np.geomspace(0.1, 0.01, 100)))
    network = Network(make_plans(sources, topology.build("ring", 2), settings), sources, 0)

    outcome = network.run()

    assert outcome.certified and len(outcome.findings.curve.lambdas) == 100
    assert max(disk.most_bytes for disk in network.disks) < 200 * features**2 + 3e5


@pytest.mark.parametrize(
    "settings",
    mostly_slow(
        [
            Settings("quantile", l1=0.01, jumps=False),
            Settings("quantile", lambdas=(0.1, 0.03, 0.01), cv="sites"),
        ],
        1,
    ),
)
def test_a_raised_round_limit_goes_on_from_the_journal(settings):
    graph, sources = topology.build("ring", 3), shards(*problem(0), 3)
    calm = run(plans := make_plans(sources, graph, settings), sources)
    limited = replace(settings, max_rounds=calm.rounds // 2, patience=1)
    network = Network(make_plans(sources, graph, limited), sources, 0)
    assert network.run().status is Status.MAX_ROUNDS
    network.plans, network.outcomes = plans, {}
    for i in range(3):
        network.crash(i, 0)

    outcome = network.run()

    assert outcome.certified and outcome.objective == pytest.approx(calm.objective, rel=1e-4)
    assert outcome.rounds < limited.max_rounds + 0.8 * calm.rounds
    if settings.cv:
        assert np.array_equal(outcome.findings.curve.mean, calm.findings.curve.mean)


@pytest.mark.parametrize("change", ["rows", "settings"])
def test_a_journal_of_another_problem_is_not_used(change):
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


@pytest.mark.parametrize("change", [None, "order", "policy"])
def test_a_site_replays_only_with_the_same_rows_and_policy(change, tmp_path):
    """A journal may have numbers for each row, and matrices that a new policy may withhold."""
    graph, settings = topology.build("ring", 3), Settings("hinge", l2=0.01)
    sources = own_files(tmp_path, "hinge", 0, settings, 3)
    network = Network(plans := make_plans(sources, graph, settings), sources, 0)
    calm, path = run(plans, sources), tmp_path / "1.csv"
    header, *lines = path.read_text().splitlines(keepends=True)

    def strike(network):
        path.write_text("".join([header, *(lines[::-1] if change == "order" else lines)]))
        rules = Restrictions(covariances=change != "policy")
        network.sources[1] = Site(path, ReadOptions(), task_for(settings), "peer-1", rules)
        network.crash(1, 10)

    outcome = network.run([(lambda network: network.nodes[1].rounds >= calm.rounds // 2, strike)])

    assert outcome.certified and outcome.objective == pytest.approx(calm.objective, rel=1e-4)
    assert (outcome.rounds <= allowed_rounds(calm, 2)) == (change is None)
