import networkx as nx
import numpy as np
import pytest

from dsadmm import InputError
from dsadmm.protocol import topology


@pytest.mark.parametrize("peers", [1, 2, 3, 7, 30])
@pytest.mark.parametrize("spec", ["ring", "grid", "star", "complete", "erdos-renyi:0.3"])
def test_every_shape_meets_assumption_1_and_has_a_shallowest_tree(spec, peers):
    built = topology.build(spec, peers, seed=1)
    W, graph = built.W, nx.empty_graph(peers)
    graph.add_edges_from(built.edges)

    assert np.array_equal(W, W.T) and np.allclose(W.sum(axis=1), 1) and (np.diag(W) > 0).all()
    for i, j in graph.edges:
        assert W[i, j] == 1 / (1 + max(graph.degree[i], graph.degree[j]))
    assert built.facts.gap > 0
    assert built.facts.depth == nx.radius(graph)
    assert sum(placement.parent is None for placement in built.placements) == 1
    for placement in built.placements:
        assert placement.neighbours == sorted(graph[placement.index])
        if placement.parent is not None:
            parent = built.placements[placement.parent]
            assert placement.index in parent.children and placement.level == parent.level + 1


def test_a_random_graph_follows_its_seed():
    edges = [topology.build("erdos-renyi:0.3", 12, seed).edges for seed in (0, 0, 1)]
    assert edges[0] == edges[1] != edges[2]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_an_edges_file_as_people_write_it(tmp_path, encoding):
    path = tmp_path / "g.edges"
    path.write_bytes("# a path\r\n0 1\r\n\r\n2,1\r\n1\t0\r\n2 3 {}".encode(encoding))
    assert topology.build(str(path)).edges == ((0, 1), (1, 2), (2, 3))


@pytest.mark.parametrize(
    ("text", "peers", "cause"),
    [
        ("0 1\n2 3\n", None, "disconnected"),
        ("1 2\n2 3\n", None, "from peer 0 to the others"),
        ("0 1\n1 x\n", None, "line 2"),
        ("0 -1\n", None, "line 1"),
        ("0 1 0.5\n", None, "line 1"),
        ("", None, "no edges"),
        ("0 999999999\n", None, "from 1 to"),
        ("0 1\n", 3, "2 peers, but there are 3"),
    ],
)
def test_a_bad_edges_file(tmp_path, text, peers, cause):
    (tmp_path / "g.edges").write_text(text)
    with pytest.raises(InputError, match=cause):
        topology.build(str(tmp_path / "g.edges"), peers)


@pytest.mark.parametrize(
    ("spec", "cause"),
    [("erdos-renyi:0", "disconnected"), ("erdos-renyi", "probability"), ("rign", "ring, grid")],
)
def test_a_bad_spec(spec, cause):
    with pytest.raises(InputError, match=cause):
        topology.build(spec, 4)


@pytest.mark.parametrize(
    ("W", "cause"),
    [
        ([[0.5, 0.5], [0.4, 0.6]], "differs from its column"),
        ([[0.5, 0.4], [0.4, 0.5]], "sum to 1"),
        ([[0, 1], [1, 0]], "no weight on the peer itself"),
        ([[1.5, -0.5], [-0.5, 1.5]], "negative"),
        ([[1, 0], [0, 1]], "disconnected"),
    ],
)
def test_a_matrix_that_breaks_assumption_1(W, cause):
    with pytest.raises(InputError, match=cause):
        topology.from_matrix(np.array(W), "W")


def test_losing_a_cut_vertex_redraws_a_generated_graph_but_not_the_users():
    names = list("abcd")
    star = topology.build("star", 4)
    assert topology.restrict(star.network, [1, 2, 3], names, 0).edges == ((0, 1), (0, 2))
    theirs = topology.from_edges(star.edges, 4, "g.edges")
    with pytest.raises(InputError, match=r"your graph .*disconnected"):
        topology.restrict(theirs.network, [1, 2, 3], names, 0)


@pytest.mark.parametrize("peers", [1, 2, 8, 11, 30, 100, 500])
def test_the_default_graph_is_sparse_and_shallow(peers):
    built = topology.build(topology.DEFAULT_SPEC, peers)
    assert len(built.edges) <= peers * (np.log2(peers) + 1)
    assert built.facts.depth <= 3 and built.facts.gap > 0.3
