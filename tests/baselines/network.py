"""Small seeded problems, and one agent a peer driven by a dense W."""

import numpy as np

from dsadmm.algorithms.baselines import BASELINES
from dsadmm.algorithms.problem import LocalProblem
from dsadmm.linalg.arrays import Shard
from dsadmm.linalg.design import Design
from dsadmm.losses import loss_for
from dsadmm.proxes.data_term import DataTerm
from dsadmm.regularizers import regularizer_for


def make_rows(settings, rows=60, features=4, seed=0):
    random = np.random.default_rng(seed)
    X = random.standard_normal((rows, features))
    y = X @ random.standard_normal(features) + 0.5 + random.standard_normal(rows)
    return Shard(X, np.where(y > 0, 1.0, -1.0) if loss_for(settings).classifies else y)


def data_terms(shards, settings):
    rows = sum(len(shard.y) for shard in shards)
    loss = loss_for(settings)
    return [
        DataTerm(loss.on(Shard(None, s.y)), Design(s.X, settings.intercept), rows) for s in shards
    ]


def make_agents(shards, graph, settings, shares=None):
    method, terms = BASELINES[settings.algorithm], data_terms(shards, settings)
    rows, peers = terms[0].total_rows, len(shards)
    problems = [
        LocalProblem(settings, shard, rows, share, graph.facts)
        for shard, share in zip(shards, shares or [1 / peers] * peers, strict=True)
    ]
    surveys = [method.survey(p, term) for p, term in zip(problems, terms, strict=True)]
    constants = {name: np.max([s[name] for s in surveys], axis=0) for name in surveys[0]}
    g = regularizer_for(settings, rows, shards[0].X.shape[1])
    return [method(each, term, g, constants) for each, term in zip(problems, terms, strict=True)]


def run(agents, graph, rounds):
    """The agents' estimates, one a row."""
    for _ in range(rounds):
        mixed = np.tensordot(graph.W, [agent.emit()[1] for agent in agents], axes=1)
        for agent, vectors in zip(agents, mixed, strict=True):
            agent.absorb(vectors)
    return np.array([agent.estimate() for agent in agents])
