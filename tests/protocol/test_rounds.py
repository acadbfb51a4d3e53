"""What is sent in a round, to whom, and how it is counted."""

from collections import Counter

import numpy as np
import pytest

from dsadmm.job.outcome import TALLY, Status
from dsadmm.participant import Participant
from dsadmm.protocol import topology
from dsadmm.protocol.node import Checkpoint
from dsadmm.settings import Settings
from dsadmm.simulator import make_plans, simulate
from dsadmm.wire.codec import serialize
from tests.conftest import mostly_slow
from tests.protocol.problems import objective, optimum, problem, shards


def transcript(graph, settings):
    """The nodes, and every (sender, receiver, message) of a job."""
    sources = shards(*problem(0), len(graph.placements))
    nodes = [
        Participant(p, s, None)
        for p, s in zip(make_plans(sources, graph, settings), sources, strict=True)
    ]
    sent = []
    while nodes[0].outcome is None:
        this_round = [(i, *item) for i, node in enumerate(nodes) for item in node.step()[0].items()]
        for i, j, message in this_round:
            nodes[j].receive(i, message)
        sent += this_round
    return nodes, sent


def test_an_iteration_is_two_rounds_of_two_vectors_between_neighbours():
    graph = topology.build("erdos-renyi:0.4", 7)
    nodes, sent = transcript(graph, Settings(l1=0.01, beta=0.1))
    outcome = nodes[0].outcome

    assert outcome.status is Status.CONVERGED
    assert outcome.rounds == 2 * outcome.iterations
    both_ways = [*graph.edges, *(edge[::-1] for edge in graph.edges)]
    assert Counter((i, j) for i, j, _ in sent) == dict.fromkeys(both_ways, outcome.rounds)
    for _, _, message in sent:
        assert message.kind == ("ua" if message.round % 2 else "vb")
        assert message.vectors.shape == (2, 6)


@pytest.mark.parametrize(
    "settings",
    [Settings(), Settings(beta=0.1), Settings(max_rounds=31), Settings(max_rounds=7)]
    + [Settings(algorithm=name, max_rounds=70) for name in ("nids", "prox-mudag")],
)
def test_the_counts_equal_the_serialized_messages_and_all_peers_end_alike(settings):
    nodes, sent = transcript(topology.build("grid", 7), settings)
    outcome = nodes[0].outcome
    tally = dict(zip(TALLY, outcome.tally.T, strict=True))

    for k, node in enumerate(nodes):
        out = sum(len(serialize(message)) for i, _, message in sent if i == k)
        into = sum(len(serialize(message)) for _, j, message in sent if j == k)
        assert node.stats.traffic.sent_bytes == tally["sent_bytes"][k] == out
        assert node.stats.traffic.bytes_in.total() == tally["received_bytes"][k] == into
        assert node.outcome.rounds == max(message.round for *_, message in sent)
        assert np.array_equal(node.outcome.model, outcome.model)
    assert outcome.messages == len(sent)


def test_newtons_method_sends_no_vectors_to_its_neighbours():
    nodes, sent = transcript(topology.build("grid", 7), Settings("huber", l1=0.01))

    assert nodes[0].outcome.certified and nodes[0].outcome.iterations == 0
    assert all(message.vectors is None for *_, message in sent)


@pytest.mark.parametrize("method", [{}, {"jumps": False}, {"algorithm": "lbfgs"}, {"beta": 0.1}])
@pytest.mark.parametrize("spec", mostly_slow(["ring", "complete"], 1))
def test_the_round_limit_is_kept_whatever_it_is(spec, method):
    X, y = problem(1)
    graph = topology.build(spec, 5)
    for limit in range(4, 40):
        settings = Settings(l1=0.01, tol=0, max_rounds=limit, **method)
        outcome = simulate(shards(X, y, 5), graph, settings)

        assert outcome.status is Status.MAX_ROUNDS
        assert outcome.rounds == limit or (outcome.rounds < limit and "no room" in outcome.reason)
        assert outcome.objective == pytest.approx(objective(X, y, outcome.model, l1=0.01))


@pytest.mark.parametrize(("peers", "rows"), [(1, 90), (12, 7)])
def test_one_peer_alone_and_more_peers_than_rows(peers, rows):
    X, y = problem(2, rows=rows, features=3)
    outcome = simulate(shards(X, y, peers), topology.build("grid", peers), Settings(l1=0.05))

    assert outcome.status is Status.CONVERGED
    reached = objective(X, y, outcome.model, l1=0.05)
    assert reached == pytest.approx(optimum(X, y, l1=0.05), rel=1e-6)


def test_a_step_that_is_too_long_ends_as_diverged():
    settings = Settings(algorithm="pg-extra", step=1e3)
    outcome = simulate(shards(*problem(3), 4), topology.build("ring", 4), settings)

    assert (outcome.status, outcome.model) == (Status.DIVERGED, None)


def test_a_message_of_an_old_epoch_is_dropped():
    sources = shards(*problem(0), 2)
    plans = make_plans(sources, topology.build("ring", 2), Settings())
    old, restarted = (
        Participant(plans[0], sources[0], None),
        Participant(plans[1], sources[1], Checkpoint()),
    )
    restarted.step()

    assert not restarted.receive(0, old.step()[0][1])
    assert not restarted.ready
