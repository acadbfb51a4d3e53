"""Each agent against its method in matrix form, written with NumPy alone."""

from dataclasses import replace

import numpy as np
import pytest

from dsadmm.data.sites.partition import split
from dsadmm.protocol import topology
from dsadmm.settings import Settings
from tests.baselines.network import make_agents, make_rows, run

N, D, M = 5, 4, 60
LASSO = Settings(l1=0.3, intercept=False)
GRAPH = topology.build("erdos-renyi:0.5", N, seed=1)
SHARDS = split(make_rows(LASSO, M, D), N, "sorted", 0)
W, ONE, ZERO = GRAPH.W, np.eye(N), np.zeros((N, D))


def gradient(x):
    return np.array([s.X.T @ (s.X @ row - s.y) / M for s, row in zip(SHARDS, x, strict=True)])


def prox(z, step):
    return np.sign(z) * np.maximum(abs(z) - step * LASSO.l1 / N, 0)


def agents_of(algorithm, **parameters):
    return make_agents(SHARDS, GRAPH, replace(LASSO, algorithm=algorithm, **parameters))


def same(a, b):
    np.testing.assert_allclose(a, b, rtol=0, atol=1e-12)


def test_pg_extra():
    agents, step = agents_of("pg-extra", step=0.8), 0.8
    old = ZERO
    half = W @ old - step * gradient(old)
    x = prox(half, step)
    for _ in range(40):
        half = W @ x + half - (ONE + W) / 2 @ old - step * (gradient(x) - gradient(old))
        old, x = x, prox(half, step)
        same(run(agents, GRAPH, 1), x)


def test_nids():
    agents, step = agents_of("nids", step=1.5), 1.5
    c = 1 / ((1 - np.linalg.eigvalsh(W)[0]) * step)
    mixing = ONE - c * step * (ONE - W)
    old = ZERO
    z = old - step * gradient(old)
    x = prox(z, step)
    for _ in range(40):
        z = z - x + mixing @ (2 * x - old - step * gradient(x) + step * gradient(old))
        old, x = x, prox(z, step)
        same(run(agents, GRAPH, 1), x)


def test_dp_admm_is_proximal_admm_on_the_papers_constraints():
    agents, beta = agents_of("dp-admm", beta=0.1), 0.1
    values, vectors = np.linalg.eigh(ONE - W)
    root = vectors * np.sqrt(values.clip(0)) @ vectors.T
    A, B = (np.kron(np.vstack(blocks), np.eye(D)) for blocks in ((root, ONE), (0 * ONE, ONE)))
    Q = beta * np.kron(values[-1] * ONE - (ONE - W), np.eye(D))
    H = sum(np.kron(np.diag(ONE[i]), s.X.T @ s.X / M) for i, s in enumerate(SHARDS))
    u, v, multiplier = ZERO.ravel(), ZERO.ravel(), np.zeros(2 * N * D)
    for _ in range(40):
        linear = -gradient(ZERO).ravel() + A.T @ (multiplier + beta * B @ v) + Q @ u
        u = np.linalg.solve(H + beta * A.T @ A + Q, linear)
        v = prox(B.T @ (A @ u - multiplier / beta), 1 / beta)
        multiplier = multiplier - beta * (A @ u - B @ v)
        same(run(agents, GRAPH, 1).ravel(), u)


@pytest.mark.parametrize("steps", [1, 3])
def test_prox_mudag_counts_every_mixing_step_as_a_round(steps):
    agents = agents_of("prox-mudag", step=0.7, momentum=0.4, mixing_steps=steps)
    least = np.linalg.eigvalsh(W)[0]
    positive = (W - least * ONE) / (1 - least)
    root = np.sqrt(1 - np.linalg.eigvalsh(positive)[-2] ** 2)
    eta = (1 - root) / (1 + root)

    def fast_mix(x):
        old = x
        for _ in range(steps):
            old, x = x, (1 + eta) * positive @ x - eta * old
        return x

    x, y, s = ZERO, ZERO, gradient(ZERO)
    for iteration in range(20):
        old, x = x, prox(y - 0.7 * s, 0.7)
        assert agents[0].between_iterations and agents[0].iterations == iteration
        same(run(agents, GRAPH, 0), x)
        old_y, y = y, fast_mix(x + 0.4 * (x - old))
        s = fast_mix(s + gradient(y) - gradient(old_y))
        for _ in range(2 * steps - 1):
            run(agents, GRAPH, 1)
            assert not agents[0].between_iterations
        run(agents, GRAPH, 1)
