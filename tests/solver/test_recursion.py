"""The agents against the paper: its global form, its theorems and its experiments."""

import numpy as np
import pytest

from benchmarks.cases import Case
from dsadmm.data.sites.partition import split
from dsadmm.linalg.arrays import Shard
from dsadmm.protocol import topology
from dsadmm.settings import Settings
from dsadmm.simulator import simulate
from tests.conftest import mostly_slow
from tests.solver import central
from tests.solver.global_form import GlobalForm


def lasso_job(seed, **settings):
    rng = np.random.default_rng(seed)
    peers, features = int(rng.integers(2, 8)), int(rng.integers(2, 7))
    X = rng.standard_normal((60, features)) + rng.standard_normal((60, 1))
    y = X[:, 0] + rng.standard_normal(60)
    shards = split(Shard(X, y), peers, "sorted", 0)
    graph = topology.build("erdos-renyi:0.6", peers, seed)
    shares = list(rng.dirichlet(np.ones(peers)))
    return shards, graph, shares, Settings(intercept=False, l1=0.1, tol=0, **settings)


def iterates(shards, graph, shares, settings):
    """θ = (u, v, λ1, λ2) after each iteration of the real peers, stacked as in the paper."""
    history = []

    def observe(nodes):
        agents = [node._rounds.agent for node in nodes]
        # An observer sees the agents after they have emitted the next round's vectors.
        if not agents[0].between_iterations:
            u, v, mu1, mu2_half = (
                np.array([getattr(agent.state, name) for agent in agents])
                for name in ("u", "v", "mu1", "mu2_half")
            )
            first, half = settings.beta * mu1, settings.beta * mu2_half
            # An agent takes λ2's second half step at the start of its next iteration.
            second = half - settings.beta * (u - graph.W @ v)
            history.append(np.concatenate([u, v, first, second]).ravel())

    simulate(shards, graph, settings, shares=shares, observe=observe)
    return np.array(history)


@pytest.mark.parametrize("seed", range(10))
def test_the_agents_follow_the_global_form(seed):
    rng = np.random.default_rng(seed)
    beta, r, tau, l2 = 10 ** rng.uniform(-2, 0), rng.uniform(0.1, 1), rng.uniform(0.01, 1), seed % 2
    shards, graph, shares, settings = lasso_job(
        seed, beta=beta, r=r, tau=tau, l2=l2, max_rounds=120
    )
    paper = GlobalForm(shards, graph.W, shares, settings)

    history = iterates(shards, graph, shares, settings)

    assert len(history) >= 59
    for theta in history:
        paper.iterate()
        np.testing.assert_allclose(theta, np.r_[paper.u, paper.v, paper.multiplier], atol=1e-11)


@pytest.mark.parametrize("seed", mostly_slow(range(4), 1))
def test_the_distance_to_a_solution_never_grows_and_falls_linearly(seed):
    shards, graph, shares, settings = lasso_job(seed, beta=0.2, max_rounds=400)
    paper = GlobalForm(shards, graph.W, shares, settings)
    for _ in range(3000):
        paper.iterate()
    X, y = np.vstack([shard.X for shard in shards]), np.concatenate([shard.y for shard in shards])
    optimum = np.tile(central.solve(X, y, settings), len(shards))
    np.testing.assert_allclose(paper.u, optimum, atol=1e-6)

    errors = iterates(shards, graph, shares, settings) - np.r_[paper.u, paper.v, paper.multiplier]
    distances = np.sqrt(np.einsum("ti,ij,tj->t", errors, paper.norm_matrix(), errors))

    distances = distances[distances > 1e-11]
    assert (np.diff(distances) <= 0).all()
    # A rate of 1/t^k would gain less than half as much in the last third as in the middle one.
    _, middle, end = np.diff(np.log(distances[np.linspace(0, len(distances) - 1, 4, dtype=int)]))
    assert end < 0.8 * middle < -0.5


def test_the_reference_trajectory_is_reproduced(shared_data, reference):
    expected = reference["trajectory"]
    case = Case.load(shared_data, expected["case"])
    objectives = {}

    def observe(nodes):
        agent = nodes[0]._rounds.agent
        iteration = str(agent.iterations + 1)
        if iteration in expected["objective"] and not agent.between_iterations:
            mean = np.mean([node._rounds.agent.estimate() for node in nodes], axis=0)
            objectives[iteration] = central.objective(case.X, case.y, case.settings, mean)

    case.run("er30_p05", observe=observe, beta=expected["beta"], tol=0, max_rounds=210)

    assert objectives == pytest.approx(expected["objective"], abs=1e-10, rel=0)


@pytest.mark.parametrize(
    ("name", "beta", "rounds", "within"),
    [
        ("a9a-lasso", 2e-4, 340, 1e-6),
        pytest.param("a1a-svm", 1e-3, 1200, 1e-4, marks=pytest.mark.slow),
    ],
)
def test_the_papers_experiments(shared_data, name, beta, rounds, within):
    case = Case.load(shared_data, name)

    outcome = case.run("er30_p05", beta=beta, tol=0, max_rounds=rounds)

    assert (outcome.rounds, outcome.iterations) == (rounds, rounds // 2)
    assert abs(case.suboptimality(outcome.model)) <= within
