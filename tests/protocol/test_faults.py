"""Delays, dropped links and restarts, against the real protocol code."""

import random

import numpy as np
import pandas as pd
import pytest

from dsadmm.algorithms.compatibility import task_for
from dsadmm.data import ReadOptions
from dsadmm.data.sites.site import Site
from dsadmm.protocol import topology
from dsadmm.settings import Settings
from dsadmm.simulator import make_plans, run
from dsadmm.task import Target, Task
from tests.analysis.glms import draw
from tests.conftest import mostly_slow
from tests.protocol.problems import problem, shards
from tests.protocol.schedules import Network
from tests.solver import central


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
            network.crash(i, rng.randint(0, 30), lose_disk=rng.random() < 0.2)

    return when, strike


@pytest.mark.parametrize("seed", mostly_slow(range(1000), 5))
def test_a_schedule_ends_at_the_optimum(seed, tmp_path):
    rng = random.Random(seed)
    weights = rng.choice(
        [
            {"loss": "squared", "l1": 0.05},
            {"loss": "squared", "l1": 0.001, "l2": 0.01},
            {"loss": "logistic", "l2": 0.01},
            {"loss": "hinge", "l2": 0.01},
            {"loss": "quantile", "l1": 0.01},
        ]
    )
    classify, kinked = (
        weights["loss"] in ("logistic", "hinge"),
        weights["loss"] in ("hinge", "quantile"),
    )
    X, y = problem(seed, "logistic" if classify else "squared")
    spec = rng.choice(["ring", "star", "grid", "complete", "erdos-renyi:0.5"])
    graph = topology.build(spec, rng.randint(2, 6), seed)
    sources = shards(X, y, len(graph.placements))
    if rng.random() < 0.25:
        for i, shard in enumerate(sources):
            np.savetxt(tmp_path / f"{i}.csv", np.c_[shard.X, shard.y], delimiter=",")
            sources[i] = Site(
                tmp_path / f"{i}.csv", ReadOptions(), Task(Target(classify)), f"peer-{i}"
            )
    methods = [
        {},
        {},
        {},
        {"jumps": False},
        {"metric": "diagonal"},
        # With a fixed β, a linear programme may crawl even with no fault.
        {"beta": 0.03, "l2": 0.01} if kinked else {"beta": 0.1},
    ]
    settings = Settings(**weights | rng.choice(methods))
    plans = make_plans(sources, graph, settings)
    calm_steps = run(plans, sources).rounds * len(plans)
    faults = [random_fault(rng, graph, calm_steps) for _ in range(rng.randint(1, 4))]
    faults.sort(key=lambda fault: fault[0])

    outcome = Network(plans, sources, seed).run(
        (lambda network, when=when: network.steps >= when, strike) for when, strike in faults
    )

    assert outcome.certified, outcome.reason
    reached = central.objective(X, y, settings, outcome.model)
    best = central.objective(X, y, settings, central.solve(X, y, settings))
    assert outcome.objective == pytest.approx(reached, rel=1e-10)
    assert reached == pytest.approx(best, rel=1e-4 if kinked else 1e-6)
    assert outcome.lower_bound <= best * (1 + 1e-12)


@pytest.mark.parametrize("seed", range(5))
def test_delays_and_dropped_links_change_no_bit(seed):
    graph = topology.build("erdos-renyi:0.5", 6, seed)
    sources = shards(*problem(seed), 6)
    plans = make_plans(sources, graph, Settings(l1=0.01, jumps=bool(seed % 2)))
    calm = run(plans, sources)
    network = Network(plans, sources, seed)
    cuts = [
        (lambda n, k=k: n.steps >= 6 * k, lambda n: n.cut(n.random.choice(graph.edges), 5))
        for k in range(calm.rounds)
    ]

    outcome = network.run(cuts)

    assert np.array_equal(outcome.model, calm.model)
    assert (outcome.rounds, outcome.epoch, outcome.bytes) == (calm.rounds, 1, calm.bytes)


@pytest.mark.parametrize("seed", mostly_slow(range(30), 3))
def test_a_schedule_changes_no_analysis(seed, tmp_path):
    rng, loss = random.Random(seed), ["poisson", "multinomial", "cox", "gamma"][seed % 4]
    sample, graph = draw(loss, seed, rows=120), topology.build("ring", 3)
    frame = pd.DataFrame(sample.X, columns=list("abcd")).assign(**sample.roles, y=sample.y)
    settings = Settings(
        loss, **rng.choice([{"inference": "robust"}, {"cv": 3, "path": 8}, {"l1": 0.01}])
    )
    options, sources = ReadOptions(**{role: role for role in sample.roles}), []
    for i in range(3):
        frame[i::3].to_csv(tmp_path / f"{i}.csv", index=False)
        sources.append(Site(tmp_path / f"{i}.csv", options, task_for(settings), f"peer-{i}"))
    plans = make_plans(sources, graph, settings)
    calm = run(plans, sources)
    faults = sorted(
        (random_fault(rng, graph, 3 * calm.rounds) for _ in range(2)), key=lambda f: f[0]
    )

    outcome = Network(plans, sources, seed).run(
        (lambda network, when=when: network.steps >= when, strike) for when, strike in faults
    )

    assert outcome.certified and outcome.objective == pytest.approx(calm.objective, rel=1e-5)
    if settings.inference:
        np.testing.assert_allclose(
            outcome.findings.inference.errors, calm.findings.inference.errors, rtol=1e-4
        )
