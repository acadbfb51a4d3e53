"""Delays, dropped links and restarts, against the real protocol code."""

import random

import numpy as np
import pytest

from dsadmm.data import ReadOptions, Site, load
from dsadmm.data.sites.partition import split
from dsadmm.protocol import topology
from dsadmm.protocol.outcome import Status
from dsadmm.protocol.simulator import make_plans, run
from dsadmm.settings import Settings
from tests.protocol.problems import objective, optimum, problem, shards
from tests.protocol.schedules import Network


def random_fault(rng, graph, calm_steps):
    peers = range(len(graph.placements))
    root = next(placement.index for placement in graph.placements if placement.parent is None)
    sum_steps = 2 * max(graph.facts.depth, 1) * len(peers)
    # A third fall in set-up, a third in the final agreement, and a third anywhere.
    when = rng.choice(
        [
            rng.uniform(0, sum_steps),
            calm_steps - rng.uniform(0, 2 * sum_steps),
            rng.uniform(0, calm_steps),
        ]
    )
    victims = rng.choice([[], [rng.choice(peers)], [root], rng.sample(peers, 2), peers])
    edges = rng.sample(graph.edges, rng.randint(not victims, len(graph.edges)))

    def strike(network):
        for edge in edges:
            network.cut(edge, rng.randint(0, 30))
        for i in victims:
            network.crash(i, rng.randint(0, 30), lose_iterate=rng.random() < 0.2)

    return when, strike


def check_schedule(seed, folder):
    rng = random.Random(seed)
    weights = rng.choice(
        [
            {"loss": "squared", "l1": 0.05},
            {"loss": "squared", "l1": 0.001, "l2": 0.01},
            {"loss": "logistic", "l2": 0.01},
        ]
    )
    X, y = problem(seed, weights["loss"])
    spec = rng.choice(["ring", "star", "grid", "complete", "erdos-renyi:0.5"])
    graph = topology.build(spec, rng.randint(2, 6), seed)
    sources = shards(X, y, len(graph.placements))
    if rng.random() < 0.25:
        for i, shard in enumerate(sources):
            np.savetxt(folder / f"{i}.csv", np.c_[shard.X, shard.y], delimiter=",")
            classify = weights["loss"] == "logistic"
            sources[i] = Site(folder / f"{i}.csv", ReadOptions(), classify, f"peer-{i}")
    beta = 0.1 if rng.random() < 0.15 else None
    plans = make_plans(sources, graph, Settings(**weights, beta=beta))
    calm_steps = run(plans, sources).rounds * len(plans)
    faults = [random_fault(rng, graph, calm_steps) for _ in range(rng.randint(1, 4))]
    faults.sort(key=lambda fault: fault[0])

    outcome = Network(plans, sources, seed).run(
        (lambda network, when=when: network.steps >= when, strike) for when, strike in faults
    )

    assert outcome.status is Status.CONVERGED, outcome.reason
    reached = objective(X, y, outcome.model, **weights)
    assert outcome.objective == pytest.approx(reached, rel=1e-10)
    assert reached == pytest.approx(optimum(X, y, **weights), rel=1e-6)


@pytest.mark.parametrize("seed", range(60))
def test_a_schedule_ends_at_the_optimum(seed, tmp_path):
    check_schedule(seed, tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(60, 1000))
def test_the_rest_of_a_thousand_schedules(seed, tmp_path):
    check_schedule(seed, tmp_path)


@pytest.mark.parametrize("seed", range(5))
def test_delays_and_dropped_links_change_no_bit(seed):
    graph = topology.build("erdos-renyi:0.5", 6, seed)
    sources = shards(*problem(seed), 6)
    plans = make_plans(sources, graph, Settings(l1=0.01))
    calm = run(plans, sources)
    network = Network(plans, sources, seed)
    cuts = [
        (lambda n, k=k: n.steps >= 6 * k, lambda n: n.cut(n.random.choice(graph.edges), 5))
        for k in range(calm.rounds)
    ]

    outcome = network.run(cuts)

    assert np.array_equal(outcome.model, calm.model)
    assert (outcome.rounds, outcome.epoch, outcome.bytes) == (calm.rounds, 1, calm.bytes)


@pytest.mark.parametrize("edges", ["er8_p05", "er30_p05"])
def test_one_restart_costs_at_most_a_quarter_more_rounds(edges, shared_data, reference):
    graph = topology.build(str(shared_data / "graphs" / f"{edges}.edges"))
    peers = len(graph.placements)
    sources = split(load(shared_data / "a9a", ReadOptions(), False)[0], peers, "even", 0)
    plans = make_plans(sources, graph, Settings(intercept=False))
    calm = run(plans, sources).rounds
    root = next(placement.index for placement in graph.placements if placement.parent is None)

    for victim, number in [(root, 2), (3, calm // 3), (root, 3 * calm // 4), (5, calm - 3)]:
        crash = (
            lambda network, v=victim, n=number: network.nodes[v].rounds >= n,
            lambda network, v=victim: network.crash(v, 10),
        )
        outcome = Network(plans, sources, 0).run([crash])

        assert (outcome.status, outcome.epoch) == (Status.CONVERGED, 2)
        best = reference["cases"]["a9a-lasso"]["optimum"]
        assert outcome.objective == pytest.approx(best, rel=1e-6)
        assert outcome.rounds <= 1.25 * calm, (victim, number, calm)
